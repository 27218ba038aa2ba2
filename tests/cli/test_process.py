"""Closed streams and signals: exit 0 means that the work was done, and nothing is left behind."""

import os
import signal
import subprocess
import time

import pytest
from support import COMMAND, write_reads
from web_servers import FileServer

import sketchbound
from sketchbound.cli import info


def in_shell(script, folder):
    command = ["bash", "-o", "pipefail", "-c", script.replace("sketchbound", f'"{COMMAND}"')]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("ending", ["2>&1 | head -1", "-v 2>/dev/full | true", "<&- >&- 2>&-"])
@pytest.mark.slow
def test_a_build_that_nobody_hears_is_finished(tmp_path, ending):
    write_reads(tmp_path / "reads.fa")
    assert in_shell(f"sketchbound build reads.fa -o out {ending}", tmp_path).returncode == 0
    assert sketchbound.open(tmp_path / "out").info()["tokens"] == 48_000


@pytest.mark.slow
def test_answers_that_go_nowhere_are_no_success(zipf_result, tmp_path):
    for ending in (">&-", ">/dev/full"):
        done = in_shell(f'sketchbound query "{zipf_result[0]}" t1 {ending}', tmp_path)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)


def test_a_refusal_that_nobody_hears_keeps_its_status(tmp_path):
    done = in_shell("sketchbound nonsense 2>&-", tmp_path)
    assert (done.returncode, done.stdout) == (2, "")


def test_a_broken_pipe_elsewhere_is_a_failure(cli, monkeypatch):
    def write_to_a_closed_pipe(_):
        reading, writing = os.pipe()
        os.close(reading)
        with open(writing, "wb", buffering=0) as stream:
            stream.write(b"x")

    monkeypatch.setattr(info, "run", write_to_a_closed_pipe)
    assert cli("info", "out").status == 1


def downloading(server, arguments, folder, hang_up=signal.SIG_DFL):
    """The command, once it has asked for its files."""

    def as_from_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.signal(signal.SIGHUP, hang_up)

    (folder / "tmp").mkdir()
    running = subprocess.Popen(
        [COMMAND, *map(str, arguments), "-q"],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "tmp")},
        stderr=subprocess.PIPE,
        preexec_fn=as_from_a_terminal,
    )
    while not server.sent:
        assert running.poll() is None
        time.sleep(0.01)
    return running


@pytest.mark.parametrize(
    ("stop", "command"),
    [
        (signal.SIGINT, "build URL URL?again -o out --scratch tmp"),
        (signal.SIGHUP, "scan DIR URL -o rows.csv"),
        (signal.SIGTERM, "query DIR --queries URL -o rows.csv"),
    ],
)
@pytest.mark.slow
def test_a_signal_leaves_nothing_and_ends_the_process_itself(zipf_result, tmp_path, stop, command):
    with FileServer({"a": b"t1\n" * 1_000_000}, pause=0.1) as server:
        words = command.replace("URL", f"{server.url}/a").split()
        words = [zipf_result[0] if word == "DIR" else word for word in words]
        with downloading(server, words, tmp_path) as running:
            assert os.listdir(tmp_path / "tmp")
            for _ in range(3):
                running.send_signal(stop)
                time.sleep(0.001)
            error = running.communicate(timeout=60)[1]
    assert (running.returncode, error) == (-stop, b"sketchbound: error: interrupted\n")
    assert list(tmp_path.rglob("*")) == [tmp_path / "tmp"]


@pytest.mark.slow
def test_nohup_is_respected(zipf_result, tmp_path):
    with FileServer({"a": b"t1\n" * 2000}, pause=0.1) as server:
        words = ["query", zipf_result[0], "--queries", f"{server.url}/a", "-o", "rows.csv"]
        with downloading(server, words, tmp_path, signal.SIG_IGN) as running:
            running.send_signal(signal.SIGHUP)
            running.communicate()
    assert (running.returncode, (tmp_path / "rows.csv").read_text().count("\n")) == (0, 2001)


@pytest.mark.slow
def test_only_the_first_run_says_that_it_compiles(zipf_result, tmp_path):
    command = [COMMAND, "query", zipf_result[0], "t1"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.run(command, env=environment, capture_output=True) for _ in range(2)]
    assert [run.stderr.count(b"happens once") for run in runs] == [1, 0]
    assert runs[0].stdout == runs[1].stdout != b""
