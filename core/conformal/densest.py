"""Intervals that take the likeliest counts first, given the sketch value."""

from dataclasses import dataclass

import numpy as np

from sketchbound.conformal.conditional import Conditional, CountMasses
from sketchbound.conformal.evidence import Training
from sketchbound.conformal.family import Family
from sketchbound.kernels.arrays import Floats, Ints

_DENSITIES = np.geomspace(1, 1e-9, 700)
_MASSES = 1 - np.geomspace(1, 1e-4, 400)


@dataclass(frozen=True)
class _Side:
    """Steps away from the mode, with a density that never rises."""

    distances: Ints
    densities: Floats

    def reach(self, thresholds: Floats) -> Ints:
        return np.append(0, self.distances)[np.searchsorted(-self.densities, -thresholds, "right")]

    @property
    def masses(self) -> Floats:
        return self.densities * np.diff(self.distances, prepend=0)


def _side(distances: Ints, masses: Floats, tail: float, scale: int) -> _Side:
    from scipy.optimize import isotonic_regression

    # The sample's extremes are not the distribution's: leave a little mass beyond them.
    last = distances[-1] if distances.size else 0
    distances = np.append(distances, last + np.array([1, 4]) * (1 + scale // 3))
    masses = np.append(masses, np.array([0.3, 0.1]) * tail)
    gaps = np.diff(distances, prepend=0)
    return _Side(distances, isotonic_regression(masses / gaps, weights=gaps, increasing=False).x)


def _unimodal(histogram: CountMasses) -> tuple[int, _Side, _Side]:
    """Grenander's estimate, about the heaviest count of the shortest half."""
    counts, masses = histogram.counts, histogram.masses
    through = np.cumsum(masses)
    ends = through.searchsorted(through - masses + 0.5)
    starts = np.flatnonzero(ends < counts.size)
    first = starts[np.argmin(counts[ends[starts]] - counts[starts])]
    peak = first + int(np.argmax(masses[first : ends[first] + 1]))
    mode, scale = int(counts[peak]), int(counts[-1] - counts[0])
    tail = min(masses.min(), 1 / histogram.neighbours)
    below = _side(mode - counts[:peak][::-1], masses[:peak][::-1], tail, scale)
    return mode, below, _side(counts[peak + 1 :] - mode, masses[peak + 1 :], tail, scale)


def _family(training: Training, by_mass: bool) -> list[Family]:
    model = Conditional(training.points)
    lower, upper = [], []
    for value in model.knots.tolist():
        mode, below, above = _unimodal(model.at(value))
        thresholds = _DENSITIES
        if by_mass:
            densities = np.concatenate((below.densities, above.densities))
            order = np.argsort(densities)
            outside = np.cumsum(np.concatenate((below.masses, above.masses))[order])
            thresholds = np.append(densities[order], 2)[outside.searchsorted(1 - _MASSES)]
        lower.append(mode - below.reach(thresholds))
        upper.append(mode + above.reach(thresholds))
    return [Family.fitted(model.knots, np.array(lower), np.array(upper))]


def densest(training: Training) -> list[Family]:
    """One density threshold for all values, which makes the mean length least."""
    return _family(training, by_mass=False)


def histogram(training: Training) -> list[Family]:
    """The paper's conditional histograms: at each value, the shortest interval of a given mass."""
    return _family(training, by_mass=True)
