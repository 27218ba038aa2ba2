"""Counting the *candidates*, the tokens that may reach a count, in a table that spills when
full."""

import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from sketchbound.answers.counted import CountedCorpus
from sketchbound.files.frames import Frames, frame
from sketchbound.files.scratch import Scratch
from sketchbound.files.sections import SectionWriter
from sketchbound.kernels.arrays import Buffer, Flags, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.intrinsics import prefetch
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import take_strings

MOST_SLOTS = 1 << 23
MOST_TEXT = 1 << 27
"""The most bytes of tokens' spellings that are held before a spill."""
_AHEAD = 16
"""How many tokens ahead a slot is prefetched."""
_SPILLED_AT_ONCE = 1 << 20
_ROWS = Buffer(np.int64)


class CandidateCounter:
    """One task's exact counts of the tokens that may occur `least` times or more in the corpus.

    `expected` is about how many such tokens there are, and sizes the hash table. The counts are
    spilled to scratch, split by hash into `partitions`.
    """

    def __init__(
        self, counted: CountedCorpus, least: int, expected: int, partitions: int, scratch: Scratch
    ) -> None:
        self._counted, self._least, self._partitions = counted, least, partitions
        size = min(1 << max(16, (3 * expected).bit_length()), MOST_SLOTS)
        self._slots = np.zeros((size, 2), np.uint64)  # a hash and its count
        self._met: list[tuple[Hashes, Strings]] = []  # each token in the table, with its spelling
        self._held = self._text = 0
        self._space = Workspace()
        self._spills: dict[int, list[Frames]] = {each: [] for each in range(partitions)}
        self._writer = SectionWriter(scratch, "candidates", partitions, self._stored)

    def add(self, batch: Batch) -> None:
        """Count the candidates in a batch of tokens."""
        rows = self._space.get(_ROWS, batch.hashes.size + 1)
        rows = rows[: _count_known(self._slots, batch.hashes, rows)]
        rows = rows[self._may_reach(batch.take(rows))]
        while rows.size:
            room = len(self._slots) * 3 // 4 - self._held
            some, rows = rows[:room], rows[room:]
            new = some[: _insert(self._slots, batch.hashes, some)]
            self._met.append((batch.hashes[new], batch.spell(new)))
            self._held, self._text = self._held + new.size, self._text + self._met[-1][1].nbytes
            if 10 * self._held >= 7 * len(self._slots) or self._text > MOST_TEXT:
                self._spill()

    def _may_reach(self, batch: Batch) -> Flags:
        """Return whether each token is a candidate. It is not if its count is certainly too low."""
        counted, rows = self._counted, self._counted.index.find(batch.hashes)
        if counted.complete or not counted.facts.never_underestimates:
            found = np.full(rows.size, not counted.complete)
        else:
            found = counted.table.read(batch, self._space).values >= self._least
        known = np.flatnonzero(rows >= 0)
        found[known] = counted.counts[rows[known]] >= self._least
        return found

    def spills(self) -> dict[int, list[Frames]]:
        """Spill what is left, and return the spills of each partition. Nothing can be added
        after."""
        self._spill()
        self._writer.close()
        del self._writer  # it refers back to this counter, and would keep the table alive
        return self._spills

    def _spill(self) -> None:
        """Write every token in the table to scratch with its count, and empty the table."""
        while self._met:
            taken, size = [], 0
            while self._met and size < _SPILLED_AT_ONCE:
                taken.append(self._met.pop())
                size += taken[-1][0].size
            hashes = np.concatenate([own for own, _ in taken])
            tokens, counts = pa.concat_arrays([own for _, own in taken]), np.empty(size, np.int64)
            _look_up(self._slots, hashes, counts)
            self._writer.spill(self._sections(hashes, tokens, counts))
        self._slots[:], self._held, self._text = 0, 0, 0

    def _sections(
        self, hashes: Hashes, tokens: Strings, counts: Ints
    ) -> Iterator[tuple[int, bytes]]:
        """Yield the number of each partition that has any of these tokens, with its rows as a
        frame."""
        owners = ((hashes >> np.uint64(40)) % np.uint64(self._partitions)).astype(np.uint16)
        order = np.argsort(owners, kind="stable")
        ends = owners[order].searchsorted(np.arange(1, self._partitions))
        for partition, rows in enumerate(np.split(order, ends)):
            if rows.size:
                own = {
                    "hash": hashes[rows],
                    "token": take_strings(tokens, rows),
                    "count": counts[rows],
                }
                yield partition, frame(pa.table(own))

    def _stored(self, url: str, edges: Ints) -> None:
        """Note where each partition's section lies in a file that the writer has finished."""
        for partition, (start, end) in enumerate(itertools.pairwise(edges.tolist())):
            if end > start:
                self._spills[partition].append(Frames(url, start, end))


@inline
def _home(slots: Hashes, hashed: np.uint64) -> np.uint64:
    """Return the slot at which the search for a hash starts."""
    return hashed & np.uint64(len(slots) - 1)


@inline
def _slot(slots: Hashes, hashed: np.uint64) -> np.uint64:
    """Return the slot that holds a hash, or else the empty slot where it belongs."""
    at = _home(slots, hashed)
    while slots[at, 0] != hashed and slots[at, 1]:
        at = _home(slots, at + np.uint64(1))
    return at


@kernel
def _count_known(slots: Hashes, hashes: Hashes, others: Ints) -> int:
    """Add 1 to the count of each hash that is already in `slots`. List the rows of the other hashes
    in `others`, and return how many there are."""
    count = 0
    for i in range(hashes.size):
        prefetch(slots, 2 * np.int64(_home(slots, hashes[min(i + _AHEAD, hashes.size - 1)])))
        at = _slot(slots, hashes[i])
        known = slots[at, 1] != 0
        slots[at, 1] += np.uint64(known)
        others[np.uint64(count)] = i
        count += not known
    return count


@kernel
def _insert(slots: Hashes, hashes: Hashes, rows: Ints) -> int:
    """Count the hashes at `rows` in `slots`, inserting any that are new. Move the rows of the new
    hashes to the front of `rows`, and return how many there are."""
    count = 0
    for i in range(rows.size):
        prefetch(slots, 2 * np.int64(_home(slots, hashes[rows[min(i + _AHEAD, rows.size - 1)]])))
        at = _slot(slots, hashes[rows[i]])
        slots[at, 0], rows[count] = hashes[rows[i]], rows[i]
        count += slots[at, 1] == 0
        slots[at, 1] += np.uint64(1)
    return count


@kernel
def _look_up(slots: Hashes, hashes: Hashes, counts: Ints) -> None:
    """Fill `counts` with the count that `slots` has for each hash."""
    for i in range(hashes.size):
        prefetch(slots, 2 * np.int64(_home(slots, hashes[min(i + _AHEAD, hashes.size - 1)])))
        counts[i] = slots[_slot(slots, hashes[i]), 1]
