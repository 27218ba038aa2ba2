"""What a result says of each token of a record: the table's value, or else its exact count."""

from dataclasses import dataclass

import numpy as np

from sketchbound.answers.counted import CountedCorpus
from sketchbound.conformal.evidence import Evidence
from sketchbound.kernels.arrays import Buffer, Flags, Hashes, Ints, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashindex import HashIndex
from sketchbound.kernels.strings import no_strings
from sketchbound.sketches.table import Table

_SURE = Buffer(np.bool_)
_ANSWERS = Buffer(np.int64)


@dataclass(frozen=True)
class Counts:
    """Valid until the next lookup."""

    found: Ints
    """What each token's cells hold, or its exact count."""
    high: Ints
    """The same with what a floor may have dropped."""
    sure: Flags
    """Whether it is exact."""


@dataclass(frozen=True)
class Reference:
    """What records are held against. Threads may share it."""

    index: HashIndex
    counts: Ints
    """The exact ones, of the tokens in `index`."""
    tokens: int
    table: Table | None = None
    """None if every other token is absent."""
    evidence: Evidence | None = None

    @classmethod
    def of(cls, counted: CountedCorpus) -> "Reference":
        rest = () if counted.complete else (counted.table, counted.evidence)
        return cls(counted.index, counted.counts, counted.tokens, *rest)

    def is_direct(self, with_counts: bool) -> bool:
        """Whether `look_up`, or else `finds`, is as quick for each token of a small batch as of a
        large one. If not, it should be given a million tokens or more at a time."""
        return self.table is None or self.table.is_direct(with_counts)

    def look_up(self, hashes: Hashes, space: Workspace) -> Counts:
        sure = space.get(_SURE, hashes.size)
        if self.table is None:
            found = high = space.get(_ANSWERS, hashes.size)
            found[:], sure[:] = 0, True
        else:
            readings = self.table.read(_unspelled(hashes), space)
            found, high, sure[:] = readings.found, readings.values, False
        known, rows = self.index.among(hashes, space)
        sure[known] = True
        found[known] = high[known] = self.counts[rows]
        return Counts(found, high, sure)

    def finds(self, hashes: Hashes, space: Workspace) -> Flags:
        """Whether `look_up` would find anything, told sooner."""
        if self.table is None:
            found = np.zeros(hashes.size, np.bool_)
        else:
            found = self.table.finds(_unspelled(hashes), space)
        known, rows = self.index.among(hashes, space)
        found[known] = self.counts[rows] > 0
        return found


def _unspelled(hashes: Hashes) -> Batch:
    return Batch(hashes, lambda _: no_strings())
