"""Local workers share their shards as they go."""

import re
import threading
from collections import Counter
from types import SimpleNamespace

import naive
import pytest
from support import stored_files, write_reads

from sketchbound.pipelines import build, list_tokens, scan
from sketchbound.transforms.tasks import FileTask, sharing_tasks


def shards_of(*weights):
    return [SimpleNamespace(index=at, weight=each, size=each) for at, each in enumerate(weights)]


def taken(task):
    return [shard.index for shard, _ in task.each_shard(lambda _: None)]


def test_each_pass_gives_each_shard_once_and_the_heavy_first():
    first, second = sharing_tasks(shards_of(9, 10, 9, 500, 11, 70), 2)
    assert (taken(first), taken(second)) == ([3, 0, 1, 2, 4], [5])
    assert (taken(second), taken(first)) == ([5, 0, 1, 2, 4], [3])


def test_one_worker_reads_in_the_order_of_the_corpus():
    assert [taken(task) for task in sharing_tasks(shards_of(9, 500, 70), 1)] == [[0, 1, 2]]


def test_no_task_is_without_a_shard():
    assert [taken(task) for task in sharing_tasks(shards_of(1, 1), 16)] == [[0], [1]]


@pytest.fixture
def one_stalls(monkeypatch):
    """In each pass, task 0 waits until task 1 has found no more to do. Call it to begin."""
    each_shard, other_is_done = FileTask.each_shard, threading.Semaphore(0)

    def stalling(task, report):
        assert task.index or other_is_done.acquire(timeout=120)
        yield from each_shard(task, report)
        if task.index:
            other_is_done.release()

    return lambda: monkeypatch.setattr(FileTask, "each_shard", stalling)


@pytest.mark.slow
@pytest.mark.parametrize("sketch", ["packed", "cu", "cms"])
def test_a_slow_worker_holds_up_one_shard_and_changes_nothing(sketch, tmp_path, cli, one_stalls):
    reads = write_reads(path := tmp_path / "in.fa")
    build(path, "one", sketch=sketch, shard_size=4000, vocabulary_sample=900, workers=1)
    scanned = scan("one", path, workers=1)
    one_stalls()
    flags = ("--sketch", sketch, "--shard-size", 4000, "--vocabulary-sample", 900, "--verbose")
    log = cli("build", path, "-o", "two", "--workers", 2, *flags).ok().err
    slow, quick = map(int, re.findall(r"task stage=counting done=(\d+)", log))
    assert 0 < slow <= 4000 < quick == path.stat().st_size - slow
    assert stored_files("two") == stored_files("one")

    listed = list_tokens("two", min_count=1, shard_size=4000, workers=2).to_pydict()
    assert dict(zip(*listed.values(), strict=True)) == Counter(naive.kmers(reads, 21))
    assert scan("two", path, shard_size=4000, workers=2) == scanned
