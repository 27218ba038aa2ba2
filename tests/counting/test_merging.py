"""The CombineFns: any grouping, any order, and a repeat counted once."""

import itertools
import os
import pickle
import random

import numpy as np
import pytest
from scipy import stats
from support import as_batch, pieces

from sketchbound import SketchboundError
from sketchbound.answers.finishing import checked_values, finish_stripe
from sketchbound.answers.in_memory import count_in_memory
from sketchbound.counting.first_pass import FirstPass
from sketchbound.counting.plan import plan_counting, sample_sizes
from sketchbound.counting.reading import ShardRecord
from sketchbound.counting.samples import EMPTY
from sketchbound.counting.second_pass import SecondPass
from sketchbound.files.scratch import Scratch
from sketchbound.kernels.arrays import Workspace
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.dense import linear, sequential
from sketchbound.transforms import combiners
from sketchbound.transforms.job import Item

SHARDS = pieces(as_batch(np.random.default_rng(0).zipf(1.2, 24_000)), 2000)


@pytest.fixture(autouse=True)
def _values_in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(combiners, "FAN_IN", 2)


def combine(values, rng):
    """In a random order and a random tree, through pickling, as a runner might."""
    scratch = Scratch(os.getcwd())
    fn = combiners.Absorb()
    held = [fn.add_input(fn.create_accumulator(), Item(scratch.save(value))) for value in values]
    while len(held) > 1:
        rng.shuffle(held)
        size = rng.randint(2, 4)
        held[:size] = [fn.merge_accumulators(pickle.loads(pickle.dumps(held[:size])))]
    return fn.extract_output(held[0]).value.load()


def passes(name, scratch, tasks, rng):
    options = SketchOptions(name, 20_000, warmup=500, vocabulary_sample=300)

    def run(worker, task):
        for shard in task:
            worker.read(shard, pieces(SHARDS[shard], 700), ShardRecord())
        return worker

    samples = [run(FirstPass(sample_sizes(options)), task).result() for task in tasks]
    plan = plan_counting(combine(samples, rng), EMPTY, options)
    counters = [
        run(SecondPass(plan, plan.sketch.filler(Scratch(str(scratch)))), task) for task in tasks
    ]
    return plan, [counter.exact for counter in counters], [dict(c.parts()) for c in counters]


def finish(plan, exacts, parts, rng):
    exact = combine(exacts, rng)
    merged = [combine([own[index] for own in parts], rng) for index in sorted(parts[0])]
    if plan.sketch.takes_census:
        censuses = list(itertools.starmap(plan.sketch.census, enumerate(merged)))
        census = combine(censuses, rng)
        plan = plan.with_sketch(plan.sketch.settled(census, SketchOptions(memory=5000), 0.05))
    stripes = [finish_stripe(plan, index, part) for index, part in enumerate(merged)]
    checked_values(plan, exact, stripes)
    return [bytes(stripe.parquet) for stripe in stripes], exact.counts.tolist()


@pytest.mark.parametrize(
    ("name", "inline"), [("cms", 1 << 20), ("cms", 0), ("cs", 0), ("cu", 0), ("packed", 0)]
)
def test_any_grouping_gives_the_same_tables(name, inline, tmp_path, monkeypatch):
    monkeypatch.setattr(linear, "INLINE_BYTES", inline)
    rng = random.Random(0)
    expected = finish(*passes(name, tmp_path, [range(12)], rng), rng)
    for workers in (2, 3, 5, 12):
        order = rng.sample(range(12), 12)
        tasks = [order[task::workers] for task in range(workers)]
        assert finish(*passes(name, tmp_path, tasks, rng), rng) == expected


@pytest.mark.parametrize("name", ["packed", "cms", "cu"])
def test_a_shard_processed_twice_is_never_counted_twice(name, tmp_path):
    rng, tasks = random.Random(0), [range(4), range(4, 8), range(8, 12)]
    expected = finish(*passes(name, tmp_path, tasks, rng), rng)
    outcomes = []
    for _ in range(12):
        try:
            outcomes.append(finish(*passes(name, tmp_path, [*tasks, tasks[1]], rng), rng))
        except SketchboundError as error:
            assert "twice" in str(error)
    assert outcomes == [expected] * len(outcomes) != []


@pytest.mark.parametrize("name", ["packed", "cms", "cu"])
@pytest.mark.parametrize("lost", ["counts", "tables"])
def test_a_lost_task_fails_the_conservation_check(name, lost, tmp_path):
    rng = random.Random(0)
    plan, exacts, parts = passes(name, tmp_path, [range(6), range(6, 12)], rng)
    (exacts if lost == "counts" else parts).pop()
    with pytest.raises(SketchboundError, match="tokens were lost or repeated"):
        finish(plan, exacts, parts, rng)


def test_the_shuffle_makes_a_sorted_corpus_as_good_as_a_random_one(monkeypatch):
    tokens = np.random.default_rng(0).integers(0, 2000, 100_000)
    options = SketchOptions("cu", 500, warmup=0, vocabulary_sample=2000)

    def excess(order):
        counted = count_in_memory(as_batch(order), options)
        return (counted.values - counted.counts).mean()

    in_random_order = excess(tokens)
    assert excess(np.sort(tokens)) < 1.05 * in_random_order
    monkeypatch.setattr(sequential, "shuffled", lambda addresses, *_: addresses)
    assert excess(np.sort(tokens)) > 1.2 * in_random_order


def test_a_slice_larger_than_the_window_loses_nothing(monkeypatch):
    monkeypatch.setattr(sequential, "WINDOW", 200_000)
    counted = count_in_memory(as_batch(np.arange(700_000) % 5), SketchOptions("cu", 1000, warmup=0))
    assert counted.values.tolist() == [140_000] * 5


def test_a_burst_is_spread_over_the_whole_order_of_a_slice_larger_than_the_window(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(sequential, "WINDOW", 5000)
    np.arange(100_000, dtype=np.uint32).tofile(tmp_path / "shard")
    segments = np.column_stack((np.arange(100) * 1000, np.full(100, 1000)))
    windows = sequential._in_random_order(
        [str(tmp_path / "shard")] * 100, segments, np.uint32, np.uint64(1), Workspace()
    )
    order = np.concatenate([window.copy() for window in windows])
    assert sorted(order) == list(range(100_000))
    assert stats.kstest(np.flatnonzero(order < 500) / order.size, "uniform").pvalue > 1e-4
    assert (np.diff(order.astype(int)) == 1).mean() < 0.001
    assert os.listdir(tmp_path) == ["shard"]
