"""P-values for the hypothesis that a token's count is below a threshold, and calls that control the
false discovery rate."""

from collections.abc import Mapping

import numpy as np

from sketchbound.conformal.evidence import Evidence, Readings
from sketchbound.kernels.arrays import Floats, Ints

_NEAR = 200


def _tail(sample: Ints, values: Ints) -> Floats:
    """Return the conformal p-value of each of `values` against a sorted sample of size n: (1 + the
    number in the sample that are at least as large) / (n + 1)."""
    return (1 + sample.size - sample.searchsorted(values)) / (1 + sample.size)


class PValues:
    """P-values for the hypothesis Y < C, which a large U speaks against.

    U is at most Y plus what the token would read if it were absent. So the p-value is the chance
    that an absent token reads U - C + 1 or more, from the cells' histogram or from the probes. The
    inequality can fail for the learned sketch and a user's own. Their p-value is the larger of that
    one and one against the sampled tokens with counts just below C, which is not a proof.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._probes = evidence, np.sort(evidence.probe_values)

    def below(self, readings: Readings, least: Ints) -> Floats:
        """Return each token's p-value for the hypothesis that its Y is below its own `least`."""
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
        """Return the conformal p-value of each of `values` against the tracked tokens whose Y is
        just below `least`: from half of it up, or from lower if that is needed to have _NEAR
        tokens."""
        counts = self._evidence.counts
        rows = np.flatnonzero((counts > 0) & (counts < least))
        if least <= 1:
            return np.zeros(values.size)
        start = min(least // 2, np.sort(counts[rows])[-_NEAR:].min(initial=least))
        return _tail(np.sort(self._evidence.values[rows[counts[rows] >= start]]), values)


def discovery_threshold(p_values: Mapping[float, int], alpha: float) -> float:
    """Return Benjamini and Hochberg's threshold: the largest p-value to call, or -1 to call none.

    `p_values` maps each p-value to the number of hypotheses that have it.
    """
    ordered = sorted(p_values)
    ranks, total = np.cumsum([p_values[each] for each in ordered]), sum(p_values.values())
    passing = [
        each for each, rank in zip(ordered, ranks, strict=True) if each * total <= alpha * rank
    ]
    return max(passing, default=-1.0)
