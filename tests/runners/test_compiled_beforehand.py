"""An installation that was compiled beforehand, then moved and made read-only, compiles nothing.

It needs Debian's qemu-user, and the right to make a mount namespace.
"""

import platform
import re
import shutil
import subprocess
import sys

import pytest
from installations import environment_of, install, run_python, unpack_elsewhere
from support import ROOT

pytestmark = pytest.mark.full
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text()
READ_ONLY = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
READ_ONLY += ['mount --bind -o ro "$0" "$0"; exec "$@"']
"""Followed by a folder and a command. Permissions alone would not stop root."""
EMULATOR = "env -u OPENBLAS_CORETYPE NPY_DISABLE_CPU_FEATURES=X86_V3,AVX2 qemu-x86_64"
"""NumPy must not be told of the real processor, nor sort with AVX2: under qemu 7.2 that crashes
where an array ends with a page of memory."""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    made, moved = tmp_path_factory.mktemp("made"), tmp_path_factory.mktemp("moved") / "site"
    install(made)
    done = run_python(made, "-m", "sketchbound.cli", "compile")
    assert done.returncode == 0, done.stderr
    unpack_elsewhere(made, moved)
    shutil.rmtree(made)
    return moved


def run_read_only(site, folder, processor, script):
    """Returns what the script prints, and the kernels that it cached."""
    if processor and not (platform.machine() == "x86_64" and shutil.which("qemu-x86_64")):
        pytest.skip("older processors are emulated on x86-64, by qemu-user")
    emulator = f"{EMULATOR} -cpu {processor}" if processor else ""
    functions = f"""
        python() {{ {emulator} "{sys.executable}" -P "$@"; }}
        sketchbound() {{ python -m sketchbound.cli "$@"; }}
    """
    (home := folder / "home").mkdir(exist_ok=True)
    done = subprocess.run(
        [*READ_ONLY, site, "bash", "-ec", functions + script],
        env=environment_of(site, HOME=str(home), XDG_CACHE_HOME=str(home), TMPDIR=str(folder)),
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout, [path.name for path in folder.rglob("*.nbi")]


@pytest.mark.parametrize("processor", [None, "Haswell"])
def test_the_tutorial_compiles_nothing(site, tmp_path, processor):
    script = "".join(re.findall(r"^```sh\n(.*?)^```", TUTORIAL, re.S | re.M))
    printed, cached = run_read_only(site, tmp_path, processor, script)
    assert cached == []
    assert "compiling" not in printed
    shown = "".join(re.findall(r"^```text\n(.*?)^```", TUTORIAL, re.S | re.M))
    sentences = [
        line for line in shown.splitlines() if line.endswith(".")
    ]  # tables differ in a pipe
    assert sentences
    assert [line for line in sentences if line not in printed] == []


def test_a_processor_below_the_level_compiles_for_itself(site, tmp_path):
    (tmp_path / "words.txt").write_text("one two two")
    run_read_only(site, tmp_path, None, "sketchbound build words.txt -o words")
    printed, cached = run_read_only(site, tmp_path, "Nehalem", "sketchbound query words two")
    assert cached
    assert "do not fit this processor" in printed
    assert "two\t2\t2\t2" in printed
