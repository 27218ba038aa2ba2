"""How often each whole number occurs."""

from dataclasses import dataclass, field

import numpy as np

from sketchbound.kernels.arrays import Ints
from sketchbound.kernels.hashindex import BLOCK, flagged
from sketchbound.kernels.intrinsics import LANES
from sketchbound.kernels.jit import kernel

_DIRECT = 1 << 12


@dataclass(frozen=True)
class Frequencies:
    values: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """Ascending."""
    times: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def of(cls, values: Ints) -> "Frequencies":
        """Of numbers that are not negative, and mostly small."""
        times, large = np.zeros(min(_DIRECT, values.size + 2), np.int64), np.empty_like(values)
        large = large[: _tally(values, times, large)]
        distinct, often = np.unique(large, return_counts=True)
        return cls(np.append(np.flatnonzero(times), distinct), np.append(times[times > 0], often))

    @property
    def total(self) -> int:
        return int(self.times.sum())

    def __add__(self, other: "Frequencies") -> "Frequencies":
        values, rows = np.unique(np.append(self.values, other.values), return_inverse=True)
        times = np.zeros(values.size, np.int64)
        np.add.at(times, rows, np.append(self.times, other.times))
        return Frequencies(values[times != 0], times[times != 0])

    def __mul__(self, factor: int) -> "Frequencies":
        return Frequencies(self.values, self.times * factor)

    def at_least(self, least: int) -> "Frequencies":
        first = self.values.searchsorted(least)
        return Frequencies(self.values[first:], self.times[first:])

    def spread(self, size: int) -> Ints:
        """`size` of the numbers, at even steps of rank."""
        ranks = (np.arange(size) + 0.5) * (self.total / max(size, 1))
        return self.values[np.cumsum(self.times).searchsorted(ranks)]


@kernel
def _tally(values: Ints, times: Ints, large: Ints) -> int:
    """Returns how many were too large for `times`. Ones, the commonest, are only counted."""
    count = ones = 0
    flags, rows = np.empty(BLOCK + LANES, np.uint8), np.empty(BLOCK, np.int64)
    for start in range(0, values.size, BLOCK):
        block = values[start : start + BLOCK]
        for i in range(block.size):
            flags[i] = block[i] != 1
        others = flagged(flags, block.size, 0, rows, 0)
        ones += block.size - others
        for i in range(others):
            value = block[rows[i]]
            if value < times.size:
                times[value] += 1
            else:
                large[count] = value
                count += 1
    times[1] = ones
    return count
