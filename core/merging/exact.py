"""The exact counts that a merge keeps: no more than one build would, and all known to every part.

A part knows the tokens that it tracks. It also knows that any other token is absent, if its hash
is small enough for the vocabulary sample. A merged table holds every occurrence, the parts'
warm-ups included, so it answers for any token whose exact count is let go.

Only `cu` keeps all of the vocabulary sample that the parts know. Its error depends on the count,
so it is calibrated in each range of counts. A build fills the middle ranges from its warm-up,
which a merge does not have: with a thinned sample they were covered less than was promised.
"""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.answers.counted import CountedCorpus
from sketchbound.counting.plan import Tracked
from sketchbound.counting.warmup import most_needed
from sketchbound.kernels.arrays import Array, Flags, Hashes, Ints
from sketchbound.kernels.strings import take_strings
from sketchbound.settings.options import SketchOptions

_ROUNDING = 1 << 12
"""The sample's threshold is stored as a float, which may be this much too high."""
_NO_HASHES, _NO_ROWS = np.zeros(0, np.uint64), np.zeros(0, np.int64)


@dataclass(frozen=True)
class Known:
    """The exact counts of a part, or of a sum of parts."""

    tracked: Tracked
    counts: Ints
    vocabulary_fraction: float
    frequent: Ints
    """The rows of `tracked` that stand for the frequent tokens. For a build, they are the tokens of
    its warm-up."""

    @classmethod
    def of(cls, counted: CountedCorpus, frequent: Ints | None = None) -> "Known":
        """Take a result's exact counts. If a merged result does not name its `frequent` rows, all
        its tokens that occur are taken as frequent."""
        if frequent is None:
            frequent = np.flatnonzero(counted.counts if counted.merged else counted.warmup_counts)
        return cls(counted.tracked, counted.counts, counted.vocabulary_fraction, frequent)


def add_known(parts: Callable[[], Iterable[Known]], options: SketchOptions) -> Known:
    """Return the exact counts that the sum of the parts keeps.

    `parts` is called twice, once to choose the tokens and once to add up their counts, so that only
    one part is held at a time.
    """
    most_sampled = sys.maxsize if options.sketch == "cu" else options.vocabulary_sample
    choice = _Choice(most_sampled, most_needed(options))
    for part in parts():
        choice.add(part)
    hashes = _union(choice.vocabulary, choice.frequent, choice.queries)
    counts, spelled, tokens = np.zeros(hashes.size, np.int64), np.zeros(hashes.size, np.bool_), []
    spelled_rows = []
    for part in parts():
        _, rows, own = np.intersect1d(hashes, part.tracked.hashes, True, return_indices=True)
        counts[rows] += part.counts[own]
        spelled_rows.append(rows[~spelled[rows]])
        tokens.append(take_strings(part.tracked.tokens, own[~spelled[rows]]))
        spelled[rows] = True

    in_vocabulary, in_queries = (
        np.isin(hashes, some, True) for some in (choice.vocabulary, choice.queries)
    )
    frequent = hashes.searchsorted(choice.frequent)
    frequent = frequent[_largest(counts[frequent], choice.most_frequent)]
    kept = _union(np.flatnonzero(in_vocabulary | in_queries), frequent)
    tracked = Tracked(
        hashes[kept],
        take_strings(pa.concat_arrays(tokens), np.argsort(np.concatenate(spelled_rows))[kept]),
        in_vocabulary[kept],
        in_queries[kept],
        _NO_ROWS,
        _NO_ROWS.astype(np.int8),
    )
    return Known(tracked, counts[kept], choice.fraction, kept.searchsorted(frequent))


class _Choice:
    """Chooses the hashes to keep, part by part.

    The vocabulary sample is the one that a build of everything would take. The frequent tokens
    are those in all of the parts' warm-ups, where a part that knows every token has no say. If no
    part has one, they are those with the highest counts. The queries are kept if all parts have
    the same, since the common tokens of two query sets are a fair sample of neither.
    """

    def __init__(self, most_sampled: int, most_frequent: int) -> None:
        self._most_sampled, self.most_frequent = most_sampled, most_frequent
        self.vocabulary, self.fraction = _NO_HASHES, 1.0
        self._common: Hashes | None = None
        self._leaders, self._leader_counts = _NO_HASHES, _NO_ROWS
        self._queries: Hashes | None = None

    @property
    def frequent(self) -> Hashes:
        return self._leaders if self._common is None else self._common

    @property
    def queries(self) -> Hashes:
        return _NO_HASHES if self._queries is None else self._queries

    def add(self, part: Known) -> None:
        hashes = part.tracked.hashes
        self._add_vocabulary(hashes[part.counts > 0], part.vocabulary_fraction)
        if part.vocabulary_fraction < 1:
            own = hashes[part.frequent]
            self._common = own if self._common is None else np.intersect1d(self._common, own, True)
        elif self._common is None:
            self._add_leaders(hashes[part.counts > 0], part.counts[part.counts > 0])
        asked = hashes[part.tracked.in_queries]
        is_shared = self._queries is None or np.array_equal(self._queries, asked)
        self._queries = asked if is_shared else _NO_HASHES

    def _add_vocabulary(self, present: Hashes, fraction: float) -> None:
        self.fraction = min(self.fraction, fraction)
        both = _union(self.vocabulary, present[_would_be_sampled(present, self.fraction)])
        if both.size > self._most_sampled:
            first_left_out = float(both[self._most_sampled]) / 2**64
            self.fraction = min(self.fraction, first_left_out, 1 - 2**-53)
        self.vocabulary = both[_would_be_sampled(both, self.fraction)]

    def _add_leaders(self, hashes: Hashes, counts: Ints) -> None:
        """Update the tokens with the highest counts so far.

        A token that was let go and comes back has too low a count here. That affects only the
        choice: `add_known` adds up the counts of the chosen tokens anew.
        """
        both = _union(self._leaders, hashes)
        totals = np.zeros(both.size, np.int64)
        totals[both.searchsorted(hashes)] = counts
        totals[both.searchsorted(self._leaders)] += self._leader_counts
        rows = _largest(totals, self.most_frequent)
        self._leaders, self._leader_counts = both[rows], totals[rows]


def _union(*ascending: Array) -> Array:
    """Return the union of sorted arrays, many times faster than `np.union1d`, which hashes them."""
    both = np.sort(np.concatenate(ascending), kind="stable")
    is_new: Flags = np.append(True, both[1:] != both[:-1])[: both.size]
    return both[is_new]


def _would_be_sampled(hashes: Hashes, fraction: float) -> Flags:
    """Return which hashes are surely in a vocabulary sample that takes this `fraction` of all."""
    if fraction == 1:
        return np.ones(hashes.size, np.bool_)
    return hashes < np.uint64(max(0, int(fraction * 2**64) - _ROUNDING))


def _largest(counts: Ints, most: int) -> Ints:
    """Return the rows of the `most` largest counts, in ascending order of row."""
    return np.sort(np.argsort(-counts, kind="stable")[:most])
