"""The exact counts that survive a merge: those that every part knows.

A part knows the tokens that it tracks. It also knows that any other token is absent, if its hash
is small enough for the vocabulary sample.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.answers.counted import CountedCorpus
from sketchbound.counting.plan import Tracked
from sketchbound.kernels.arrays import Flags, Hashes, Ints
from sketchbound.kernels.strings import take_strings

_ROUNDING = 1 << 12
"""The sample's threshold is stored as a float, which may be this much too high."""


def _would_be_sampled(hashes: Hashes, fraction: float) -> Flags:
    if fraction == 1:
        return np.ones(hashes.size, np.bool_)
    return hashes < np.uint64(max(0, int(fraction * 2**64) - _ROUNDING))


@dataclass(frozen=True)
class Known:
    tracked: Tracked
    counts: Ints
    vocabulary_fraction: float

    @classmethod
    def of(cls, counted: CountedCorpus) -> "Known":
        return cls(counted.tracked, counted.counts, counted.vocabulary_fraction)

    def plus(self, other: "Known") -> "Known":
        both = (self.tracked, other.tracked)
        hashes, firsts = np.unique(np.concatenate([one.hashes for one in both]), return_index=True)
        counts, known = np.zeros(hashes.size, np.int64), np.ones(hashes.size, np.bool_)
        in_queries = np.zeros((2, hashes.size), np.bool_)
        for part, asked in zip((self, other), in_queries, strict=True):
            rows = hashes.searchsorted(part.tracked.hashes)
            knows = _would_be_sampled(hashes, part.vocabulary_fraction)
            knows[rows], asked[rows] = True, part.tracked.in_queries
            counts[rows] += part.counts
            known &= knows
        fraction = min(self.vocabulary_fraction, other.vocabulary_fraction)
        nothing = np.zeros(0, np.int64)
        tracked = Tracked(
            hashes[known],
            take_strings(pa.concat_arrays([one.tokens for one in both]), firsts[known]),
            (_would_be_sampled(hashes, fraction) & (counts > 0))[known],
            # Of two query sets, the common tokens are a fair sample of neither.
            in_queries[0, known] & np.array_equal(*in_queries),
            nothing,
            nothing.astype(np.int8),
        )
        return Known(tracked, counts[known], fraction)
