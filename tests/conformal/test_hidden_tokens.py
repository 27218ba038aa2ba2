"""Tokens that are few beside the others, and so do not show in a mean.

Coverage is 0.96 or more by design. A check that pools 1,000 tokens then falls below 0.94 for one
choice of seeds in 1,000; those that pool fewer have more to spare, or a lower bar.
"""

import cases
import numpy as np
import pytest

from sketchbound.answers.in_memory import count_in_memory
from sketchbound.conformal.calibration import calibrate, split_for
from sketchbound.conformal.evidence import Readings
from sketchbound.conformal.guarantees import _narrow_ranges
from sketchbound.conformal.methods import METHODS
from sketchbound.settings.options import IntervalOptions, SketchOptions
from sketchbound.sketches.kinds import BUILDERS


@pytest.fixture(scope="module")
def element():
    return cases.element(60_000, 120)


def coverage(case, seeds, intervals=None, **options):
    runs = [case.covered(case.counted(seed, **options), **intervals or {}) for seed in range(seeds)]
    return np.concatenate(runs).mean()


@pytest.mark.parametrize("sketch", ["cu", "cms", "packed"])
def test_counts_above_the_rest(element, sketch):
    size = {} if sketch == "packed" else {"width": element.counts.size // 100}
    assert (
        coverage(element, 10, sketch=sketch, warmup=3000, vocabulary_sample=10_000, **size) >= 0.94
    )


@pytest.mark.parametrize("sketch", ["cu", "cms"])
def test_no_method_cuts_them_off(element, sketch):
    counted = element.counted(
        0, sketch=sketch, width=element.counts.size // 100, warmup=3000, vocabulary_sample=10_000
    )
    assert [
        method for method in METHODS if element.covered(counted, method=method).mean() < 0.87
    ] == []


@pytest.mark.parametrize("sketch", ["cu", "cms", "packed"])
def test_tokens_that_come_in_bursts(sketch):
    options = {"sketch": sketch, "memory": 400 << 10, "warmup": 10_000, "vocabulary_sample": 20_000}
    assert coverage(cases.bursts(40_000), 2, **options) >= 0.94


@pytest.mark.parametrize("sketch", ["cu", "cms", "packed"])
def test_the_shoulder_of_a_bunch_of_counts(sketch):
    size = {} if sketch == "packed" else {"width": 3200}
    assert (
        coverage(cases.shoulder(), 4, sketch=sketch, warmup=2000, vocabulary_sample=2000, **size)
        >= 0.94
    )


@pytest.mark.parametrize("guarantee", ["marginal", "vocabulary", "distinct"])
def test_beyond_the_values_seen_the_upper_end_is_the_sketchs(guarantee):
    counted = cases.zipf().counted(0, sketch="cms", width=300, warmup=5000, vocabulary_sample=2000)
    values = counted.values.max() + np.array([1, 500])
    for method in METHODS:
        rule = calibrate(
            counted.evidence, IntervalOptions(guarantee=guarantee, method=method, batch=10)
        )
        assert rule.apply(Readings(values)).upper.tolist() == values.tolist()


@pytest.mark.parametrize("sketch", ["cu", "cms", "cs", "packed"])
@pytest.mark.parametrize("alpha", [0.05, 0.02])
def test_every_default_tells_0_from_1_in_every_seed(sketch, alpha):
    case = cases.Case(np.arange(30_000), np.ones(30_000, bool))
    for seed in range(4):
        options = SketchOptions(sketch, vocabulary_sample=10_000, seed=seed)
        counted = count_in_memory(case.vocabulary(seed), options, alpha=alpha)
        bounds = calibrate(counted.evidence, IntervalOptions(alpha)).apply(
            Readings(np.array([0, 1]))
        )
        assert (bounds.lower.tolist(), bounds.upper.tolist()) == ([0, 1], [0, 1])
        assert (counted.probe_values != 0).mean() < 0.6 * alpha


@pytest.mark.parametrize("name", ["cu", "cs"])
def test_the_default_limit_leaves_no_corpus_on_the_edge(name):
    kind = BUILDERS[name]
    for distinct in np.geomspace(1e5, 1e8, 300):
        width = kind.layout_for(SketchOptions(name), distinct, 0.05).width
        assert not 0.04 < kind.collision_rate(distinct / width, 3) < 0.065
        assert 12 * width <= kind.needs(SketchOptions(name), distinct).table


@pytest.mark.parametrize("sketch", ["cu", "cms", "cs"])
def test_a_token_that_is_probably_absent_is_estimated_at_0(sketch):
    case = cases.Case(np.append(np.arange(30_000), np.repeat(np.arange(200), 50)), None)
    counted = case.counted(0, sketch=sketch, width=10_000, vocabulary_sample=5000)
    rule = calibrate(counted.evidence, IntervalOptions())
    estimates = counted.answer(case.vocabulary(0, 5000), rule, False).estimate
    assert (estimates[-5000:] > 0).mean() < 0.06
    assert np.median(estimates[:200]) == pytest.approx(51, abs=2)


def test_only_tokens_like_the_queries_calibrate_a_range_that_has_enough_of_them():
    evidence = (
        cases.zipf()
        .counted(0, sketch="cu", width=800, warmup=5000, vocabulary_sample=5000)
        .evidence
    )
    points = split_for(evidence, IntervalOptions()).calibration
    assert not evidence.in_warmup[points.tokens[points.counts == 1]].any()
    assert evidence.in_warmup[points.tokens[points.counts > 100]].sum() > 10


def test_a_count_that_many_tokens_have_does_not_swallow_the_few_above_it():
    counts = np.repeat([1, 2, 3, 9, 50], [2000, 140, 60, 200, 110])
    assert _narrow_ranges(counts, 300).tolist() == [0, 1, 2]
