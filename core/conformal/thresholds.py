"""The conformal step itself: from nested families and calibration points to a rule."""

import math

import numpy as np

from sketchbound.conformal.evidence import Points, Training
from sketchbound.conformal.family import FAR, Family
from sketchbound.conformal.quantile import conformal_quantile
from sketchbound.conformal.rule import TableRule
from sketchbound.kernels.arrays import Ints


def ranges_of(points: Points, range_starts: Ints) -> Ints:
    return range_starts.searchsorted(points.counts, "right") - 1


def conformalise(
    families: list[Family], points: Points, training: Training, widest: bool = False
) -> TableRule:
    """Give each range of counts its own threshold, or with `widest` the largest of them all.

    The rule's estimate is the sketch's value.
    """
    starts, sketch = training.range_starts, training.sketch
    ranges, alpha = ranges_of(points, starts), training.alpha / len(families)
    ends = []
    for family in families:
        scores = family.scores(points)
        levels = [conformal_quantile(scores[ranges == each], alpha) for each in range(starts.size)]
        if widest:
            levels = [max(levels, key=lambda at: math.inf if at is None else at)] * starts.size
        ends.append([family.at(level) for level in levels])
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
