"""Whatever goes wrong, there is the old result or the new one, and the next run works."""

import errno
import functools
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import COMMAND, random_dna, run_command

import sketchbound
from sketchbound.counting import resources
from sketchbound.pipelines import build
from sketchbound.store import tables
from sketchbound.transforms import passes

RESULT = [
    "calibration.parquet", "contents.parquet", "exact.parquet", "intervals.parquet",
    "manifest.json", "probes.parquet", "sketch", "warmup.parquet",
]  # fmt: skip


@pytest.fixture(scope="module")
def _old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    (folder / "old.txt").write_text("old old")
    (folder / "new.txt").write_text("new new new")
    build(folder / "old.txt", folder / "out")
    return folder


@pytest.fixture
def old(_old, tmp_path, monkeypatch):
    """The working folder holds old.txt, new.txt, and in `out` the result for old.txt."""
    shutil.copytree(_old, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def which_result():
    counts = sketchbound.open("out").query(["old", "new"])["upper"].to_pylist()
    return {(2, 0): "old", (0, 3): "new"}[tuple(counts)]


def test_replacing_needs_overwrite_and_keeps_the_users_own_files(old, cli):
    cli("build", "new.txt", "-o", "out").refused("--overwrite")
    assert which_result() == "old"
    cli("evaluate", "out", "--inputs", "old.txt").ok()
    open("out/notes.txt", "w").close()
    cli("build", "new.txt", "-o", "out", "--overwrite").ok()
    assert which_result() == "new"
    assert sorted(os.listdir("out")) == sorted([*RESULT, "notes.txt"])


@pytest.mark.parametrize("name", ["thesis.tex", "manifest.json"])
def test_a_folder_that_is_not_ours_is_never_replaced(old, cli, name):
    os.mkdir("mine")
    with open(f"mine/{name}", "w") as stream:
        stream.write('{"format_version": 1}')
    cli("build", "new.txt", "-o", "mine", "--overwrite").refused("left alone")
    cli("build", "new.txt", "-o", "old.txt", "--overwrite").refused("is a file")
    assert os.listdir("mine") == [name]


def test_bad_input_leaves_the_old_result(old, cli):
    with open("bad.txt", "wb") as stream:
        stream.write(b"fine\n" * 9000 + b"\0")
    cli("build", "bad.txt", "-o", "out", "--overwrite").refused("line 9001")
    assert (which_result(), sorted(os.listdir("out"))) == ("old", RESULT)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_in_the_middle_of_a_build(old, tmp_path, stop):
    with open("big.fa", "w") as stream:
        stream.write(f">r\n{random_dna(random.Random(0), 100_000)}\n" * 600)
    command = [COMMAND, "build", "big.fa", "-o", "out", "--overwrite", "--scratch", "scratch", "-q"]
    command += ["--sketch", "cu"]  # which fills scratch as it goes
    restore = functools.partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=restore
    ) as running:
        while not list(tmp_path.glob("scratch/*/job-*/shard-*")):
            assert running.poll() is None
            time.sleep(0.005)
        running.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(sketchbound.InputError, match="another build is writing here"):
                build("new.txt", "out", overwrite=True)
        finally:
            running.send_signal(stop)
            running.send_signal(signal.SIGCONT)
        error = running.communicate()[1]
    assert which_result() == "old"
    if stop != signal.SIGKILL:
        [kept] = os.listdir("scratch")
        told, ended = error.splitlines()
        assert (running.returncode, ended) == (-stop, "sketchbound: error: interrupted")
        assert told.endswith(f"will go on from the finished tasks in {tmp_path}/scratch/{kept}")
        assert sorted(os.listdir("out")) == [kept, *RESULT]
    build("new.txt", "out", overwrite=True)
    assert (which_result(), sorted(os.listdir("out")), os.listdir("scratch")) == ("new", RESULT, [])


def test_a_write_that_the_system_refuses(old):
    """A limit on file size fails writes as a full disk does, and needs no privileges."""
    with open("big.txt", "w") as stream:
        stream.write("a " * 500_000)
    limit = functools.partial(resource.setrlimit, resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
    outcome = run_command(
        "build", "big.txt", "-o", "out", "--overwrite", "-q", "--sketch", "cu", preexec_fn=limit
    )
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "cannot write" in outcome.err
    assert (which_result(), sorted(os.listdir("out"))) == ("old", RESULT)


def test_a_disk_that_fills_while_the_tables_are_written(old, cli, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tables, "write_rule", full)
    outcome = cli("build", "new.txt", "-o", "out", "--overwrite", "-q")
    assert (outcome.status, "No space left" in outcome.err) == (1, True)
    assert (which_result(), sorted(os.listdir("out"))) == ("old", RESULT)


@pytest.mark.parametrize("text", ["new new neo", "new new new new", "new", None])
def test_an_input_that_changes_between_the_passes(old, cli, monkeypatch, text):
    def change_then_design(*arguments):
        before = os.stat("new.txt")
        os.remove("new.txt") if text is None else Path("new.txt").write_text(text)
        if text:  # with its old time, so that only the content can give it away
            os.utime("new.txt", ns=(before.st_atime_ns, before.st_mtime_ns))
        return plan_counting(*arguments)

    plan_counting = passes.plan_counting
    monkeypatch.setattr(passes, "plan_counting", change_then_design)
    cli("build", "new.txt", "-o", "out", "--overwrite", "-q").refused("new.txt: changed while")
    assert which_result() == "old"


def test_a_build_that_cannot_fit_is_refused_at_the_start(old, cli, monkeypatch):
    cli("build", "new.txt", "-o", "big", "-M", "700GiB", "--sketch", "cms").refused("of memory")
    monkeypatch.setattr(resources.shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(9, 8, 1))
    for sketch in ("packed", "cu"):
        cli("build", "new.txt", "-o", "big", "--sketch", sketch, "-q").refused(
            "of scratch space", "--scratch"
        )
    assert not os.path.exists("big")


def test_fewer_workers_are_used_if_all_cores_would_not_fit(monkeypatch):
    needs = 1 << 30
    monkeypatch.setattr(resources, "available_memory", lambda: resources.BASE + 3 * needs)
    assert resources.fitting_workers(needs, 64, may_reduce=True) == 3
    with pytest.raises(sketchbound.InputError, match="with 64 worker"):
        resources.fitting_workers(needs, 64, may_reduce=False)


def test_missing_java_or_jar_says_what_to_do(old, cli, monkeypatch, tmp_path):
    monkeypatch.delenv("JAVA_HOME", raising=False)
    for name in ("PATH", "HOME", "SKETCHBOUND_JARS"):
        monkeypatch.setenv(name, str(tmp_path))
    command = ("build", "new.txt", "-o", "big", "--runner", "flink")
    cli(*command).refused("need Java", "JAVA_HOME")
    os.symlink(sys.executable, "java")
    cli(*command).refused("sketchbound job-server flink", "--job-server-jar")
    cli(*command, "--job-server-jar", "none.jar").refused("none.jar")
    cli(*command, "--job-server-jar", "new.txt", "--master", "127.0.0.1:1").refused(
        "nothing answers"
    )
    cli("job-server", "spark").refused("needs Maven")
    assert not os.path.exists("big")
