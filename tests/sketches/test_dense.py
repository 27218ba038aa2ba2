"""Each sketching kernel against a twin in plain Python, written from docs/format.md."""

from collections import Counter

import numpy as np
import pytest
from support import skewed_hashes, strings
from twins import cells, mix

from sketchbound.files.folder import parse_table
from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.sketches.dense import network
from sketchbound.sketches.dense.counters import Stripe
from sketchbound.sketches.dense.linear import StripeSum
from sketchbound.sketches.dense.sequential import shuffled
from sketchbound.sketches.kinds import BUILDERS
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.router import Router


def fill(name, layout, locators, left_out=()):
    sketch = BUILDERS[name](layout, {})
    sketch.locators = lambda batch: batch.hashes
    stripes = [Stripe(sketch, index) for index in range(layout.stripes)]

    class Direct(Router):
        parts = None

        def make_room(self, slice_index):
            addresses = self.take(slice_index)
            stripes[slice_index // layout.slices_per_stripe].add(slice_index, addresses)

    router = Direct(sketch, None)
    router.add(Batch(locators, lambda rows: None), np.array(left_out, np.int64))
    router.flush()
    return sketch, np.hstack([stripe.counters for stripe in stripes])


@pytest.mark.parametrize("layout", [Layout(3, 50, 1, 1), Layout(1, 37, 2, 1), Layout(4, 203, 8, 4)])
@pytest.mark.parametrize("name", ["cms", "cs", "cu"])
def test_tables_and_values(name, layout):
    hashes, left_out = skewed_hashes(layout.width), [0, 7, 8, 3999]
    table = np.zeros((layout.depth, layout.width), np.int64)
    for hashed in np.delete(hashes, left_out).tolist():
        own = cells(hashed, layout)
        least = min(table[row, column] for row, column, _ in own)
        for row, column, sign in own:
            held = table[row, column]
            table[row, column] = {"cms": held + 1, "cs": held + sign, "cu": max(held, least + 1)}[
                name
            ]
    sketch, counters = fill(name, layout, hashes, left_out)
    assert (counters == table).all()

    truth = Counter(np.delete(hashes, left_out).tolist())
    values = sketch.values(counters, 0, np.array(list(truth), np.uint64))
    for (hashed, count), value in zip(truth.items(), values, strict=True):
        own = cells(hashed, layout)
        if name == "cs":
            assert value == np.floor(np.median([table[row, at] * sign for row, at, sign in own]))
        else:
            assert value == min(table[row, at] for row, at, _ in own) >= count


def test_the_learned_sketch_gives_each_bucket_its_mean():
    hashes = skewed_hashes(0)
    sketch, counters = fill("learned", Layout(3, 4000, 2, 2), hashes)
    truth = Counter(hashes.tolist())
    buckets = {}
    for hashed, count in truth.items():
        buckets.setdefault((hashed >> 32 & 1, (hashed >> 48) * 1000 >> 16), []).append(count)
    for hashed in truth:
        counts = buckets[hashed >> 32 & 1, (hashed >> 48) * 1000 >> 16]
        mean = (sum(counts) + len(counts) // 2) // len(counts)
        assert sketch.values(counters, 0, np.array([hashed], np.uint64)) == mean
    assert not sketch.values(counters, 0, hashes[:200] ^ np.uint64(12345)).any()


def test_the_network_learns_and_matches_its_twin():
    numbers = np.arange(1, 600)
    tokens = strings(map(str, numbers))
    model = network.train(tokens, 1000 // numbers, 0)
    levels = network.levels(model, tokens).astype(int)
    assert levels[:9].min() > levels[100:].max()

    def twin(token):
        edges = [*token[:4].ljust(4, b"\0"), *token[::-1][:4].ljust(4, b"\0")]
        on = [32 * slot + (1 + byte % 31 if byte else 0) for slot, byte in enumerate(edges)]
        weights = model["hidden_weights"].reshape(-1, 16)[[*on, 32 * 8 + min(len(token), 31)]]
        output = (
            np.maximum(weights.sum(axis=0) + model["hidden_biases"], 0) @ model["output_weights"]
        )
        low, high = model["output_range"]
        return (min(max(output, low), high) - low) * 65536 // (high - low + 1)

    others = ["7", "123", "a long token " * 5, "é"]
    assert network.levels(model, strings(others)).tolist() == [twin(t.encode()) for t in others]


def test_a_full_queue_is_delivered_and_nothing_is_lost():
    hashes = np.resize(skewed_hashes(1), 700_000)
    _, counters = fill("cms", Layout(2, 64, 2, 2), hashes, range(0, 700_000, 1000))
    assert counters.sum(axis=1).tolist() == [699_300] * 2


@pytest.mark.parametrize("name", ["cms", "cs", "cu"])
@pytest.mark.parametrize("start", [2**31 - 5, 2**32 - 5])
def test_a_cell_goes_past_32_bits(name, start):
    layout, hashed = Layout(3, 10, 1, 1), mix(1)
    stripe, held = Stripe(BUILDERS[name](layout, {}), 0), np.zeros((3, 10), np.int64)
    for row, column, sign in cells(hashed, layout):
        held[row, column] = start * (sign if name == "cs" else 1)
    stripe.merge(held, start)
    stripe.add(0, np.full(10, hashed, np.uint64).astype(np.uint32))
    assert stripe.values(np.array([hashed], np.uint64)).tolist() == [start + 10]


def test_a_merge_goes_past_32_bits():
    total = StripeSum()
    for shard in range(3):
        total.absorb(StripeSum(frozenset([shard]), np.full((1, 1), 2**31 - 1, np.int32), 2**31 - 1))
    stripe = BUILDERS["cms"](Layout(1, 1, 1, 1), {}).finish(
        0, total, 0, np.zeros(1, np.uint64), None
    )
    stored = parse_table(stripe.parquet)["row_0"][0].as_py()
    assert (stored, stripe.values.item(), stripe.tokens) == (3 * (2**31 - 1),) * 3


@pytest.mark.parametrize("width", [1, 8191, 8192, 50_000, 22_369_621, 2**36])
def test_a_layout_covers_its_width(width):
    layout = Layout.choose(3, width, 12)
    sizes = np.diff(layout.edges)
    assert sizes.sum() == width
    assert min(width, 4096) <= sizes.min() <= sizes.max() <= 2**20
    assert layout.columns_of(layout.stripes - 1).stop == width


@pytest.mark.parametrize("size", [0, 1, 1000, 200_003])
def test_a_shuffle_keeps_every_address(size):
    order = shuffled(np.arange(size, dtype=np.uint32), np.uint64(5), Workspace())
    assert sorted(order) == list(range(size))
    assert size < 2 or abs(np.corrcoef(order, np.arange(size))[0, 1]) < 0.15
