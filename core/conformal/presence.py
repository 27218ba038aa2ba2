"""P-values that a token's count is below a threshold, and calls that hold their error rate."""

from collections.abc import Mapping

import numpy as np

from sketchbound.conformal.evidence import Evidence, Readings
from sketchbound.kernels.arrays import Floats, Ints

_NEAR = 200


def _tail(sample: Ints, values: Ints) -> Floats:
    """The conformal p-value of each of `values`, against a sorted sample."""
    return (1 + sample.size - sample.searchsorted(values)) / (1 + sample.size)


class PValues:
    """A token's value is at most its count plus what it would read if it were absent. That holds
    for every sketch but the learned one and a user's own, which are also held against the sampled
    tokens just below the threshold."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._probes = evidence, np.sort(evidence.probe_values)

    def below(self, readings: Readings, least: Ints) -> Floats:
        """For each token, against its count being below that row's `least`."""
        sketch, values = self._evidence.sketch, readings.found
        if collisions := sketch.collisions:
            # A count below the floor adds nothing to its cell.
            excess = values - np.where(least > collisions.floor, least - 1, 0)
            cells = collisions.cells
            at_least = np.append(np.cumsum(cells.times[::-1])[::-1], 0)[
                cells.values.searchsorted(excess)
            ]
            chance = np.minimum(at_least * collisions.chance + collisions.hidden, 1)
            found = np.where((excess > 0) & (values >= collisions.floor), chance, 1.0)
        else:
            found = _tail(self._probes, values - least + 1)
            if not sketch.error_adds:
                found = np.maximum(found, self._against_sample(values, int(least.max(initial=0))))
        return np.where(least > 0, found, 0.0)

    def _against_sample(self, values: Ints, least: int) -> Floats:
        counts = self._evidence.counts
        rows = np.flatnonzero((counts > 0) & (counts < least))
        if least <= 1:
            return np.zeros(values.size)
        start = min(least // 2, np.sort(counts[rows])[-_NEAR:].min(initial=least))
        return _tail(np.sort(self._evidence.values[rows[counts[rows] >= start]]), values)


def discovery_threshold(p_values: Mapping[float, int], alpha: float) -> float:
    """Benjamini and Hochberg's: call the p-values up to this. Given how often each occurs."""
    ordered = sorted(p_values)
    ranks, total = np.cumsum([p_values[each] for each in ordered]), sum(p_values.values())
    passing = [
        each for each, rank in zip(ordered, ranks, strict=True) if each * total <= alpha * rank
    ]
    return max(passing, default=-1.0)
