"""Our own method: whichever two-sided family makes the guarantee's intervals shortest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sketchbound.conformal.belt import belt
from sketchbound.conformal.densest import densest
from sketchbound.conformal.evidence import Readings, Training
from sketchbound.conformal.family import Family
from sketchbound.conformal.thresholds import conformalise

_SHORT_ENOUGH = 20
_WORTH_SWITCHING = 0.75


def _trial_length(fit: Callable[[Training], list[Family]], training: Training) -> float:
    """Fitted on half of the training points and calibrated on the rest; the mean is half over
    distinct tokens and half over occurrences."""
    taught, tried = training.points[::2], training.points[1::2]
    rule = conformalise(fit(replace(training, points=taught)), tried, training)
    tokens = tried[tried.counts > 0]
    bounds = rule.apply(Readings(tokens.values))
    weights = 1 / len(tokens) + tokens.counts / tokens.counts.sum()
    return float(np.average(bounds.upper - bounds.lower + 1, weights=weights))


def shortest(training: Training) -> list[Family]:
    """For one population, the likeliest counts. For any mix of tokens, the belt, which treats
    all counts of a range alike; but where counts bunch and collisions dwarf them, as with the
    k-mers of many similar genomes in a crowded sketch, the likeliest counts are far shorter."""
    if not training.any_mix:
        return densest(training)
    if np.count_nonzero(training.points.counts[1::2]) > 1 / training.alpha:
        length = _trial_length(belt, training)
        if length > _SHORT_ENOUGH and _trial_length(densest, training) < _WORTH_SWITCHING * length:
            return densest(training)
    return belt(training)
