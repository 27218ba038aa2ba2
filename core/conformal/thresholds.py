"""The conformal step itself: from nested families and calibration points to a rule."""

import math

import numpy as np

from sketchbound.conformal.evidence import Points, Training
from sketchbound.conformal.family import FAR, Family
from sketchbound.conformal.quantile import conformal_quantile
from sketchbound.conformal.rule import TableRule
from sketchbound.kernels.arrays import Ints


def ranges_of(points: Points, range_starts: Ints) -> Ints:
    """Return the index of the range that each point's count lies in."""
    return range_starts.searchsorted(points.counts, "right") - 1


def conformalise(
    families: list[Family], points: Points, training: Training, widest: bool = False
) -> TableRule:
    """Return the rule whose threshold in each range of counts is the conformal quantile of the
    scores of that range's `points`.

    With `widest`, every range gets the largest of those thresholds, as in the paper. The rule's
    estimate is U, which the caller replaces.
    """
    starts, sketch = training.range_starts, training.sketch
    ranges, alpha = ranges_of(points, starts), training.alpha / len(families)
    ends = []
    for family in families:
        scores = family.scores(points)
        thresholds = [
            conformal_quantile(scores[ranges == each], alpha) for each in range(starts.size)
        ]
        if widest:
            largest = max(thresholds, key=lambda at: math.inf if at is None else at)
            thresholds = [largest] * starts.size
        ends.append([family.at(threshold) for threshold in thresholds])
    lower, upper = np.transpose(ends, (2, 0, 3, 1))
    identity = np.array([-FAR, FAR])
    return TableRule(
        families[0].knots,
        lower.max(axis=0),
        upper.min(axis=0),
        starts,
        identity,
        identity,
        sketch.sketched,
        sketch.never_underestimates,
    )
