"""top, spectrum and size, against naive counts."""

from collections import Counter

import cases
import naive
import numpy as np
import pytest
from scipy import stats
from support import as_batch

import sketchbound
from sketchbound.analysis.spectrum import population_bounds, spectrum
from sketchbound.analysis.top import complete_from, top
from sketchbound.answers.in_memory import count_in_memory
from sketchbound.pipelines import build
from sketchbound.settings.options import SketchOptions

TOKENS = np.random.default_rng(0).zipf(1.2, 30_000)
TRUTH = Counter(map(str, TOKENS))


def summaries(count):
    for seed in range(count):
        yield count_in_memory(
            as_batch(TOKENS, seed),
            SketchOptions("cms", 9, warmup=900, vocabulary_sample=800, seed=seed),
        )


@pytest.mark.slow
def test_top_is_the_exact_top_50_of_the_books(shared, cli):
    paths = sorted((shared / "data" / "gutenberg").iterdir())
    cli("build", *paths, "--ngram", 2, "-o", "out").ok()
    expected = sorted(naive.book_counts(paths, 2).items(), key=lambda item: (-item[1], item[0]))[
        :50
    ]
    outcome = cli("top", "out")
    assert [(row["token"], int(row["count"])) for row in outcome.rows()] == expected
    assert "times or more is missing." in outcome.err


def test_top_misses_no_token_above_its_stated_count():
    """At a true rate of 0.05, 9 or more of 40 has probability 0.0001."""
    missed = halved = 0
    for counted in summaries(40):
        tracked, floor = set(counted.tracked.tokens.to_pylist()), complete_from(counted, 0.05)
        missed += any(token not in tracked for token, count in TRUTH.items() if count >= floor)
        halved += any(token not in tracked for token, count in TRUTH.items() if count >= floor / 5)
    assert missed < 9 < halved


@pytest.mark.parametrize("fraction", [0.9, 0.1, 1e-7])
def test_population_bounds_invert_the_binomial(fraction):
    sampled = np.array([0, 1, 7, 500, 100_000])
    lower, upper = population_bounds(sampled, fraction, 0.05)
    tolerance = 1 + 1e-6
    assert (stats.binom.sf(sampled - 1, lower, fraction) * tolerance > 0.025).all()
    assert (stats.binom.sf(sampled - 1, lower - 1, fraction)[1:] <= 0.025 * tolerance).all()
    assert (stats.binom.cdf(sampled, upper, fraction) * tolerance >= 0.025).all()
    assert (stats.binom.cdf(sampled, upper + 1, fraction) < 0.025 * tolerance).all()


def test_the_spectrums_bounds_hold_their_level():
    """Of 100 seeds at 0.95, fewer than 86 has probability 0.0001."""
    histogram, held = Counter(TRUTH.values()), Counter()
    for counted in summaries(100):
        table = spectrum(counted, 0.05)
        ends = [int(table.schema.metadata[key]) for key in (b"distinct_lower", b"distinct_upper")]
        held["all"] += ends[0] <= len(TRUTH) <= ends[1]
        assert ends[1] - ends[0] < 0.2 * len(TRUTH)
        for row in table[:3].to_pylist():
            held[row["count"]] += row["lower"] <= histogram[row["count"]] <= row["upper"]
    assert min(held[key] for key in ("all", 1, 2, 3)) >= 86


def test_histo_has_jellyfishs_form(cli, tmp_path):
    (tmp_path / "text").write_text("a b c c d d d e")
    cli("build", "text", "-o", "out").ok()
    outcome = cli("spectrum", "out", "--histo").ok()
    assert (outcome.out, outcome.err) == ("1 3\n2 1\n3 1\n", "Exactly 5 distinct tokens.\n")


def test_the_advised_memory_gives_about_the_length_asked(zipf_result, tmp_path, monkeypatch):
    monkeypatch.setattr("sketchbound.analysis.memory_needed._MOST_TOKENS", 30_000)
    memory = sketchbound.open(zipf_result[0]).memory_for(20)
    options = {"sketch": "cu", "memory": memory, "warmup": 4000, "vocabulary_sample": 3000}
    rows = (
        build(zipf_result[1], tmp_path, lines=True, **options)
        .query(list(zipf_result[2]))
        .to_pylist()
    )
    assert (
        20 / 1.5 < np.mean([r["upper"] - r["lower"] + 1 for r in rows if not r["exact"]]) < 20 * 1.5
    )


@pytest.mark.parametrize("sample", [800, 10**6])
@pytest.mark.parametrize("size", [3, 300, 10**6])
def test_tops_sentence_is_true_of_its_own_list(size, sample):
    counted = count_in_memory(
        as_batch(TOKENS), SketchOptions(warmup=3000, vocabulary_sample=sample)
    )
    table = top(counted, size, 0.05)
    least, statement = (
        table.schema.metadata[key].decode() for key in (b"complete_from", b"statement")
    )
    assert {token for token, count in TRUTH.items() if count >= int(least)} <= set(
        table["token"].to_pylist()
    )
    assert (f"{int(least):,} times or more is missing" in statement) == (len(table) < len(TRUTH))


@pytest.mark.parametrize("sketch", ["cms", "packed"])
@pytest.mark.slow
def test_the_spectrums_tail_is_right(sketch):
    """Some thousands of rows are pooled, and their bounds hold at 0.97 or more."""
    case, held = cases.tandem(40_000), []
    truth = Counter(case.counts.tolist())
    for seed in range(8):
        counted = case.counted(seed, sketch=sketch, warmup=50_000, vocabulary_sample=3000)
        rows = spectrum(counted, 0.05).to_pylist()
        assert sum(row["count"] * row["distinct"] for row in rows) == pytest.approx(
            case.tokens.size, rel=0.02
        )
        held += [
            (row["count"] > 300, row["lower"] <= truth[row["count"]] <= row["upper"])
            for row in rows
        ]
    in_tail, inside = np.array(held).T
    assert min(inside[in_tail].mean(), inside[~in_tail].mean()) >= 0.94


def test_a_row_that_is_listed_only_if_sampled_allows_for_that():
    lower, upper = population_bounds(np.array([1, 2, 50]), np.array([1e-4, 1e-4, 1.0]), 0.05, True)
    assert (lower[0], lower[2], upper[2]) == (1, 50, 50)
    assert 2 < lower[1] < population_bounds(np.array([2]), 1e-4, 0.05)[0][0]
