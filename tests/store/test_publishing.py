"""Stopped at any moment of publishing, a command loses nothing, and the same command finishes."""

import itertools
import os
import random
import shutil
import signal
import sys
from pathlib import Path

import pytest
from support import FULL, random_dna, write_reads

from sketchbound.pipelines import build
from sketchbound.sketches import layout
from sketchbound.store.claims import COMPARISON, FILTERED, FolderClaim
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import open_stored

pytestmark = pytest.mark.filterwarnings("ignore")
CHANGES = {"os.rename", "os.remove", "os.link", "os.rmdir"}


def held(folder):
    """Every file's content, hidden ones too."""
    paths = (Path(at, name) for at, _, names in os.walk(folder) for name in names)
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def stopped_in_a_fork(work, stop=None, moment=None):
    """A copy of this process does the work, and gets the signal at its `moment`-th change to a
    file. Returns how it ended, and without a signal the number of changes."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            changes = itertools.count()

            def watch(event, _):
                if event in CHANGES and next(changes) == moment:
                    os.kill(os.getpid(), stop)

            sys.addaudithook(watch)
            work()
            os.write(writer, b"%d" % next(changes))
            os._exit(0)
        finally:
            os._exit(1)
    os.close(writer)
    with open(reader, "rb") as stream:
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), int(stream.read() or 0)


def link_or_copy(source, target):
    (shutil.copy if source.endswith("/lock") else os.link)(source, target)


def stopped_everywhere(run, monkeypatch, moments=None):
    """Runs a command that writes in `top`. When it comes to publish, forks do that in its place, on
    copies of `top`. Returns what each left, with its signal. Half the moments are spread over all
    changes, and the rest are the first and the last few."""
    publish, left = Outputs.publish, []

    def once(outputs, stop=None, moment=None):
        shutil.copytree("ready", "top", copy_function=link_or_copy)
        status, changes = stopped_in_a_fork(lambda: publish(outputs), stop, moment)
        assert status == (-stop if stop else 0)
        os.rename("top", name := f"left-{stop}-{moment}")
        return name, changes

    def many_times(outputs):
        os.rename("top", "ready")
        shutil.rmtree(once(outputs)[0])  # the first also has the job's scratch to remove
        every = range(once(outputs)[1])
        chosen = every
        if moments and len(every) > moments:
            few = moments // 4
            middle = every[few:-few]
            spread = [middle[at * len(middle) // (2 * few)] for at in range(2 * few)]
            chosen = [*every[:few], *spread, *every[-few:]]
        for stop, moment in itertools.product((signal.SIGTERM, signal.SIGKILL), chosen):
            left.append((stop, once(outputs, stop, moment)[0]))
        os.rename("ready", "top")
        publish(outputs)

    with monkeypatch.context() as patch:
        patch.setattr(Outputs, "publish", many_times)
        run()
    return left


def is_each_whole(found, old, new):
    def of(output, files):
        return {name: data for name, data in files.items() if name.split("/")[0] == output}

    outputs = {name.split("/")[0] for name in (*found, *old)}
    return all(of(each, found) in (of(each, old), of(each, new)) for each in outputs)


def check_what_was_left(left, old, claim, again):
    """`claim` claims the outputs and gives them up; `again` is the whole command."""
    new, half_moved = held("top"), []
    shutil.rmtree("top")
    for stop, folder in left:
        found = held(folder)
        if stop == signal.SIGTERM:
            assert found == new
            continue
        shown = {name: data for name, data in found.items() if "/." not in f"/{name}"}
        if "out/manifest.json" in new:  # a result opens whole at every moment
            open_stored(f"{folder}/out").verify()
            shown.pop("out/manifest.json")
        elif summaries := [name for name in shown if name.endswith("summary.json")]:
            for name in summaries:
                own = old if shown[name] == old[name] else new
                inside = {n: data for n, data in own.items() if n.startswith(os.path.dirname(name))}
                assert inside.items() <= shown.items()
        assert all(data in (old.get(name), new.get(name)) for name, data in shown.items())
        if not (shown.items() >= old.items() or shown.items() >= new.items()):
            half_moved.append(shutil.copytree(folder, f"{folder}-copy"))
        os.rename(folder, "top")
        claim()
        # Before any file has moved, one output may have its note and another not yet.
        after = held("top")
        assert after == new or (shown.items() <= old.items() and is_each_whole(after, old, new))
        shutil.rmtree("top")
    os.rename(half_moved[len(half_moved) // 2], "top")
    again()
    assert held("top") == new


@pytest.mark.slow
def test_files_and_folders_at_every_moment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(word, names, publishes=True):
        with Outputs(overwrite=True) as outputs:
            summary, single = outputs.file("top/listing.json"), outputs.file("top/single")
            folders = [
                outputs.folder("top/whole", FILTERED),
                outputs.folder("top/data", FILTERED, summary=summary),
            ]
            with single.create() as stream:
                stream.write(word)
            for folder in folders:
                for name in names:
                    with folder.create(name) as stream:
                        stream.write(word)
                folder.write_summary({"format": FILTERED.format})
            summary.write_summary({"format": FILTERED.format})
            if publishes:
                outputs.publish()

    def again():
        run(b"the new", ["both", "deep/new"])

    run(b"old", ["both", "gone/old"])
    old = held("top")
    left = stopped_everywhere(again, monkeypatch)
    assert held("top")["data/both"] == b"the new" and "data/gone/old" not in held("top")
    check_what_was_left(left, old, lambda: run(b"", [], publishes=False), again)


def test_a_first_run_that_was_killed_needs_no_overwrite(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run():
        with Outputs() as outputs:
            folder = outputs.folder("top", FILTERED)
            for name in "abc":
                with folder.create(name) as stream:
                    stream.write(b"new")
            folder.write_summary({"format": FILTERED.format})
            outputs.publish()

    assert stopped_in_a_fork(run, signal.SIGKILL, 3)[0] == -signal.SIGKILL
    assert "a" in held("top") and "c" not in held("top")
    run()
    assert sorted(held("top")) == ["a", "b", "c", "summary.json"]


def commands(name, files, monkeypatch):
    """Two calls of a command, the old and the new, that each write about so many files."""
    for seed in range(3):
        write_reads(Path(f"{seed}.fa"), 100, seed=seed)
    if name in ("build", "merge"):  # a real table of a thousand stripes has gigabytes
        for constant, value in (("_MIN_STRIPES", files), ("_USUAL_SLICES", files)):
            monkeypatch.setattr(layout, constant, value)
        monkeypatch.setattr(layout, "_MIN_COLUMNS", 16)
        wide = ["--sketch", "cms", "--width", 16 * files]
        if name == "build":
            return [["build", f"{seed}.fa", *wide] for seed in range(2)]
        for seed in "012":
            build(f"{seed}.fa", seed, sketch="cms", width=16 * files)
        return [["merge", "0", other] for other in "12"]
    build("0.fa", "host", canonical=True)
    if name == "compare":  # a real folder of a thousand files has as many comparisons
        write_summary = FolderClaim.write_summary

        def with_more_files(folder, summary):
            for number in range(files):
                with folder.create(f"more/{number}") as stream:
                    stream.write(summary["comparisons"][0]["second"].encode())
            return write_summary(folder, summary)

        monkeypatch.setattr(FolderClaim, "write_summary", with_more_files)
        return [["compare", "host", other] for other in ("1.fa", "2.fa")]
    Path("in").mkdir()
    read, rng = Path("0.fa").read_text().split()[1], random.Random(0)
    for number in range(files):
        Path(f"in/{number}.fa").write_text(f">a\n{read}\n>b\n{random_dna(rng, 100)}\n")
    return [["filter", "host", "in", rule] for rule in ("--keep", "--drop")]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["filter", "compare", "merge", "build"])
def test_a_command_at_twenty_moments(name, cli, monkeypatch):
    files = 1024 if FULL else 128
    first, second = ([*words, "-o", "top/out"] for words in commands(name, files, monkeypatch))
    cli(*first).ok()
    old = held("top")
    assert len(old) > files

    def again():
        cli(*second, "--overwrite").ok()

    def claim():
        with Outputs(overwrite=True) as outputs:
            kind = {"filter": FILTERED, "compare": COMPARISON}.get(name)
            outputs.folder("top/out", kind) if kind else outputs.result("top/out")

    left = stopped_everywhere(again, monkeypatch, 20)
    assert len(left) == 40 and held("top") != old
    check_what_was_left(left, old, claim, again)
