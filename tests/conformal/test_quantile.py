"""The conformal quantile, nested families and the rule, exactly, on small cases."""

import itertools

import numpy as np
import pytest

from sketchbound.conformal.evidence import Points, Readings
from sketchbound.conformal.family import FAR, Family, interpolate
from sketchbound.conformal.quantile import conformal_quantile, points_needed
from sketchbound.conformal.rule import TableRule


@pytest.mark.parametrize(
    ("scores", "alpha", "expected"),
    [
        (range(1, 20), 0.05, 19),
        (range(1, 19), 0.05, None),
        (range(1, 40), 0.05, 38),
        (range(1, 101), 0.05, 96),
        (range(1, 20), 0.1, 18),
        (range(1, 10), 0.7, 3),  # 0.3 * 10 is above 3 in binary
        ([5, 1, 3], 0.5, 3),
        ([2, 2, 2, 9], 0.4, 2),
        ([2, 2, 9, 9], 0.4, 9),
        ([-3], 0.5, -3),
        ([], 0.5, None),
    ],
)
def test_exact_cases(scores, alpha, expected):
    assert conformal_quantile(np.array(scores, np.int64), alpha) == expected


@pytest.mark.parametrize(("alpha", "needed"), [(0.05, 19), (0.01, 99), (0.2, 4), (0.03, 33)])
def test_points_needed_is_the_first_size_with_a_threshold(alpha, needed):
    assert points_needed(alpha) == needed
    assert conformal_quantile(np.arange(needed - 1), alpha) is None
    assert conformal_quantile(np.arange(needed), alpha) == needed - 1


def test_leaving_out_any_one_score_covers_it_often_enough():
    for scores, alpha in itertools.product(itertools.product(range(3), repeat=5), (0.2, 0.35, 0.5)):
        held = [
            score <= conformal_quantile(np.delete(scores, i), alpha)
            for i, score in enumerate(scores)
        ]
        assert np.mean(held) >= 1 - alpha


@pytest.mark.parametrize("levels", [1, 2, 9])
def test_a_score_is_the_first_level_that_covers(levels):
    random = np.random.default_rng(levels)
    knots = np.array([0, 3, 4, 17, 40])
    lower = knots[:, None] - np.cumsum(random.integers(0, 3, (5, levels)), axis=1)
    family = Family.fitted(knots, lower, knots[:, None] + random.integers(0, 6, (5, levels)))
    points = Points(random.integers(-5, 70, 500), random.integers(0, 70, 500), np.arange(500))
    scores = family.scores(points)
    for level in range(0 if levels > 1 else -5, 90):
        low, high = (interpolate(family.knots, end, points.values) for end in family.at(level))
        assert (((low <= points.counts) & (points.counts <= high)) == (scores <= level)).all()


def two_ranges(never_underestimates=True):
    """Counts up to 9 may be 20 below the value; larger counts only 2."""
    knots = np.array([-FAR, FAR])
    lower, upper = knots[:, None] - [20, 2], knots[:, None] - [5, 0]
    return TableRule(
        knots, lower, upper, np.array([0, 10]), knots, knots, 2**40, never_underestimates
    )


def test_the_rule_is_the_hull_of_the_counts_that_pass_their_own_range():
    bounds = two_ranges().apply(Readings(np.array([8, 25, 30, 2**35 + 1])))
    assert bounds.lower.tolist() == [0, 5, 28, 2**35 - 1]
    assert bounds.upper.tolist() == [3, 25, 30, 2**35 + 1]
    assert bounds.estimate.tolist() == [3, 25, 30, 2**35 + 1]


def test_an_interval_is_never_empty():
    bounds = two_ranges(False).apply(Readings(np.array([-7, 3])))
    assert (bounds.lower.tolist(), bounds.upper.tolist()) == ([0, 3], [0, 3])


@pytest.mark.parametrize("largest", [100, 10**9])
def test_a_large_batch_gives_the_same_as_one_at_a_time(largest):
    values = np.random.default_rng(0).integers(0, largest, 400)
    singly = [two_ranges().apply(Readings(values[i : i + 1])).lower.item() for i in range(400)]
    assert two_ranges().apply(Readings(values)).lower.tolist() == singly
