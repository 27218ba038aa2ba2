"""The table in memory where all that is asked is whether a cell is occupied, and few are.

In place of its counts, a stripe has a sieve: three to six bits for each cell, each of which says
whether any of some columns in a row is occupied. That one bit answers for most absent tokens.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from sketchbound.kernels.arrays import Hashes, Ints
from sketchbound.kernels.bits import SKIP_READS, set_bit
from sketchbound.kernels.intrinsics import prefetch
from sketchbound.kernels.jit import kernel
from sketchbound.sketches.packed.coding import CodedCells, probe_columns, to_columns

_LEAST_BITS = 3
_AHEAD = 32


class SievedCells:
    """As `CodedCells`, but the answer is 1 for any count."""

    def __init__(self, coded: CodedCells) -> None:
        self._coded, shapes = coded, coded.shapes
        columns_per_bit = shapes.columns // np.maximum(_LEAST_BITS * shapes.cells, 1)
        self._shifts = np.maximum(np.frexp(columns_per_bit)[1] - 1, 0).astype(np.int64)
        self._starts = shapes.words_without_counts + SKIP_READS
        self._ends = self._starts + (shapes.columns >> self._shifts) // 64 + 1
        self.sizes: list[int] = (8 * self._ends).tolist()

    def encode(self, stripe: int, batches: Iterable[tuple[Ints, Ints]]) -> Hashes:
        words, start = np.zeros(self._ends[stripe], np.uint64), self._starts[stripe]
        first = self._coded.shapes.firsts[stripe]

        def noted() -> Iterator[tuple[Ints, Ints]]:
            for columns, counts in batches:
                yield columns, counts  # which checks them
                _note(words[start:], columns, first, self._shifts[stripe])

        words[:start] = self._coded.encode(stripe, noted())[:start]
        return words

    def probe(self, stripe: int, words: Hashes, places: Hashes, edges: Ints) -> None:
        header, starts = self._coded.header(stripe), self._coded.slice_starts(stripe)
        sieve = words[self._starts[stripe] :]
        _probe(words, header, sieve, self._shifts[stripe], starts, places, edges)


@kernel
def _note(sieve: Hashes, columns: Ints, first: int, shift: int) -> None:
    for i in range(columns.size):
        set_bit(sieve, (columns[i] - first) >> shift)


@kernel
def _probe(
    words: Hashes, header: Ints, sieve: Hashes, shift: int, starts: Ints, places: Hashes,
    edges: Ints,
) -> None:  # fmt: skip
    own = to_columns(starts, places, edges)
    rows, columns = np.empty(own.size + 1, np.int64), np.empty(own.size + 1, np.int64)
    count, last = np.uint64(0), own.size - 1
    for i in range(own.size):
        prefetch(sieve, own[np.uint64(min(i + _AHEAD, last))] >> shift >> 6)
        bit = np.uint64(own[i] >> shift)
        rows[count], columns[count], own[i] = i, own[i], 0
        count += sieve[bit >> np.uint64(6)] >> (bit & np.uint64(63)) & np.uint64(1)
    probe_columns(words, header, 0, rows[:0], columns[:count])
    for i in range(count):
        own[np.uint64(rows[i])] = columns[i]
