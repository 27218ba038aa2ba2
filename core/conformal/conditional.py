"""The distribution of the true count Y given the sketch value U, learned from neighbours in U."""

from dataclasses import dataclass

import numpy as np

from sketchbound.conformal.evidence import Points
from sketchbound.conformal.family import extend, spread
from sketchbound.kernels.arrays import Floats, Ints

_KNOTS = 450
_REPEATED_KNOTS = 150
_DISCOUNT = 0.8
_SMALL = 8


@dataclass(frozen=True)
class CountMasses:
    """An estimated distribution of Y at one value of U: `counts[i]` has probability `masses[i]`."""

    counts: Ints
    """The possible counts, in ascending order."""
    masses: Floats
    neighbours: int
    """The number of distinct training tokens that the estimate rests on."""


class Conditional:
    """A nearest-neighbour estimate of the distribution of Y given U.

    It mixes the tokens seen at a value with the tokens near it, moved to that value. A token that
    was drawn many times will be drawn again, and its own count is then the best guess. The mass
    left for unseen tokens follows the number of tokens drawn once, as in Good-Turing estimation.
    """

    def __init__(self, points: Points) -> None:
        _, firsts, draws = np.unique(points.tokens, return_index=True, return_counts=True)
        order = np.lexsort((points.counts[firsts], points.values[firsts]))
        self._values, self._counts = points.values[firsts][order], points.counts[firsts][order]
        self._draws = draws[order]
        self._window = max(12, int(1.5 * np.sqrt(order.size)))
        often = np.argsort(-self._draws, kind="stable")[:_REPEATED_KNOTS]
        repeated = self._values[often[self._draws[often] > 1]]
        self.knots: Ints = np.unique(
            np.concatenate((spread(self._values, _KNOTS), repeated - 1, repeated, repeated + 1))
        )

    def at(self, value: int) -> CountMasses:
        low, high = self._values.searchsorted((value, value + 1))
        near = np.arange(max(0, low - self._window), min(self._values.size, high + self._window))
        distances = np.abs(self._values[near] - value)
        reach = np.partition(distances, min(self._window, near.size - 1))[
            min(self._window, near.size - 1)
        ]
        start, end = self._values.searchsorted((value - reach, value + reach + 1))
        values, counts = self._values[start:end], self._counts[start:end]

        # A count that is most of its value moves with the value; one lost in noise stays, unless
        # the value is so much larger that noise cannot explain it.
        moves = (2 * counts > values) | (value > 2 * np.abs(values) + _SMALL)
        moved = np.where(moves, counts + (value - values), counts)
        once = np.count_nonzero(self._draws[start:end] == 1)
        unseen = (once + 1) / (2 * reach + 1)
        seen = np.where(self._draws[low:high] > 1, self._draws[low:high] - _DISCOUNT, 0)
        weights = np.full(moved.size, unseen / moved.size)
        weights[low - start : high - start] += seen
        support, rows = np.unique(np.maximum(moved, 0), return_inverse=True)
        return CountMasses(support, np.bincount(rows, weights) / weights.sum(), moved.size)


def median_curve(points: Points) -> tuple[Ints, Ints]:
    """Return the knots and heights of the estimated median of Y given U. The median is the estimate
    with the least mean absolute error."""
    model = Conditional(points)
    medians = []
    for value in model.knots.tolist():
        histogram = model.at(value)
        medians.append(histogram.counts[np.cumsum(histogram.masses).searchsorted(0.5)])
    return extend(model.knots, np.array(medians))
