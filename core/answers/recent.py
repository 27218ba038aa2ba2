"""Reading a table for a stream of tokens, most of which come again.

A look into a packed table costs several times a look into a plain array. So the values of tokens
that occur more than once are kept in one, each in a word with the bits of its hash that its place
does not tell.
"""

import functools

import numpy as np

from sketchbound.conformal.evidence import Readings
from sketchbound.kernels.arrays import Hashes, Ints, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.intrinsics import prefetch
from sketchbound.kernels.jit import kernel
from sketchbound.sketches.base import Table

_BITS = 23
_LOW = np.uint64((1 << _BITS) - 1)
WORTH_IT_FROM = 1 << 21
_AHEAD = 16


class RecentValues:
    """For one thread. What it returns is valid until it is next asked."""

    def __init__(self, table: Table) -> None:
        self._table, self._asked, self._space = table, 0, Workspace()

    @functools.cached_property
    def _words(self) -> Hashes:
        return np.zeros(1 << _BITS, np.uint64)

    def read(self, batch: Batch) -> Readings:
        self._asked += batch.hashes.size
        if self._asked < WORTH_IT_FROM:
            return self._table.read(batch)
        values = self._space.get("values", batch.hashes.size, np.int64)
        rows = self._space.get("rows", batch.hashes.size + 1, np.int64)
        rows = rows[: _recall(self._words, batch.hashes, values, rows)]
        others = batch.take(rows)
        fresh, slack = self._table.read(others), None
        if fresh.slack is not None:
            slack = np.zeros(values.size, np.int64)
            slack[rows] = fresh.slack
        _remember(self._words, others.hashes, fresh.values, fresh.found, rows, values)
        return Readings(values, slack=slack)


@kernel
def _recall(words: Hashes, hashes: Hashes, values: Ints, others: Ints) -> int:
    count = 0
    for i in range(hashes.size):
        prefetch(words, np.int64(hashes[min(i + _AHEAD, hashes.size - 1)] & _LOW))
        word = words[hashes[i] & _LOW]
        values[i] = word & _LOW
        others[np.uint64(count)] = i
        count += ((word ^ hashes[i]) > _LOW) | (word == 0)
    return count


@kernel
def _remember(
    words: Hashes, hashes: Hashes, fresh: Ints, found: Ints, rows: Ints, values: Ints
) -> None:
    for i in range(hashes.size):
        prefetch(words, np.int64(hashes[min(i + _AHEAD, hashes.size - 1)] & _LOW))
        values[rows[i]] = fresh[i]
        if 1 < fresh[i] < 1 << _BITS and found[i] == fresh[i]:
            words[hashes[i] & _LOW] = hashes[i] & ~_LOW | np.uint64(fresh[i])
