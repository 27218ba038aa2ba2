"""What a user sees, and what the commands cost to start."""

import contextlib
import os
import pty
import re
import subprocess
import sys
import termios

import pyarrow.parquet as pq
import pytest
from support import COMMAND, run_command, write_reads

from sketchbound.settings.config_files import ready_configs


def on_a_terminal(*arguments):
    leader, follower = pty.openpty()
    termios.tcsetwinsize(follower, (24, 100))
    with subprocess.Popen(
        [COMMAND, *map(str, arguments)], stdout=follower, stderr=follower
    ) as running:
        os.close(follower)
        shown = b""
        with contextlib.suppress(OSError):
            while more := os.read(leader, 4096):
                shown += more
    os.close(leader)
    assert running.returncode == 0, shown
    return re.sub("sketchbound: compiling .*\n", "", shown.decode())  # whichever test comes first


@pytest.mark.slow
def test_progress_and_the_closing_summary(tmp_path):
    write_reads(tmp_path / "reads.fa")
    build = [
        "build",
        tmp_path / "reads.fa",
        "-o",
        tmp_path / "out",
        "--overwrite",
        "--vocabulary-sample",
        999,
    ]
    shown = on_a_terminal(*build)
    assert re.search(r"pass 2: counting: 100%\|█+\|.*<00:00, .*B/s", shown)

    piped = run_command(*build).ok()
    assert piped.out == ""
    starts = [line.split()[0] for line in piped.err.splitlines() if line]
    assert starts == [
        "pass", "pass", "finishing", "tokens", "skipped", "distinct", "sketch", "stored",
        "intervals", "Intervals", "No", "Reads", "Next:", "sketchbound",
    ]  # fmt: skip
    assert "48,000 21-mers" in piped.err
    assert "-k 21 was assumed" in piped.err
    suggested = re.search(r"Next: sketchbound (.*)", piped.err)[1].split()
    assert re.match(
        r"token +estimate +lower +upper +exact\r\n[ACGT]{21} +\d+ ", on_a_terminal(*suggested)
    )
    assert run_command(*build, "--quiet").ok().err == ""


def test_a_sketch_that_is_too_full_is_warned_of_even_when_quiet(cli, tmp_path):
    write_reads(tmp_path / "reads.fa")
    build = ["build", "reads.fa", "-o", "out", "--overwrite", "--vocabulary-sample", 999, "-q"]
    assert "too full" in cli(*build, "--width", 50).ok().err
    assert cli(*build).ok().err == ""


def test_a_closed_pipe_is_no_error(zipf_result):
    query = f'"{COMMAND}" query "{zipf_result[0]}" --queries "{zipf_result[1]}"'
    script = f"set -o pipefail; {query} | head -1"
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], "numpy"),
        (["query", "DIR", "t1"], "apache_beam"),
        (["info", "DIR"], "apache_beam"),
    ],
)
def test_light_commands_do_not_import_heavy_libraries(zipf_result, arguments, absent):
    command = [sys.executable, "-X", "importtime", "-m", "sketchbound.cli"]
    arguments = [str(zipf_result[0]) if word == "DIR" else word for word in arguments]
    done = subprocess.run([*command, *arguments], capture_output=True, text=True, check=True)
    assert "sketchbound.cli.main" in done.stderr
    assert absent not in done.stderr


@pytest.mark.slow
def test_it_runs_where_numba_finds_nowhere_to_cache(zipf_result, tmp_path):
    """As in a read-only install with no home folder."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "TMPDIR": str(tmp_path),
    }
    rows = run_command("query", zipf_result[0], "t1", env=environment).rows()
    assert rows[0]["upper"] == str(zipf_result[2]["t1"])
    assert list(tmp_path.glob("sketchbound-kernels-*/*/*.nbc"))


def test_info_has_the_promised_keys(zipf_result, cli):
    info = cli("info", zipf_result[0], "--json").json()
    expected = {"format_version": 2, "tokens": 60_000, "sketch": "cu", "depth": 3, "width": 3000}
    assert info == info | expected | {"warmup": 4000, "seed": 0, "records": None}
    assert (
        info["bytes"]["sketch"] == (zipf_result[0] / "sketch" / "part-00000.parquet").stat().st_size
    )
    assert 0 < info["bytes"]["exact"] < info["bytes"]["total"]


def test_the_demo(cli):
    shown = cli("demo").ok().out
    roomy, starved = map(float, re.findall(r"Measured coverage: ([\d.]+)%", shown))
    assert (roomy > 99, starved > 95, shown.count("were dropped")) == (True, True, 1)
    assert re.search(r"token +estimate +lower +upper +true", shown)


@pytest.mark.parametrize("name", ready_configs("experiments"))
@pytest.mark.slow
def test_a_small_version_of_each_experiment(cli, tmp_path, name):
    write_reads(tmp_path / "reads.fa")
    cli("reproduce", name, "--small", "--data", "reads.fa", "-o", "figures").ok()
    assert (tmp_path / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    rows = [
        row
        for row in pq.read_table(f"figures/{name}.parquet").to_pylist()
        if row["population"] == "all"
    ]
    assert {"ours: default", "ours: shortest, marginal"} < {row["label"] for row in rows}
    promised = [r for r in rows if r["label"] == "ours: shortest, marginal" and not r["shift"]]
    assert min(row["coverage"] for row in promised) > 0.85
