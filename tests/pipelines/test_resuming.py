"""With --scratch, a stopped command goes on from its finished tasks."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from support import COMMAND, run_command, write_reads

from sketchbound.cli.main import make_parsers
from sketchbound.pipelines import build, filter_records, scan
from sketchbound.pipelines.launcher import Launcher
from sketchbound.store import workplace
from sketchbound.tokens.kmers import KmerTokenizer

CUT = "--shard-size 20K --task-size 20K -q"
COMMANDS = {
    "build": f"build in.fa --vocabulary-sample 500 -o out {CUT}",
    "filter": f"filter host in.fa --keep -o out {CUT}",
    "scan": f"scan host in.fa -o out/ {CUT}",
}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    write_reads(Path("in.fa"), 1000, 20_000)
    Path("host.fa").write_text(Path("in.fa").read_text()[:20_000].rpartition(">")[0])
    build("host.fa", "host")


def taken_output():
    found = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    shutil.rmtree("out")
    return found


def stopped(cli, monkeypatch, words):
    """By Ctrl-C, just as its first job ends."""
    run = Launcher.run

    def interrupted(*arguments):
        run(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Launcher, "run", interrupted)
        assert "will go on" in cli(*words).err


@pytest.mark.parametrize("loses_output", [False, True])
@pytest.mark.parametrize("command", COMMANDS)
def test_no_finished_task_is_done_again(cli, monkeypatch, command, loses_output):
    cli(*COMMANDS[command].split()).ok()
    expected, words = taken_output(), [*COMMANDS[command].split(), "--scratch", "tmp"]
    stopped(cli, monkeypatch, words)
    if loses_output:
        shutil.rmtree("out")
    monkeypatch.setattr(KmerTokenizer, "read_all", None)
    if not (loses_output and command == "filter"):  # which reads the records to copy them
        monkeypatch.setattr(KmerTokenizer, "records", None)
    assert "going on" in cli(*words).ok().err
    assert (taken_output(), list(Path("tmp").glob("*"))) == (expected, [])


@pytest.mark.parametrize(
    ("command", "change"),
    [*(("build", each) for each in ("input", "option", "boot", "key")),
     ("filter", "option"), ("filter", "table"), ("scan", "input")],
)  # fmt: skip
@pytest.mark.slow
def test_after_a_change_it_starts_afresh_and_says_so(cli, monkeypatch, command, change):
    words = COMMANDS[command].split()
    stopped(cli, monkeypatch, [*words, "--scratch", "tmp"])
    if change == "input":  # of the same size
        Path("in.fa").write_text(Path("in.fa").read_text().replace("AC", "CA"))
    elif change == "option":
        words = [word.replace("--keep", "--drop").replace("500", "400") for word in words]
    elif change == "table":
        build("in.fa", "host", overwrite=True)
    elif change == "key":
        shutil.rmtree("cache")
    else:
        [folder] = Path("tmp").iterdir()
        (folder / "running-on").write_bytes(workplace._this_boot() + b"earlier")
    assert "starting afresh" in cli(*words, "--scratch", "tmp").ok().err
    found = taken_output()
    cli(*words).ok()
    assert (found, list(Path("tmp").glob("*"))) == (taken_output(), [])


@pytest.mark.parametrize(
    ("command", "pattern"),
    [("filter", "out/.*/part-*"), ("build", "out/.*/sketch/*"), ("scan", "tmp/*/job-*/rows-*")],
)
@pytest.mark.slow
def test_work_whose_files_were_cut_short_is_done_again(cli, monkeypatch, command, pattern):
    cli(*COMMANDS[command].split()).ok()
    expected, words = taken_output(), [*COMMANDS[command].split(), "--scratch", "tmp"]
    stopped(cli, monkeypatch, words)
    largest = max(Path().glob(pattern), key=os.path.getsize)
    os.truncate(largest, os.path.getsize(largest) - 1)
    assert "cut short" in cli(*words).ok().err
    assert taken_output() == expected


def test_only_the_commands_that_resume_say_so():
    helps = {name: " ".join(one.format_help().split()) for name, one in make_parsers()[1].items()}
    assert {name for name, text in helps.items() if "stopped run goes on" in text} >= {*COMMANDS}
    assert not any("stopped run" in helps[name] for name in ("merge", "list", "evaluate"))


def test_the_same_scan_may_run_twice_at_once_and_a_failure_leaves_nothing():
    def meanwhile(tables):
        assert scan("host", "in.fa", scratch="tmp").num_rows == sum(map(len, tables)) == 1000

    scan("host", "in.fa", meanwhile, scratch="tmp")
    Path("in.fa").write_text(Path("in.fa").read_text() + "9\n")
    with pytest.raises(ValueError, match="'9'"):
        filter_records("host", "in.fa", "out", keep=True, scratch="tmp", task_size=9000)
    assert not Path("out").exists() and not list(Path("tmp").glob("*"))


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_a_killed_launcher(command):
    write_reads(Path("in.fa"), 12_000, 20_000)
    words = [*COMMANDS[command].split(), "--scratch", "tmp"]
    run_command(*words).ok()
    expected, running = taken_output(), subprocess.Popen([COMMAND, *words])
    while sum(len(files) for at, _, files in os.walk("tmp") if at.endswith("done")) < 10:
        assert running.poll() is None
        time.sleep(0.002)
    running.kill()
    running.wait()
    assert "going on" in run_command(*words).ok().err
    assert (taken_output(), list(Path("tmp").glob("*"))) == (expected, [])
