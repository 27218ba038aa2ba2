"""An open-addressing table of token hashes, with a small Bloom filter in front of it.

The very lowest hashes always pass the filter, and take no room in it: a sample of distinct tokens
is made of just such hashes. In the kernels, `slots` is the table and `words` is the filter.
"""

import numpy as np

from sketchbound.kernels.arrays import Buffer, Bytes, Hashes, Ints, Workspace
from sketchbound.kernels.intrinsics import LANES, lanes_between, prefetch, trailing_zeros
from sketchbound.kernels.jit import inline, kernel

_EMPTY = -1
BLOCK = 4096
_AHEAD = 24
_LOW = np.uint64(1 << 55)
_KNOWN = Buffer(np.int64)
_ROWS = Buffer(np.int64)


def _new_slots(entries: int) -> Ints:
    """Return empty slots, each a (hash, row) pair, that `entries` will fill at most half of."""
    return np.full((1 << (2 * entries + 15).bit_length(), 2), _EMPTY, np.int64)


class HashIndex:
    """An index of distinct hashes. It finds a hash's row: its index in the array that was given."""

    def __init__(self, hashes: Hashes, demand: Ints | None = None) -> None:
        """Index `hashes`. The hashes in most `demand` get the slots that are tried first."""
        order = np.arange(hashes.size) if demand is None else np.argsort(-demand)
        self.size = hashes.size
        self.slots = _new_slots(hashes.size)
        self.filter = np.zeros(
            1 << (int(np.count_nonzero(hashes >= _LOW)) // 5 + 1).bit_length(), np.uint64
        )
        _insert(self.slots, self.filter, hashes, order)

    def find(self, hashes: Hashes) -> Ints:
        """Return the row of each hash, or -1 if it is not in the index."""
        out, (known, rows) = np.full(hashes.size, -1, np.int64), self.among(hashes, Workspace())
        out[known] = rows
        return out

    def among(self, hashes: Hashes, space: Workspace) -> tuple[Ints, Ints]:
        """Return the indices of the `hashes` that are in the index, and the row of each."""
        known, rows = space.get(_KNOWN, hashes.size + 1), space.get(_ROWS, hashes.size + 1)
        count = _among(self.slots, self.filter, hashes, known, rows)
        return known[:count], rows[:count]

    def count(self, hashes: Hashes, counts: Ints) -> None:
        """Add 1 to `counts[row]` for each of `hashes` that is in the index."""
        count_known(self.slots, self.filter, hashes, counts)


@inline
def _home(slots: Ints, hashed: np.uint64) -> np.int64:
    """Return the slot at which the search for a hash starts."""
    return np.int64(hashed) & (len(slots) - 1)


@inline
def _slot(slots: Ints, hashed: np.uint64) -> np.int64:
    """Return the slot that holds the hash, or the empty slot where it belongs."""
    at = _home(slots, hashed)
    while slots[at, 0] != np.int64(hashed) and slots[at, 1] != _EMPTY:
        at = (at + 1) & (len(slots) - 1)
    return at


@inline
def _filter_bits(words: Hashes, hashed: np.uint64) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Return the index of a hash's word in the filter, and the numbers of its two bits there."""
    word = hashed >> np.uint64(12) & np.uint64(words.size - 1)
    return word, hashed & np.uint64(63), hashed >> np.uint64(6) & np.uint64(63)


@kernel
def _insert(slots: Ints, words: Hashes, hashes: Hashes, order: Ints) -> None:
    """Put `hashes` into `slots` and the filter, taking their rows in the given `order`."""
    for i in range(order.size):
        prefetch(slots, 2 * _home(slots, hashes[order[min(i + _AHEAD, order.size - 1)]]))
        hashed = hashes[order[i]]
        at = _slot(slots, hashed)
        if slots[at, 1] == _EMPTY:
            slots[at, 0], slots[at, 1] = np.int64(hashed), order[i]
        word, first, second = _filter_bits(words, hashed)
        words[word] |= np.uint64(hashed >= _LOW) << first | np.uint64(hashed >= _LOW) << second


@inline
def flagged(flags: Bytes, size: int, base: int, rows: Ints, count: int) -> int:
    """Append base + i to `rows` for each flag i that is set, and return the new count.

    Filling flags vectorises where appending would not. `flags` needs LANES to spare.
    """
    flags[size : size + LANES] = 0
    for at in range(0, size, LANES):
        found = lanes_between(flags, at, 1, 1)
        while found:
            rows[count] = base + at + trailing_zeros(found)
            found &= found - 1
            count += 1
    return count


@kernel
def rows_of_set(flags: Bytes) -> Ints:
    """Return the indices of the flags that are 1. Each flag must be 0 or 1.

    It is several times as fast as numpy's `flatnonzero` is in a kernel.
    """
    padded, rows = np.empty(flags.size + LANES, np.uint8), np.empty(flags.size, np.int64)
    for i in range(flags.size):
        padded[i] = flags[i]
    return rows[: flagged(padded, flags.size, 0, rows, 0)]


@inline
def _passing(slots: Ints, words: Hashes, block: Hashes, flags: Bytes, passed: Ints) -> int:
    """Fill `passed` with the indices of the hashes in `block` that pass the filter, and return
    their number. The slots of the first few are prefetched. `flags` is working memory."""
    for i in range(block.size):
        hashed = block[i]
        word, first, second = _filter_bits(words, hashed)
        both = words[word] >> first & words[word] >> second & np.uint64(1)
        flags[i] = np.int64(both) | (hashed < _LOW)
    count = flagged(flags, block.size, 0, passed, 0)
    for j in range(min(count, _AHEAD)):
        prefetch(slots, 2 * _home(slots, block[passed[j]]))
    return count


@inline
def _row_of(slots: Ints, block: Hashes, passed: Ints, j: int, count: int) -> int:
    """Return the row of the j-th of the `count` hashes that passed the filter, or -1. The slot of a
    later hash is prefetched."""
    prefetch(slots, 2 * _home(slots, block[passed[min(j + _AHEAD, count - 1)]]))
    return int(slots[_slot(slots, block[passed[j]]), 1])


@kernel
def count_known(slots: Ints, words: Hashes, hashes: Hashes, counts: Ints) -> None:
    """Add 1 to `counts[row]` for each of `hashes` that the index holds."""
    passed, flags = np.empty(BLOCK + 1, np.int64), np.empty(BLOCK + LANES, np.uint8)
    for start in range(0, hashes.size, BLOCK):
        block = hashes[start : start + BLOCK]
        count = _passing(slots, words, block, flags, passed)
        for j in range(count):
            row = _row_of(slots, block, passed, j, count)
            if row != _EMPTY:
                counts[row] += 1


@kernel
def _among(slots: Ints, words: Hashes, hashes: Hashes, known: Ints, rows: Ints) -> int:
    """Fill `known` with the indices of the `hashes` that the index holds, and `rows` with their
    rows. Return their number. Both arrays need one element to spare."""
    passed, flags = np.empty(BLOCK + 1, np.int64), np.empty(BLOCK + LANES, np.uint8)
    found = 0
    for start in range(0, hashes.size, BLOCK):
        block = hashes[start : start + BLOCK]
        count = _passing(slots, words, block, flags, passed)
        for j in range(count):
            known[found], rows[found] = start + passed[j], _row_of(slots, block, passed, j, count)
            found += rows[found] != _EMPTY
    return found
