"""The packed table against a twin in plain Python, written from docs/format.md."""

import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
import twins
from support import strings

from sketchbound.analysis.spectrum import _from_table, spectrum
from sketchbound.answers.in_memory import count_in_memory
from sketchbound.conformal.calibration import calibrate, is_conformal
from sketchbound.conformal.evidence import Collisions, Readings, SketchFacts
from sketchbound.conformal.proved import error_bound, proved_rule
from sketchbound.files.folder import parse_table
from sketchbound.files.scratch import Scratch
from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import derive, random_keys
from sketchbound.kernels.histogram import Frequencies, Histogram
from sketchbound.kernels.radix_sort import radix_sorted
from sketchbound.settings.options import METHODS, IntervalOptions, SketchOptions
from sketchbound.sketches import router
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.packed import spill, stripe_totals, width_and_floor
from sketchbound.sketches.packed.coded_cells import CodedCells, CountCode, lay_out
from sketchbound.sketches.packed.sketch import PackedSketch
from sketchbound.sketches.packed.spill import Spill, StripeSpills
from sketchbound.sketches.packed.stripe_file import encode_cells
from sketchbound.sketches.packed.width_and_floor import Census


def blank(hashes):
    return Batch(np.asarray(hashes, np.uint64), None)


def stored_cells(parquets):
    table = pa.concat_tables(map(parse_table, parquets)).to_pydict()
    assert table["column"] == sorted(set(table["column"]))
    return dict(zip(table["column"], table["count"], strict=True))


def awkward_hashes(rng, size):
    """Skewed, with addresses at both ends of their range, and some that share one."""
    pool = [rng.getrandbits(64) for _ in range(size // 3 + 1)]
    pool += [0, 1, 2**32 - 1, 2**64 - 1, 2**63, 2**63 + 2**32 - 1, pool[0] ^ 2**60]
    return rng.choices(pool, [1 / (1 + rng.randrange(len(pool))) for _ in pool], k=size)


@pytest.mark.parametrize("seed", range(55))
def test_any_sharding_spilling_and_merging_gives_the_naive_table(seed, tmp_path, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr(spill, "SPILL_WORDS", rng.choice([40, 3000, 1 << 22]))
    monkeypatch.setattr(spill, "_MOST_TOKENS", rng.choice([150, 2**32 - 1]))
    monkeypatch.setattr(stripe_totals, "WINDOW", rng.choice([100, 3000, 1 << 22]))
    monkeypatch.setattr(router, "_PER_SLICE", rng.choice([20, 100]))
    slices = rng.choice([1, 2, 16])
    width = rng.choice([slices, 1000, 77_777, slices << 29])
    layout = Layout(1, width, slices, rng.choice([1, slices, max(1, slices // 4)]))
    options = SketchOptions(width=width, min_count=rng.choice([1, 1, 2, 7]))
    hashes = awkward_hashes(rng, rng.choice([1, 50, 6000]))
    sketch, tasks = PackedSketch(layout, {}, rng.choice([1, 100, 5000])), rng.randint(1, 5)
    sketch.repeats = 100 if seed < 40 else 1  # with a table in each task, and without

    parts = []
    for task in range(tasks):
        filler = sketch.filler(Scratch(str(tmp_path)))
        for some in np.array_split(np.array(hashes[task::tasks], np.uint64), 3):
            filler.add(blank(some), np.zeros(0, np.int64))
        parts += filler.parts(frozenset([task]))
    rng.shuffle(parts)
    merged, census = [StripeSpills() for _ in range(layout.stripes)], Census()
    for index, part in parts + parts[:2]:  # a runner may deliver some twice
        merged[index].absorb(part)
    for index, part in enumerate(merged):
        census.absorb(sketch.census(index, part))
    sketch = sketch.settled(census, options, 0.05)
    asked = np.array([*set(hashes), *(rng.getrandbits(64) for _ in range(300))], np.uint64)
    groups = [asked[layout.stripes_at(asked) == index] for index in range(layout.stripes)]
    stripes = [
        sketch.finish(index, merged[index], 0, some, np.zeros(some.size, np.int64))
        for index, some in enumerate(groups)
    ]

    truth, floor = Counter(hashes), options.min_count
    cells = twins.packed_cells(truth, layout, floor)
    assert stored_cells(stripe.parquet for stripe in stripes) == cells
    assert sum(stripe.tokens for stripe in stripes) == len(hashes)
    table = sketch.table(lambda index: stripes[index].parquet, sketch.contents(stripes))
    for some, stripe in zip(groups, stripes, strict=True):
        values = [max(cells[twins.packed_column(one, layout)], floor - 1) for one in some.tolist()]
        assert stripe.values.tolist() == table.read(blank(some)).values.tolist() == values
        assert all(value >= truth[one] for one, value in zip(some.tolist(), values, strict=True))


def coded(layout, columns, counts):
    cells = Frequencies.of(counts)
    code = CountCode.for_cells(cells)
    sizes = (0, layout.width, cells.total, code.extra_bits(cells))
    table = CodedCells(layout, code, lay_out(code, *(np.array([size]) for size in sizes)))
    return table, [
        (columns[at : at + 999], counts[at : at + 999]) for at in range(0, columns.size, 999)
    ]


@pytest.mark.parametrize("seed", range(12))
def test_the_code_in_memory_gives_back_every_count(seed):
    """Also where cells bunch together, and counts are past 2^32."""
    rng, layout = np.random.default_rng(seed), Layout(1, 1 << 16, 1, 1)
    columns = np.unique(rng.integers(0, rng.choice([300, 1 << 16]), rng.choice([1, 700, 200_000])))
    counts = np.minimum(rng.zipf(rng.choice([1.05, 2.5]), columns.size), 2**52) + rng.choice(
        [0, 40]
    )
    table, batches = coded(layout, columns, counts)
    expected = np.zeros(layout.width, np.int64)
    expected[columns] = counts
    places, words = np.arange(layout.width, dtype=np.uint64) << 16, table.encode(0, batches)
    table.read_stripe(0, words, places, np.array([0, layout.width]))
    assert (places == expected).all()
    assert words.nbytes <= table.sizes[0] + 64


@pytest.mark.parametrize("change", [(0, 1000), (1 << 20, 0), (-5, 0)])
def test_cells_that_are_not_those_listed_are_refused_within_bounds(change):
    table, [(columns, counts)] = coded(
        Layout(1, 9000, 1, 1), np.arange(500) * 9, np.arange(500) % 4 + 1
    )
    for batches in ([(columns + change[0], counts + change[1])], [(columns, counts)] * 3):
        with pytest.raises(ValueError, match="not those that the result lists"):
            table.encode(0, batches)


@pytest.mark.parametrize("dtype", [np.uint32, np.uint64])
@pytest.mark.parametrize("size", [0, 1, 5000])
def test_the_radix_sort(dtype, size):
    values = np.random.default_rng(size).integers(
        0, np.iinfo(dtype).max, size, dtype, endpoint=True
    )
    expected = sorted(values.tolist(), key=lambda value: value >> (8 * values.itemsize - 32))
    assert radix_sorted(values, np.empty(size + 3, dtype)).tolist() == expected


def test_a_histogram_in_pieces_of_small_and_large_numbers():
    pieces, histogram = [[1] * 9, [], [4095, 4096, 0, 2**40, 4096], [3], [4097, 1]], Histogram()
    for piece in pieces:
        histogram.add(np.array(piece, np.int64))
    found = histogram.result()
    expected = sorted(Counter(value for piece in pieces for value in piece).items())
    assert list(zip(found.values.tolist(), found.times.tolist(), strict=True)) == expected


def test_counts_add_up_past_32_bits(tmp_path):
    (tmp_path / "run").write_bytes(np.array([7, 2**32 - 1, 7], np.uint32).tobytes())
    [cells] = stripe_totals.slice_cells(
        [Spill(str(tmp_path / "run"), np.array([0, 1, 3]))] * 3, range(1), Workspace()
    )
    assert (cells.addresses.tolist(), cells.counts.tolist()) == ([7], [3 * 2**32])


ZIPF = np.minimum(np.random.default_rng(0).zipf(2.0, 60_000), 3000)


def counted_zipf(seed=0, alpha=0.05, **options):
    hashes = random_keys(derive(seed), ZIPF.size)
    corpus = Batch.of(hashes, strings([""] * ZIPF.size)).take(np.repeat(np.arange(ZIPF.size), ZIPF))
    chosen = SketchOptions(warmup=2000, vocabulary_sample=2000, seed=seed, **options)
    return count_in_memory(corpus, chosen, alpha=alpha), blank(hashes)


def answered(counted, batch, **options):
    """Whether each row that is not exact is covered, its length, and its true count."""
    answers = counted.answer(batch, calibrate(counted.evidence, IntervalOptions(**options)), True)
    rows = ~answers.exact
    covered = (answers.lower <= ZIPF) & (answers.upper >= ZIPF)
    return covered[rows], (answers.upper - answers.lower + 1)[rows], ZIPF[rows]


def stored_size(counted):
    return sum(len(counted.table.load(index)) for index in range(counted.table.layout.stripes))


@pytest.mark.parametrize(
    ("rate", "alpha", "expected"), [(None, 0.05, 1 / 256), (0.02, 0.05, 0.02), (None, 0.003, 0.002)]
)
def test_the_width_follows_the_error_rate(rate, alpha, expected):
    counted, batch = counted_zipf(alpha=alpha, error_rate=rate, memory=1 << 30)
    assert 0.96 * expected < counted.facts.collisions.rate <= expected
    covered, lengths, _ = answered(counted, batch, alpha=alpha)
    assert lengths.max() == 1
    assert 1 - covered.mean() == pytest.approx(
        expected, abs=6 * (2 * expected / covered.size) ** 0.5
    )


@pytest.mark.parametrize(
    ("bits", "floor", "length"), [(40, 1, 1), (11.5, 1, 1), (5.5, 2, 1.7), (1, 12, 11.9)]
)
def test_a_limit_is_kept_and_used(bits, floor, length):
    memory = int(bits * ZIPF.size / 8)
    counted, batch = counted_zipf(memory=memory)
    used = max(counted.table.memory, stored_size(counted))
    assert (0.9 * memory if bits < 13 else 0) < used <= memory
    assert floor / 1.3 <= counted.facts.floor <= floor
    assert answered(counted, batch)[1].mean() <= length


def test_a_table_that_comes_out_too_large_is_made_again(monkeypatch):
    honest = width_and_floor.TableSizer.size
    monkeypatch.setattr(
        width_and_floor.TableSizer, "size", lambda *given: int(0.8 * honest(*given))
    )
    counted, batch = counted_zipf(memory=90_000)
    assert 80_000 < stored_size(counted) <= 90_000
    assert answered(counted, batch)[0].mean() > 0.95


def test_a_floor_is_applied_before_the_table_is_narrowed():
    counted, _ = counted_zipf(min_count=50, width=3000)
    assert (
        counted.table.contents.cells.values @ counted.table.contents.cells.times
        <= ZIPF[ZIPF >= 50].sum()
    )


@pytest.mark.parametrize(("width", "floor"), [(40, 1), (300, 1), (40, 5), (600, 5)])
def test_the_interval_holds_for_each_fixed_token(width, floor):
    """Exactly: with the others fixed, a token of each count is put in every column in turn."""
    others = np.bincount(
        np.random.default_rng(width).integers(0, width, 60), ZIPF[:60] * (ZIPF[:60] >= floor), width
    ).astype(np.int64)
    for count in (0, 4, 5, 500):
        missed = 0
        for column in range(width):
            cells = others.copy()
            cells[column] += count * (count >= floor)
            collisions = Collisions(Frequencies.of(cells[cells > 0]), 1 / width, floor, 0)
            facts = SketchFacts("packed", True, True, 1, width, 10**6, None, collisions)
            bounds = proved_rule(facts, 0.1).apply(
                Readings(np.array([max(cells[column], floor - 1)]))
            )
            assert bounds.upper[0] >= count
            missed += bounds.lower[0] > count
        assert missed <= 0.1 * width
        assert missed or width == 600 or count < 500


def test_dropped_counts_at_a_tokens_own_address_are_allowed_for():
    cells = Frequencies(np.array([10]), np.array([4]))
    bounds = [
        error_bound(Collisions(cells, 0.01, 3, hidden), 0.05) for hidden in (0.005, 0.02, 0.5)
    ]
    assert bounds == [0, 2, 2]


@pytest.mark.parametrize("floor", [1, 4])
def test_every_method_works_and_robust_holds_the_proved_interval(floor):
    counted, batch = counted_zipf(min_count=floor, error_rate=0.1)
    proved = answered(counted, batch)[0]
    for method in METHODS:
        covered, _, counts = answered(counted, batch, method=method)
        if is_conformal(IntervalOptions(method=method)):
            assert (covered >= proved).all()
        else:
            assert covered[counts < floor].mean() > 0.85 if floor > 1 else covered.mean() > 0.85


def test_the_spectrum_is_of_the_whole_table_with_the_warmup_and_below_the_floor():
    counted, _ = counted_zipf(min_count=9)
    rows = spectrum(counted, 0.05).to_pydict()
    assert dict(zip(rows["count"], rows["distinct"], strict=True)) == Counter(ZIPF.tolist())
    assert counted.distinct == ZIPF.size


def test_the_spectrum_allows_for_tokens_that_share_an_address():
    """Of 100 seeds at 0.95, fewer than 86 has probability 0.0001."""
    truth, held, places = Counter(ZIPF.tolist()) | {0: ZIPF.size}, Counter(), 1 << 22
    for seed in range(100):
        at = np.unique(
            np.random.default_rng(seed).integers(0, places, ZIPF.size), return_inverse=True
        )[1]
        seen = Frequencies.of(np.bincount(at, ZIPF).astype(np.int64))
        _, lower, upper = _from_table(seen, places, 0.05)
        for count, row in ((1, 0), (2, 1), (3, 2), (20, 19), (0, -1)):
            held[count] += lower[row] <= truth[count] <= upper[row] < lower[row] + 250
        held["as seen"] += seen.times[0] == truth[1]
    assert held.pop("as seen") == 0
    assert min(held.values()) >= 86


@pytest.mark.parametrize("length", [1, 2, 5, 30, 100])
def test_the_size_advised_for_a_length_leads_to_no_longer_a_one(length):
    """Counts like those of many genomes, whose size hardly changes from floor to floor."""
    rng = np.random.default_rng(0)
    counts = np.append(900 - rng.zipf(1.4, 60_000) % 800, np.minimum(rng.zipf(1.7, 60_000), 500))
    sizer = width_and_floor.TableSizer(
        Census(Frequencies.of(counts), frozenset([0])), Layout(1, 1, 1, 1), 0.05
    )
    assert sizer.lengths(sizer.within(sizer.size_for_length(length), 1 / 256, None))[0] <= length


@pytest.mark.parametrize("floor", [1, 3])
def test_the_foreseen_size_holds_in_any_order_of_the_cells(floor):
    counts = np.minimum(np.random.default_rng(0).zipf(2.2, 300_000), 5000)
    sizer = width_and_floor.TableSizer(
        Census(Frequencies.of(counts), frozenset([0])), Layout(1, 1, 1, 1), 0.05
    )
    shape, sizes = sizer.for_rate(floor, 1 / 30), []
    for seed in range(12):
        kept = counts[counts >= floor]
        places = np.random.default_rng(seed).integers(0, shape.width, kept.size)
        columns, rows = np.unique(places, return_inverse=True)
        sizes.append(len(encode_cells(columns, np.bincount(rows, kept).astype(np.int64))))
    assert max(sizes) <= sizer.size(shape) < 1.12 * min(sizes)
