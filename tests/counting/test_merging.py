"""The CombineFns: any grouping, any order, and a repeat counted once."""

import itertools
import os
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import as_batch, pieces

from sketchbound import SketchboundError
from sketchbound.answers.in_memory import count_in_memory
from sketchbound.answers.stripes import checked_values, finish_stripe
from sketchbound.counting.first_pass import FirstPass
from sketchbound.counting.plan import plan_counting, sample_sizes
from sketchbound.counting.samples import EMPTY
from sketchbound.counting.second_pass import SecondPass
from sketchbound.counting.shard_totals import ShardRecord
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


def in_turn(held):
    return held, 2


def trees(data):
    """Chooses an order for what is held, and how many of the first to merge."""
    return lambda held: (
        [held[at] for at in data.draw(st.permutations(range(len(held))))],
        data.draw(st.integers(2, 4)),
    )


def combine(values, tree):
    """In the order and groups that `tree` chooses, through pickling, as a runner might."""
    scratch = Scratch(os.getcwd())
    fn = combiners.Absorb()
    held = [fn.add_input(fn.create_accumulator(), Item(scratch.save(value))) for value in values]
    while len(held) > 1:
        held, size = tree(held)
        held[:size] = [fn.merge_accumulators(pickle.loads(pickle.dumps(held[:size])))]
    return fn.extract_output(held[0]).value.load()


def passes(name, scratch, tasks, tree):
    options = SketchOptions(name, 20_000, warmup=500, vocabulary_sample=300)

    def run(worker, task):
        for shard in task:
            worker.read(shard, pieces(SHARDS[shard], 700), ShardRecord())
        return worker

    samples = [run(FirstPass(sample_sizes(options)), task).result() for task in tasks]
    plan = plan_counting(combine(samples, tree), EMPTY, options)
    counters = [
        run(SecondPass(plan, plan.sketch.filler(Scratch(str(scratch)))), task) for task in tasks
    ]
    return plan, [counter.exact for counter in counters], [dict(c.parts()) for c in counters]


def finish(plan, exacts, parts, tree):
    exact = combine(exacts, tree)
    merged = [combine([own[index] for own in parts], tree) for index in sorted(parts[0])]
    if plan.sketch.takes_census(SketchOptions(memory=5000)):
        censuses = list(itertools.starmap(plan.sketch.census, enumerate(merged)))
        census = combine(censuses, tree)
        plan = plan.with_sketch(plan.sketch.settled(census, SketchOptions(memory=5000), 0.05))
    stripes = [finish_stripe(plan, index, part) for index, part in enumerate(merged)]
    checked_values(plan, exact, stripes)
    return [bytes(stripe.parquet) for stripe in stripes], exact.counts.tolist()


def tables(name, scratch, tasks, tree):
    return finish(*passes(name, scratch, tasks, tree), tree)


@pytest.mark.parametrize(
    ("name", "inline"), [("cms", 1 << 20), ("cms", 0), ("cs", 0), ("cu", 0), ("packed", 0)]
)
def test_any_grouping_gives_the_same_tables(name, inline, tmp_path, monkeypatch):
    monkeypatch.setattr(linear, "INLINE_BYTES", inline)
    expected = tables(name, tmp_path, [range(12)], in_turn)

    @settings(max_examples=5)
    @given(st.permutations(range(12)), st.sampled_from([2, 3, 5, 12]), st.data())
    def check(order, workers, data):
        tasks = [order[task::workers] for task in range(workers)]
        assert tables(name, tmp_path, tasks, trees(data)) == expected

    check()


@pytest.mark.parametrize("name", ["packed", "cms", "cu"])
def test_a_shard_processed_twice_is_never_counted_twice(name, tmp_path):
    tasks, outcomes = [range(4), range(4, 8), range(8, 12)], []
    expected = tables(name, tmp_path, tasks, in_turn)

    @settings(max_examples=12)
    @given(st.sampled_from(tasks), st.data())
    def check(repeated, data):
        try:
            outcomes.append(tables(name, tmp_path, [repeated, *tasks], trees(data)))
        except SketchboundError as error:
            assert "twice" in str(error)
        else:
            assert outcomes[-1] == expected

    check()
    assert outcomes


@pytest.mark.parametrize("name", ["packed", "cms", "cu"])
@pytest.mark.parametrize("lost", ["counts", "tables"])
def test_a_lost_task_fails_the_conservation_check(name, lost, tmp_path):
    plan, exacts, parts = passes(name, tmp_path, [range(6), range(6, 12)], in_turn)
    (exacts if lost == "counts" else parts).pop()
    with pytest.raises(SketchboundError, match="tokens were lost or repeated"):
        finish(plan, exacts, parts, in_turn)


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
