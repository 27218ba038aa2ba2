"""The unit of work between a tokeniser and everything after it."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sketchbound.kernels.arrays import Hashes, Ints, Strings
from sketchbound.kernels.strings import take_strings


@dataclass(frozen=True)
class Batch:
    """Consecutive tokens, as hashes.

    A reader reuses its buffers, so both fields are valid only until it yields the next batch.
    """

    hashes: Hashes
    spell: Callable[[Ints], Strings]
    """The normalised text of the tokens at some indices, at a cost in proportion to those."""

    @classmethod
    def of(cls, hashes: Hashes, tokens: Strings) -> "Batch":
        return cls(hashes, functools.partial(take_strings, tokens))

    def take(self, rows: Ints) -> "Batch":
        return Batch(self.hashes[rows], lambda chosen: self.spell(rows[chosen]))

    def pieces(self, size: int = 1 << 18) -> Iterator["Batch"]:
        for start in range(0, self.hashes.size, size):
            yield self.take(np.arange(start, min(start + size, self.hashes.size)))
