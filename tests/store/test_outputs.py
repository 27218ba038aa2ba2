"""Claiming and publishing outputs. One that cannot be written is refused before any work."""

import errno
import fcntl
import os
import pickle
import threading
from pathlib import Path

import fsspec
import pytest
from support import run_command

import sketchbound
from sketchbound.errors import InputError, SketchboundError
from sketchbound.files import locations
from sketchbound.files.stores import Store
from sketchbound.pipelines import build
from sketchbound.store import publication
from sketchbound.store.claims import FILTERED
from sketchbound.store.index import INDEX
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import open_stored

pytestmark = pytest.mark.filterwarnings("ignore:--overwrite deletes")
UNWRITABLE = ["file/a.csv", "dangling/a.csv", "a" * 300 + ".csv", "/proc/none/a.csv"]


@pytest.mark.parametrize("output", [*UNWRITABLE, "http://127.0.0.1:1/a.csv"], ids=lambda o: o[:12])
@pytest.mark.parametrize(
    "command", ["scan DIR absent", "query DIR --queries absent", "list DIR -n 1 --inputs absent"]
)
def test_it_is_refused_before_the_input_is_looked_at(cli, zipf_result, tmp_path, command, output):
    (tmp_path / "file").touch()
    os.symlink("nowhere", "dangling")
    words = [zipf_result[0] if word == "DIR" else word for word in command.split()]
    cli(*words, "-o", output).refused(output, "cannot be written")
    assert sorted(os.listdir()) == ["dangling", "file"]


def test_trying_leaves_nothing_and_the_longest_name_will_do(cli, zipf_result):
    cli("scan", zipf_result[0], "absent", "-o", "new/folder/a.csv").refused("absent")
    cli("query", zipf_result[0], "t1", "-o", name := "a" * 251 + ".csv").ok()
    assert os.listdir() == [name]


@pytest.mark.slow
def test_on_s3(s3, zipf_result):
    environment, client = s3
    query = ["query", zipf_result[0], "--queries", "absent", "-o"]
    run_command(*query, "s3://no-bucket/a.csv", env=environment).refused("cannot be written")
    run_command(*query, "s3://bucket/tried/a.csv", env=environment).refused("absent")
    assert not client.find("bucket/tried")


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(file, content):
    with file.create() as stream:
        stream.write(content)


def write_folder(name, files, meanwhile=lambda folder: None):
    with Outputs(overwrite=True) as outputs:
        folder = outputs.folder(name, FILTERED)
        for file, content in files.items():
            staging = pickle.loads(pickle.dumps(folder.staging))
            folder.add(file, (staging / file).url, staging.put(file, content).bytes)
        folder.write_summary({"format": FILTERED.format})
        meanwhile(folder)
        outputs.publish()


def test_jobs_write_different_files_into_one_folder_at_once(here):
    Path("out").mkdir()
    for name in ("a", "mine"):
        Path("out", name).write_text("before")
    with Outputs() as first, Outputs() as second:
        write(first.file("out/a"), b"first")
        write(second.file("out/b"), b"second")
        with pytest.raises(InputError, match="another job is writing"), Outputs() as third:
            third.file("out/a")
        second.publish()
        assert Path("out/a").read_text() == "before"
        first.publish()
    found = {path.name: path.read_text() for path in Path("out").iterdir()}
    assert found == {"a": "first", "b": "second", "mine": "before"}


def test_pipes_devices_and_descriptors_are_written_and_never_replaced(here):
    os.mkfifo("pipe")
    os.symlink(os.devnull, "nothing")
    heard = []
    reader = threading.Thread(target=lambda: heard.append(Path("pipe").read_text()), daemon=True)
    reader.start()
    with open("log", "ab", buffering=0) as log, Outputs() as outputs:
        log.write(b"before ")
        for name in ("pipe", "nothing", f"/dev/fd/{log.fileno()}"):
            write(outputs.file(name), b"rows")
        outputs.publish()
    reader.join()
    assert (heard, Path("log").read_text()) == (["rows"], "before rows")
    assert Path("pipe").is_fifo() and Path("nothing").is_char_device()
    assert sorted(os.listdir()) == ["log", "nothing", "pipe"]


@pytest.mark.parametrize("store", ["file", "memory"])
def test_nothing_old_goes_unless_all_that_is_new_is_whole(store, tmp_path):
    name, files = f"{store}://{tmp_path}/out", fsspec.filesystem(store)
    write_folder(name, {"a": b"old", "b": b"old"})
    before = files.cat(files.find(name))
    with pytest.raises(SketchboundError, match="3 bytes were written for it, but 2"):
        write_folder(name, {"a": b"new", "c": b"new"}, lambda own: own.staging.put("c", b"ne"))
    assert files.cat(files.find(name)) == before


def test_a_copy_that_falls_short_keeps_the_staged_file_for_the_next_run(tmp_path, monkeypatch):
    name, files = f"memory://{tmp_path}/out", fsspec.filesystem("memory")
    write_folder(name, {"gone": b"old"})
    with monkeypatch.context() as patch, pytest.raises(SketchboundError, match="0 of its 3 bytes"):
        patch.setattr(Store, "copy", lambda store, _, target: store.write(target, b""))
        write_folder(name, {"a": b"new"})
    assert files.cat_file(f"{name}/gone") == b"old"
    with Outputs(overwrite=True) as outputs:
        outputs.folder(name, FILTERED)
    assert files.cat_file(f"{name}/a") == b"new"
    assert [path.rpartition("/")[2] for path in files.find(name)] == ["a", "summary.json"]


def test_a_job_on_another_node_of_nfs_is_left_alone(here, monkeypatch):
    """There, a lock on a folder is not seen, and one on a file that is open for writing is."""
    flock = fcntl.flock

    def across_nodes(handle, how):
        if fcntl.fcntl(handle, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY:
            flock(handle, how)

    def second_job(_):
        with pytest.raises(InputError, match="another job is writing here"):
            write_folder("out", {"a": b"second"})

    monkeypatch.setattr(fcntl, "flock", across_nodes)
    write_folder("out", {"a": b"first"}, second_job)
    assert Path("out/a").read_text() == "first"


def test_a_result_that_a_release_left_staged_opens_until_it_is_replaced(here, monkeypatch):
    Path("a.txt").write_text("old old")
    with monkeypatch.context() as patch, pytest.raises(SketchboundError):
        patch.setattr(publication.Move, "move_in_files", None)
        build("a.txt", "out")
    [note] = Path("out").glob(".*/move.json")
    note.unlink()  # releases wrote none
    Path("a.txt").write_bytes(b"\0")
    with pytest.raises(InputError):
        build("a.txt", "out", overwrite=True)
    assert open_stored("out").manifest.staged_in == note.parent.name
    assert sketchbound.open("out").top()["token"].to_pylist() == ["old"]
    Path("a.txt").write_text("new")
    Path("out", INDEX).touch()
    assert build("a.txt", "out", overwrite=True).top()["token"].to_pylist() == ["new"]
    assert not [*Path("out").glob(".*"), *Path("out").glob(INDEX)]


@pytest.mark.parametrize("full", ["out", "tmp"])
def test_a_full_disk_is_named(cli, zipf_result, monkeypatch, tmp_path, full):
    result, corpus, _ = zipf_result
    opened = locations._NamedInErrors.__init__

    def on_a_full_disk(file, path, mode):
        opened(file, path, mode)
        if path.startswith(f"{tmp_path}/{full}/") and ("/part-" in path or "/rows-" in path):
            with open("/dev/full", "wb") as device:
                os.dup2(device.fileno(), file.fileno())

    monkeypatch.setattr(locations._NamedInErrors, "__init__", on_a_full_disk)
    outcome = cli("scan", result, corpus, "-o", "out/", "--scratch", "tmp", "-q")
    told = f"cannot write to {tmp_path}/{full}: {os.strerror(errno.ENOSPC)}"
    assert (outcome.status, told in outcome.err) == (1, True), outcome
    assert ("--scratch" in outcome.err) == (full == "tmp")


@pytest.mark.parametrize(
    "command",
    ["build CORPUS -o out", "scan DIR CORPUS", "list DIR -n 1", "evaluate DIR", "scan DIR -"],
)
def test_scratch_that_cannot_be_written_is_named(cli, zipf_result, command):
    words = [{"DIR": zipf_result[0], "CORPUS": zipf_result[1]}.get(w, w) for w in command.split()]
    outcome = cli(*words, "--scratch", "/proc/none")
    assert outcome.status == 2
    assert "/proc/none: cannot be written" in outcome.err and "with --scratch" in outcome.err
