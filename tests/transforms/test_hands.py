"""Tasks that are resumed and shared, and the reports of a stage of any size."""

import json
import threading
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import stored_files, write_reads

from sketchbound import SketchboundError
from sketchbound.files import sections
from sketchbound.files.folder import Folder
from sketchbound.files.scratch import Scratch
from sketchbound.pipelines import build
from sketchbound.sketches.packed import filling
from sketchbound.transforms import combiners
from sketchbound.transforms.channel import Channel, Stopped
from sketchbound.transforms.context import Job
from sketchbound.transforms.hands import deal_hands, play


@dataclass
class Task:
    index: int
    size: int = 1


@pytest.fixture
def job(tmp_path):
    found = Job(None, Scratch(str(tmp_path)), Channel(Folder(str(tmp_path))))
    found.channel.open()
    return found


def test_a_lost_worker_costs_one_task(job):
    [hand], done = deal_hands(list(map(Task, range(6))), 1, job.scratch), []

    def work(task, _):
        done.append(task.index)
        if done == [0, 1, 2, 3]:
            raise ConnectionError
        return task.index**2

    with pytest.raises(ConnectionError):
        play(hand, "stage", work, job)
    assert play(hand, "stage", work, job) == [(n, n**2) for n in range(6)]
    assert done == [0, 1, 2, 3, 3, 4, 5]


def test_a_slow_worker_holds_up_one_task(job):
    slow, quick = deal_hands(list(map(Task, range(8))), 2, job.scratch)
    by_slow, outputs = [], []

    def slowly(task, _):
        by_slow.append(task.index)
        helper = threading.Thread(
            target=lambda: outputs.extend(play(quick, "stage", lambda t, _: -t.index, job))
        )
        helper.start()
        helper.join()
        return -task.index

    outputs += play(slow, "stage", slowly, job)
    assert (by_slow, sorted(outputs)) == ([0], [(n, -n) for n in range(8)])


def test_a_pickle_that_is_cut_short_or_is_another_jobs_is_not_loaded(job, tmp_path):
    parcel = job.scratch.wrap(bytes(100_000))
    assert Scratch(job.scratch.url).kept(parcel.content) is None
    (path := tmp_path / parcel.content).write_bytes(path.read_bytes()[:-9])
    with pytest.raises(SketchboundError, match="gone or damaged"):
        parcel.open()


def test_polling_costs_the_same_for_any_number_of_workers(job):
    for index in range(1000):
        with job.channel.working("counting", index, 1000) as report:
            report(7, final=True)
    reports = job.channel.reports()
    assert len(reports) == len((job.channel.folder / "progress").names()) == 16
    assert sum(each["done"] * each["weight"] for each in reports) == 7000


def test_a_failed_or_half_written_report_ends_nothing(job, tmp_path):
    (tmp_path / "progress").write_text("a file where the folder should be")
    with job.channel.working("counting") as report:
        report(1, final=True)
    (tmp_path / "progress").unlink()
    (tmp_path / "progress").mkdir()
    for name in ("progress/counting-0", "failure"):
        (tmp_path / name).write_text(json.dumps({"stage": "counting", "message": "x"})[:-5])
    assert (job.channel.reports(), job.channel.failure()) == ([], None)
    job.channel.stop()
    with pytest.raises(Stopped), job.channel.working("counting"):
        pass


def test_a_lack_of_memory_is_called_that(cli, monkeypatch):
    def exhausted(*_, **__):
        raise pa.ArrowMemoryError("malloc of size 64 failed")

    pq.write_table(pa.table({"text": ["a"]}), "in.parquet")
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", exhausted)
    outcome = cli("build", "in.parquet", "--column", "text", "-o", "out", "-q")
    assert (outcome.status, "out of memory" in outcome.err, "damaged" in outcome.err) == (
        1,
        True,
        False,
    )


@pytest.mark.parametrize("sketch", ["packed", "cu", "cms"])
@pytest.mark.slow
def test_many_tasks_through_a_deep_tree_and_a_store_give_the_same(sketch, tmp_path, monkeypatch):
    write_reads(tmp_path / "in.fa")
    options = {"sketch": sketch, "width": 300_000, "vocabulary_sample": 900, "shard_size": 4000}
    options["queries"] = tmp_path / "in.fa"
    build(tmp_path / "in.fa", tmp_path / "plain", **options)
    monkeypatch.setattr(combiners, "FAN_IN", 3)
    monkeypatch.setattr(sections, "LARGEST_OBJECT", 3000)
    monkeypatch.setattr(filling, "SPILL_WORDS", 200)
    build(tmp_path / "in.fa", tmp_path / "many", task_size=7000, scratch="memory://many", **options)
    assert stored_files(tmp_path / "many") == stored_files(tmp_path / "plain")
    assert not Folder("memory://many").names()
    assert not list(Path(tmp_path / "many").glob(".*"))
