"""Histograms of whole numbers: how often each number occurs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sketchbound.kernels.arrays import Ints
from sketchbound.kernels.jit import kernel

_DIRECT = 1 << 12
"""The numbers below this have bins of their own. Larger ones are kept, and sorted at the end."""
_COPIES = 4
"""The number of copies of each bin. They are used in turn, so that repeats of one number need not
wait for each other's increments."""


@dataclass(frozen=True)
class Frequencies:
    """A sparse histogram, in which `values[i]` occurs `times[i]` times."""

    values: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The distinct numbers, in ascending order."""
    times: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def of(cls, values: Ints) -> "Frequencies":
        """Count `values`, which must not be negative. It is quickest if most are small."""
        tally = Histogram()
        tally.add(values)
        return tally.result()

    @property
    def total(self) -> int:
        return int(self.times.sum())

    @classmethod
    def summed(cls, each: "Sequence[Frequencies]") -> "Frequencies":
        """Add up one or more histograms."""
        values, rows = np.unique(np.concatenate([one.values for one in each]), return_inverse=True)
        times = np.zeros(values.size, np.int64)
        np.add.at(times, rows, np.concatenate([one.times for one in each]))
        return cls(values[times != 0], times[times != 0])

    def __add__(self, other: "Frequencies") -> "Frequencies":
        return Frequencies.summed((self, other))

    def __mul__(self, factor: int) -> "Frequencies":
        return Frequencies(self.values, self.times * factor)

    def at_least(self, least: int) -> "Frequencies":
        first = self.values.searchsorted(least)
        return Frequencies(self.values[first:], self.times[first:])

    def spread(self, size: int) -> Ints:
        """Return `size` evenly spaced quantiles of the numbers that were counted."""
        ranks = (np.arange(size) + 0.5) * (self.total / max(size, 1))
        return self.values[np.cumsum(self.times).searchsorted(ranks)]


class Histogram:
    """A histogram that is added to piece by piece, and gives what `Frequencies.of` would."""

    def __init__(self) -> None:
        self._times = np.zeros((_DIRECT + 1, _COPIES), np.int64)
        self._large = [np.zeros(0, np.int64)]

    def add(self, values: Ints) -> None:
        _tally(values, self._times)
        if self._times[_DIRECT].any():
            self._large.append(values[values >= _DIRECT])
            self._times[_DIRECT] = 0

    def result(self) -> Frequencies:
        small = np.flatnonzero(times := self._times.sum(axis=1))
        distinct, often = np.unique(np.concatenate(self._large), return_counts=True)
        return Frequencies(np.append(small, distinct), np.append(times[small], often))


@kernel
def _tally(values: Ints, times: Ints) -> None:
    """Count each value in its row of `times`. The last row counts all values from _DIRECT up."""
    bins = times.reshape(-1)
    for i in range(values.size):
        bins[np.uint64(min(values[i], _DIRECT) * _COPIES + i % _COPIES)] += 1
