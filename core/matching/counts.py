"""What a result says of each token of a record: its exact count, or else the table's value."""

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
    """What a lookup found for each token. The arrays are valid until the next lookup."""

    found: Ints
    """What each token's cells hold, or its exact count."""
    high: Ints
    """`found`, plus the counts that a floor may have dropped."""
    sure: Flags
    """Whether the token's count is exact."""


@dataclass(frozen=True)
class Reference:
    """The parts of a result that records are looked up in. Threads may share one."""

    index: HashIndex
    """The tracked tokens."""
    counts: Ints
    """The exact counts of the tokens in `index`."""
    tokens: int
    """The number of occurrences in the corpus, which no count can exceed."""
    table: Table | None = None
    """The sketch's table, or None if every token outside `index` is absent."""
    evidence: Evidence | None = None

    @classmethod
    def of(cls, counted: CountedCorpus) -> "Reference":
        rest = () if counted.complete else (counted.table, counted.evidence)
        return cls(counted.index, counted.counts, counted.tokens, *rest)

    def is_direct(self, with_counts: bool) -> bool:
        """Return whether a lookup is as quick for each token in a small batch as in a large one. If
        it is not, it should be given a million tokens or more at a time.

        The lookup is `look_up` if `with_counts` is set, and otherwise `finds`.
        """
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
        """Return whether `look_up` would find a count above 0 for each token. This is quicker."""
        if self.table is None:
            found = np.zeros(hashes.size, np.bool_)
        else:
            found = self.table.finds(_unspelled(hashes), space)
        known, rows = self.index.among(hashes, space)
        found[known] = self.counts[rows] > 0
        return found


def _unspelled(hashes: Hashes) -> Batch:
    """Return a batch of tokens whose spellings are not known."""
    return Batch(hashes, lambda _: no_strings())
