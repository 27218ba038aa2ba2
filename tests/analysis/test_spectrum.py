"""The spectrum where tokens share places, against naive counts."""

import functools
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import as_batch, write_zipf

import sketchbound
from sketchbound.analysis.spectrum import _from_table, describe_distinct, spectrum
from sketchbound.answers.in_memory import count_in_memory
from sketchbound.kernels.histogram import Frequencies
from sketchbound.merging.exact import Known, add_known
from sketchbound.pipelines import build, merge
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.packed.collisions import even_width_of, unmixed
from sketchbound.sketches.packed.sketch import PackedSketch
from sketchbound.sketches.stored import StoredTable, Warmup

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")

# As long n-grams are: nearly all seen once, so that their sums swamp the next rows.
COUNTS = np.repeat([1, 2, 3, 4, 5, 40], [300_000, 2000, 300, 100, 50, 20])
ROWS = (1, 2, 3, 4, 5, "all")
SETTINGS = {
    "one build": (1, {"error_rate": 1 / 256}),
    "one build at 10%": (1, {"error_rate": 0.1}),
    "20 parts": (20, {"sketch": "packed", "width": 16_000_000}),
    "20 parts at 10%": (20, {"sketch": "packed", "width": 2_870_000}),
}


@pytest.fixture(autouse=True)
def few_slices(monkeypatch):
    """A part's time goes with its slices."""
    monkeypatch.setattr("sketchbound.sketches.packed.sketch._USUAL_SLICES", 4)


@functools.cache
def corpus():
    tokens = np.random.default_rng(0).permutation(np.repeat(np.arange(COUNTS.size), COUNTS))
    counts = Counter(tokens.tolist())
    return tokens, Counter(counts.values()) | Counter({"all": len(counts)})


def summed(parts):
    """What `merge` does with parts of one width, without their files."""
    addends = []
    for part in parts:
        table, rows = part.table, np.flatnonzero(part.warmup_counts)
        warmup = Warmup(part.tracked.hashes[rows], part.warmup_counts[rows], part.counts[rows])
        sketch = PackedSketch(table.layout, {})
        addends.append(StoredTable(sketch, table.load, table.contents.arrays(), warmup))
    sketch, none = PackedSketch.for_sum(addends), np.zeros(0, np.uint64)
    stripes = [sketch.adder(addends)(at, none) for at in range(sketch.layout.stripes)]
    return sketch.table(lambda at: stripes[at].parquet, sketch.contents(stripes))


def counted_in(setting, seed):
    parts, options = SETTINGS[setting]
    options = SketchOptions(warmup=500, vocabulary_sample=500, seed=seed, **options)
    each = [
        count_in_memory(as_batch(own, seed), options) for own in np.array_split(corpus()[0], parts)
    ]
    if parts == 1:
        return each[0]
    known = add_known(lambda: map(Known.of, each), options)
    kept = {name: getattr(known, name) for name in ("tracked", "counts", "vocabulary_fraction")}
    return replace(each[0], table=summed(each), tokens=corpus()[0].size, merged=True, **kept)


def bounds_of(table):
    facts = table.schema.metadata
    found = {row["count"]: (row["lower"], row["upper"]) for row in table.to_pylist()}
    return found | {"all": (int(facts[b"distinct_lower"]), int(facts[b"distinct_upper"]))}


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.slow
def test_the_bounds_hold_for_each_of_the_first_counts(setting):
    """At 0.95, fewer than 14 of 20 has probability 0.00004: 0.001 for all 24 checks together."""
    truth, held = corpus()[1], Counter()
    for seed in range(20):
        counted = counted_in(setting, seed)
        bounds = bounds_of(spectrum(counted, 0.05))
        for row in ROWS:
            lower, upper = bounds[row]
            held[row] += lower <= truth[row] <= upper
            assert upper - lower < 1200  # four standard errors of the widest row are 1,050
    assert min(held.values()) >= 14, held
    assert (counted.error_rate > 0.09) == ("10%" in setting)


def thrown(counts, even_width, seed):
    at = np.random.default_rng(seed).integers(0, even_width, counts.size)
    return Frequencies.of(np.bincount(np.unique(at, return_inverse=True)[1], counts).astype(int))


def test_the_transform_agrees_with_the_series_of_the_logarithm():
    seen, even_width = (
        thrown(np.minimum(np.random.default_rng(0).zipf(1.5, 3000), 30), 9000, 0),
        9000,
    )
    cells = np.bincount(seen.values, seen.times)
    series = np.zeros(cells.size)
    for count in range(1, cells.size):
        mixed = sum(part * series[part] * cells[count - part] for part in range(1, count)) / count
        series[count] = (cells[count] - mixed) / (even_width - seen.total)
    assert unmixed(seen, even_width)[0] == pytest.approx(
        even_width * series[seen.values].clip(0), abs=1e-3
    )


def test_8_billion_singletons_leave_no_higher_counts():
    even_width, load = 1 << 43, 8e9 / (1 << 43)
    times = np.rint(even_width * np.exp(-load) * load ** np.arange(1, 5) / [1, 2, 6, 24]).astype(
        int
    )
    estimate, lower, upper = _from_table(Frequencies(np.arange(1, 5), times), even_width, 0.05)
    assert estimate == pytest.approx([8e9, 0, 0, 0, 8e9], abs=3)
    assert lower[1:4].tolist() == [0, 0, 0]
    assert upper[0] - lower[0] < 20_000


def test_a_count_beyond_the_transform_keeps_its_row():
    seen = Frequencies(np.array([1, 1 << 40]), np.array([1000, 3]))
    assert [each[1] for each in _from_table(seen, 1 << 32, 0.05)] == [3, 3, 3]
    estimate, lower, upper = (each[1] for each in _from_table(seen, 10_000, 0.05))
    assert lower < estimate == 3 < upper


def test_uneven_columns_count_as_fewer_places():
    columns = np.array([700, 701])
    chances = [np.bincount(np.arange(1024) * width // 1024) / 2048 for width in columns]
    assert even_width_of(columns, 1024) == round(1 / sum(each @ each for each in chances)) < 1300


def test_sizing_sees_tokens_and_not_cells():
    counted = counted_in("20 parts at 10%", 0)
    counts = counted.table.sketched_counts
    assert counted.table.contents.cells.times[1] > 10_000
    assert counts.times[:2] == pytest.approx([300_000, 2000], abs=1000)


def test_only_a_complete_count_is_called_exact(cli):
    Path("text").write_text(" ".join(f"w{number}" for number in range(1000)))
    assert "distinct  1,000" in cli("build", "text", "-o", "all").ok().err
    flags = ["--vocabulary-sample", 999, "--error-rate", "1/256"]
    assert "about 1,000" in cli("build", "text", "-o", "out", *flags).ok().err
    assert cli("spectrum", "out").ok().err == "1,000 distinct tokens, with 95% confidence.\n"
    table = sketchbound.open("out").spectrum(alpha=1e-6)
    assert describe_distinct(table).startswith("About 1,000 distinct tokens: 1,000 to 1,00")


def test_a_histogram_from_a_sample_says_so(cli):
    truth, samples = Counter(), {"lines": True, "warmup": 300, "vocabulary_sample": 300}
    for name, size in (("a", 9000), ("b", 3000)):
        truth += write_zipf(Path(f"{name}.txt"), size, seed=size)
        build(f"{name}.txt", name, error_rate=1 / 256, **samples)
        build(f"{name}.txt", f"narrow-{name}", sketch="packed", width=35_000, **samples)
    assert merge(["a", "b"], "layers").info()["layers"] == 2
    assert "scaled up from a sample of" in cli("spectrum", "layers", "--histo", "-q").ok().err

    assert merge(["narrow-a", "narrow-b"], "one").info()["error_rate"] > 0.08
    outcome = cli("spectrum", "one", "--histo", "-q").ok()
    rows = dict(map(int, line.split()) for line in outcome.out.splitlines())
    assert (outcome.err, min(rows.values())) == ("", 1)
    assert rows[1] == pytest.approx(Counter(truth.values())[1], rel=0.03)
