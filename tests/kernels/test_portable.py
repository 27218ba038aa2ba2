"""`sketchbound compile`, in a copy of the package whose only sample job calls one tiny kernel."""

import json
import platform
import shlex

import pytest
from installations import install, run_python, unpack_elsewhere
from llvmlite import binding

from sketchbound.cli import sample_jobs
from sketchbound.cli.main import COMMANDS, make_parsers
from sketchbound.kernels import portable

TINY = """
import json
import numpy as np
from sketchbound.kernels import jit, portable
from sketchbound.kernels.intrinsics import deposits_quickly

DEPOSITS = deposits_quickly()

@jit.kernel
def total(numbers):
    return numbers.sum()

@jit.kernel
def twice(numbers):
    return 2 * total(numbers)

@jit.kernel
def deposits():
    return DEPOSITS

def report():
    sums = [int(total(np.arange(100))), int(twice(np.arange(100)))]
    print(json.dumps({
        "sums": sums,
        "compiled": [one.__name__ for one in (total, twice) if one.stats.cache_misses],
        "level": portable.level_in_use(),
        "avx512": jit.has_feature("avx512dq"),
        "deposits": deposits(),
    }))
"""
JOB = """
import numpy as np
from sketchbound.tiny import deposits, total
total(np.arange(3)), deposits()
"""
REPORT = ("-c", "from sketchbound.tiny import report; report()")
COMPILE = ("-m", "sketchbound.cli", "compile")
IS_X86 = platform.machine() == "x86_64"
LEVEL = "x86-64-v3" if IS_X86 else "generic"


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    package = install(site)
    (package / "tiny.py").write_text(TINY)
    (package / "cli" / "sample_jobs.py").write_text(JOB)
    done = run_python(site, *COMPILE, NUMBA_BOUNDSCHECK="1")
    assert done.returncode == 0, done.stderr
    assert f"Stored 2 kernels for {LEVEL} in {package}" in done.stderr
    return site


@pytest.fixture
def moved(compiled, tmp_path):
    return unpack_elsewhere(compiled, tmp_path / "site")


def report(package, **environment):
    done = run_python(package.parent, *REPORT, **environment)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found.pop("sums") == [4950, 9900]
    return found


def stored(package):
    return {path: path.read_bytes() for path in package.glob("kernels/compiled/*/*")}


@pytest.mark.slow
def test_a_moved_installation_compiles_only_what_was_not_stored(moved):
    before = stored(moved)
    expected = {"level": LEVEL, "avx512": False, "deposits": False}
    assert report(moved) == expected | {"compiled": ["twice"]}
    assert report(moved) == expected | {"compiled": []}
    assert stored(moved) == before
    code = b"".join(before.values())
    assert binding.get_host_cpu_name().encode() not in code or not IS_X86


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["NUMBA_ENABLE_AVX=0", "NUMBA_BOUNDSCHECK=1"])
def test_stored_code_is_not_used_without_its_features_or_with_bounds_checks(moved, setting):
    if "AVX" in setting and not IS_X86:
        pytest.skip("only x86-64 has levels")
    found = report(moved, **dict([setting.split("=")]))
    assert (found["level"], found["compiled"]) == (None, ["total", "twice"])


@pytest.mark.slow
def test_stored_code_is_not_used_after_an_edit_and_a_failure_replaces_nothing(moved):
    before = stored(moved)
    (moved / "cli" / "sample_jobs.py").write_text(f"{JOB}\nraise SystemExit('it broke')")
    found = report(moved)
    assert (found["level"], found["compiled"]) == (None, ["total", "twice"])
    done = run_python(moved.parent, *COMPILE)
    assert (done.returncode, stored(moved)) == (1, before)
    assert "nothing was stored, since a sample job ended with status 1: it broke" in done.stderr


@pytest.mark.parametrize(
    ("has", "lacks", "chosen"),
    [
        ("x86-64-v4", None, "x86-64-v4"),
        ("x86-64-v4", "avx512vl", "x86-64-v3"),
        ("x86-64-v4", "movbe", "x86-64-v2"),
        ("x86-64-v2", "popcnt", None),
    ],
)
def test_the_highest_level_that_the_processor_can_run_is_chosen(
    tmp_path, monkeypatch, has, lacks, chosen
):
    for level in ("x86-64-v2", "x86-64-v3", "x86-64-v4"):
        (tmp_path / level).mkdir()
        (tmp_path / level / portable.STAMP_FILE).write_text(portable.portable_stamp())
    monkeypatch.setattr(portable, "FOLDER", tmp_path)
    monkeypatch.setattr(portable, "target_features", lambda: {*portable.FEATURES[has]} - {lacks})
    monkeypatch.setattr("numba.config.BOUNDSCHECK", None)
    assert portable.level_in_use.__wrapped__() == chosen


def test_compile_refuses_what_it_cannot_do(cli, tmp_path, monkeypatch):
    cli("compile", "--level", "x86-64v3").refused("level", "x86-64-v3")
    (tmp_path / "file").touch()
    monkeypatch.setattr(portable, "FOLDER", tmp_path / "file" / "compiled")
    cli("compile", "--level", "generic").refused("cannot be written", "read-only")
    monkeypatch.setattr(portable, "target_features", lambda: {*portable.FEATURES["x86-64-v2"]})
    cli("compile", "--level", "x86-64-v3").refused("lacks avx, avx2,", "lower --level")


def test_the_sample_jobs_are_valid_calls_of_every_command_that_reads_data():
    jobs = [shlex.split(job) for jobs in sample_jobs.JOBS.values() for job in jobs]
    parsers = make_parsers()[1]
    for name, *arguments in jobs:
        parsers[name].parse_intermixed_args(arguments)
    others = {"compile", "demo", "job-server", "reproduce"}
    assert {job[0] for job in jobs} == set(COMMANDS) - others


@pytest.mark.slow
def test_the_sample_jobs_succeed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert sample_jobs.run(str(tmp_path)) == 0
