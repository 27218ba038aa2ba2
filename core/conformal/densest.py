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
    """One side of a unimodal density, as steps that never rise away from the mode. Step i ends at
    `distances[i]` from the mode, and has the height `densities[i]`."""

    distances: Ints
    densities: Floats

    def reach(self, cutoffs: Floats) -> Ints:
        """Return how far from the mode the density stays at or above each of `cutoffs`."""
        return np.append(0, self.distances)[np.searchsorted(-self.densities, -cutoffs, "right")]

    @property
    def masses(self) -> Floats:
        return self.densities * np.diff(self.distances, prepend=0)


def _side(distances: Ints, masses: Floats, tail: float, scale: int) -> _Side:
    """Fit a falling density to `masses` at `distances` from the mode, by isotonic regression."""
    from scipy.optimize import isotonic_regression

    # The sample's extremes are not the distribution's: leave a little mass beyond them.
    last = distances[-1] if distances.size else 0
    distances = np.append(distances, last + np.array([1, 4]) * (1 + scale // 3))
    masses = np.append(masses, np.array([0.3, 0.1]) * tail)
    gaps = np.diff(distances, prepend=0)
    return _Side(distances, isotonic_regression(masses / gaps, weights=gaps, increasing=False).x)


def _unimodal(histogram: CountMasses) -> tuple[int, _Side, _Side]:
    """Return a mode, and Grenander's estimate of the density below it and above it.

    The mode is the likeliest count within the shortest interval that holds half of the mass.
    """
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
    """Fit nested intervals, each of the counts whose density given U reaches a cutoff.

    The cutoffs are the same for every U; or with `by_mass`, they give every U the same masses.
    """
    model = Conditional(training.points)
    lower, upper = [], []
    for value in model.knots.tolist():
        mode, below, above = _unimodal(model.at(value))
        cutoffs = _DENSITIES
        if by_mass:
            densities = np.concatenate((below.densities, above.densities))
            order = np.argsort(densities)
            outside = np.cumsum(np.concatenate((below.masses, above.masses))[order])
            cutoffs = np.append(densities[order], 2)[outside.searchsorted(1 - _MASSES)]
        lower.append(mode - below.reach(cutoffs))
        upper.append(mode + above.reach(cutoffs))
    return [Family.fitted(model.knots, np.array(lower), np.array(upper))]


def densest(training: Training) -> list[Family]:
    """Fit highest-density intervals with one cutoff for all values of U. If the estimated densities
    were the true ones, that would give the least mean length for its marginal coverage."""
    return _family(training, by_mass=False)


def histogram(training: Training) -> list[Family]:
    """Fit the paper's conditional histograms: at each U, the shortest interval of a given mass."""
    return _family(training, by_mass=True)
