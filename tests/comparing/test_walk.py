"""The walk against a slow twin, and its statistics on random hashes."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchbound.comparing.overlap import GRID, Pairs, Walk
from sketchbound.comparing.quality import absent_kmers, solid_kmers
from sketchbound.comparing.shares import Vocabulary, Walked
from sketchbound.kernels.histogram import Frequencies
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.packed.cell_order import CellReader, packed_columns
from sketchbound.sketches.packed.sketch import PackedSketch
from sketchbound.sketches.packed.stripe_file import encode_cells
from sketchbound.sketches.stored import StoredTable


def cells_of(layout, hashes, counts):
    columns, rows = np.unique(packed_columns(layout, layout.locators(hashes)), return_inverse=True)
    return columns, np.bincount(rows, counts, columns.size).astype(np.int64)


def walk(asker, own, other, theirs, pieces=1):
    columns, counts = cells_of(other, *theirs)

    def load(stripe):
        wanted = other.columns_of(stripe)
        rows = slice(*columns.searchsorted((wanted.start, wanted.stop)))
        return encode_cells(columns[rows], counts[rows]).to_pybytes()

    table = StoredTable(PackedSketch(other, {}), load, {"floor": np.ones(1, np.int64)})
    reader, asker = CellReader(table, other.beside(asker)), asker.beside(other)
    walker, cells = Walk(asker, reader), cells_of(asker, *own)
    for at in range(pieces):
        walker.add(at * asker.width // pieces, (at + 1) * asker.width // pieces, *cells)
    return walker.result(0)


def ranges_of(layout):
    """Each column's band, and its range of that band's hashes."""
    edges = layout.band_edges.tolist()
    for band in range(layout.bands):
        size = edges[band + 1] - edges[band]
        yield from ((band, Fraction(at, size), Fraction(at + 1, size)) for at in range(size))


@settings(max_examples=60)
@given(st.data())
def test_a_cell_finds_the_sum_of_those_that_it_overlaps(data):
    slices = sorted(data.draw(st.lists(st.sampled_from([1, 2, 8]), min_size=2, max_size=2)))
    sizes = [data.draw(st.sampled_from([1, 4, 16, 7, 11])) for _ in slices]
    other, asker = (
        Layout(1, size * count, count, min(count, 2))
        for size, count in zip(sizes, slices, strict=True)
    )
    random = np.random.default_rng(data.draw(st.integers(0, 1000)))
    own, theirs = (
        (random.integers(0, 2**64, size, np.uint64), random.choice([1, 2, 600], size))
        for size in random.integers(1, 30, 2)
    )
    found = walk(asker, own, other, theirs, data.draw(st.integers(1, 5)))

    their_ranges = list(ranges_of(other))
    held = [(their_ranges[at], n) for at, n in zip(*cells_of(other, *theirs), strict=True)]
    sums = [
        sum(n for (b, lo, hi), n in held if b == band % other.bands and lo < high and low < hi)
        for band, low, high in ranges_of(asker)
    ]
    pairs = Counter((n, sums[at]) for at, n in zip(*cells_of(asker, *own), strict=True))
    assert dict(zip(map(tuple, found.pairs.counts), found.pairs.times, strict=True)) == pairs
    assert found.found.tolist() == np.bincount(np.minimum(sums, GRID), None, GRID + 1)[1:].tolist()


@pytest.mark.parametrize(
    ("asker", "other"),
    [
        (Layout(1, 1 << 43, 2048, 8, nested=True), Layout(1, 256 * 3_000_001, 256, 4)),
        (Layout(1, 1 << 40, 256, 2), Layout(1, 1 << 39, 1024, 1024, nested=True)),
        (Layout(1, 1 << 41, 512, 2, nested=True), Layout(1, 4 * 90_000_001, 4, 1)),
        (Layout(1, 512 * 777_777, 512, 2), Layout(1, 1 << 41, 512, 2, nested=True)),
        (Layout(1, 1 << 44, 4096, 4, nested=True), Layout(1, 1 << 42, 2048, 2, nested=True)),
        (Layout(1, 1_000_000_007, 256, 2), Layout(1, 999_999_937, 64, 8)),
    ],
)
def test_a_shared_token_is_always_found(asker, other):
    both = np.random.default_rng(0).integers(0, 2**64, 20_000, np.uint64), np.ones(20_000)
    assert walk(asker, both, other, both, 3).pairs.counts[:, 1].min() == 1


def simulated(seed, only_own, shared, only_theirs, asker, other):
    """Also the true joint spectrum."""
    counts = np.random.default_rng(0).geometric(0.4, (only_own + shared + only_theirs, 2))
    counts[:only_own, 1] = counts[only_own + shared :, 0] = 0
    hashes = np.random.default_rng(seed).integers(0, 2**64, len(counts), np.uint64)
    own, theirs = ((hashes[each > 0], each[each > 0]) for each in counts.T)
    sides = (Vocabulary.seen(Frequencies.of(each[1]), 1 << 60) for each in (own, theirs))
    return Walked(walk(asker, own, other, theirs), asker.width, *sides), counts


@pytest.mark.parametrize("sizes", [(20_000, 0, 20_000), (8000, 12_000, 8000), (0, 20_000, 0)])
def test_the_intervals_hold_in_crowded_tables_that_do_not_nest(sizes):
    """Of 60 intervals at 95%, fewer than 51 hold once in 1,400 times."""
    asker, other = Layout(1, 8 * 90_001, 8, 1), Layout(1, 4 * 100_003, 4, 2)
    held, truth, rows = Counter(), Counter(), []
    for seed in range(60):
        walked, counts = simulated(seed, *sizes, asker, other)
        shared, (found, _) = walked.shared(0.05), solid_kmers(walked, 3, 0.05)
        held["shared"] += shared.lower <= sizes[1] <= shared.upper
        held["solid"] += (
            found.lower <= ((counts[:, 0] > 0) & (counts[:, 1] >= 3)).sum() <= found.upper
        )
        assert shared.upper - shared.lower < 250
        truth = truth or Counter(map(tuple, counts.tolist()))
        joint = zip(*walked.joint(0.05).to_pydict().values(), strict=True)
        rows += [(low <= truth[x, y] <= high, truth[x, y]) for x, y, _, low, high in joint]
    assert min(held.values()) >= 51
    is_held, tokens = np.array(rows).T
    assert min(is_held[tokens > 100].mean(), is_held.mean()) >= 0.93


@pytest.mark.parametrize("copies", [[1] * 2000, [1] * 200 + [5000] * 21, [], [3] * 7])
def test_hidden_kmers_are_bounded_whatever_their_copies(copies):
    random, copies, rate, held = np.random.default_rng(0), np.array(copies, np.int64), 0.02, 0
    for _ in range(200):
        seen = copies[random.random(copies.size) > rate]
        pairs = Pairs() + Pairs(np.column_stack((seen, 0 * seen)), np.ones_like(seen))
        found = absent_kmers(int(seen.sum()), 10**7, pairs, rate, 0.05)
        held += found.lower <= copies.sum() <= found.upper
        assert found.upper - found.lower <= 4 * math.sqrt(4 * rate * (copies**2).sum()) + 3 * max(
            copies, default=1
        )
    assert held >= 190
