"""Answers that hold, but say less than they seem to, come with a warning."""

import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support import as_batch, write_zipf

import sketchbound
from sketchbound.answers.answerer import Answerer
from sketchbound.answers.in_memory import count_in_memory
from sketchbound.conformal.calibration import calibrate, is_proved
from sketchbound.conformal.rule import error_range_rule
from sketchbound.pipelines import build, merge
from sketchbound.settings.options import IntervalOptions, SketchOptions

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")

SAMPLES = {"lines": True, "warmup": 500, "vocabulary_sample": 1000}
ABSENT = [f"absent {number}" for number in range(50)]
TOKENS = np.random.default_rng(0).zipf(1.3, 20_000)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cautions")
    for seed in (0, 1):
        write_zipf(folder / f"{seed}.txt", 12_000, seed)
        build(folder / f"{seed}.txt", folder / f"floor-{seed}", min_count=3, **SAMPLES)
    build(folder / "0.txt", folder / "packed", error_rate=1 / 256, **SAMPLES)
    build(folder / "0.txt", folder / "cu", sketch="cu", **SAMPLES)
    return folder


def warned(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return " | ".join(str(each.message) for each in caught)


def test_an_alpha_below_the_error_rate_is_named_and_the_remedy_works(results):
    result = sketchbound.open(results / "packed")
    assert warned(result.query, ABSENT) == ""
    message = warned(result.query, ABSENT, alpha=0.001)
    alpha = float(re.search(r"below the sketch's error rate .* --alpha (\S+)", message)[1])
    assert warned(result.query, ABSENT, alpha=alpha) == ""
    for level, is_single in ((0.001, False), (alpha, True)):
        table = result.query(["t1"], alpha=level, exact=False)
        assert table["lower"].equals(table["upper"]) == is_single
    dense = sketchbound.open(results / "cu")
    assert warned(dense.query, ABSENT) == ""
    assert "--sketch packed" in warned(dense.query, ABSENT, alpha=dense.info()["error_rate"] / 2)


def test_a_floor_is_named_where_it_leaves_absence_open(results, cli):
    result = sketchbound.open(results / "floor-0")
    assert warned(result.query, ["t1", "t2"]) == ""
    assert "50 of 51 queries cannot be told" in warned(result.query, ["t1", *ABSENT])
    Path("asked").write_text("\n".join(["t1", *ABSENT]))
    outcome = cli("query", results / "floor-0", "--queries", "asked").ok()
    assert re.search("below 3 .* 50 of 51 queries cannot be told", outcome.err)


def test_floors_that_add_up_are_named(results, tmp_path):
    both = merge([results / "floor-0", results / "floor-1"], tmp_path / "both")
    [message] = both.info()["warnings"]
    assert re.search(r"2 merged parts dropped their low counts.*\[0, 4\]", message)
    assert np.median(both.query(ABSENT)["upper"]) == 4
    assert (
        merge([results / "packed", results / "floor-1"], tmp_path / "one").info()["warnings"] == []
    )


def count_sketch(width, seed=0):
    options = SketchOptions("cs", width, warmup=500, vocabulary_sample=500, seed=seed)
    return count_in_memory(as_batch(TOKENS, seed), options)


@pytest.mark.parametrize(
    ("width", "alpha", "proved"),
    [(3, 0.05, False), (179, 0.05, False), (180, 0.05, True), (180, 0.01, False)],
)
def test_a_count_sketch_claims_its_proof_only_from_its_width(width, alpha, proved):
    answerer, options = Answerer(count_sketch(width), None), IntervalOptions(alpha)
    assert is_proved(answerer.counted.facts, options) == proved
    assert ("any fixed token" in answerer.promise(options)) == proved
    assert any("needs a width of" in each for each in answerer.warnings(options)) != proved
    stored = error_range_rule(answerer.counted.facts, 0, 0, 0)
    answerer.remember(options, stored)
    assert (answerer.rule(options) is stored) == proved


def test_too_narrow_a_count_sketch_holds_what_it_claims_instead():
    """Each build calibrates on hundreds of tokens, so 0.93 is 5 standard errors off."""
    truth = Counter(TOKENS.tolist())
    asked = np.array([*truth, *range(-1000, 0)])
    counts, held = np.array([truth[token] for token in asked.tolist()]), []
    for seed in range(20):
        counted = count_sketch(3, seed)
        rule = calibrate(counted.evidence, IntervalOptions())
        answers = counted.answer(as_batch(asked, seed), rule, True)
        inside = (answers.lower <= counts) & (counts <= answers.upper)
        ranges = (counts == 0, counts == 1, counts > 1)
        held.append([inside[rows & ~answers.exact].mean() for rows in ranges])
    assert np.mean(held, axis=0).min() > 0.93
