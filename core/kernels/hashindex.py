"""An open-addressing table of token hashes, with a small filter in front of it.

The very lowest hashes always pass the filter, and take no room in it: a sample of distinct tokens
is made of just those.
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
_POSITIONS = Buffer(np.int64)


def _new_slots(entries: int) -> Ints:
    """Rows of (hash, value), at most half full."""
    return np.full((1 << (2 * entries + 15).bit_length(), 2), _EMPTY, np.int64)


class HashIndex:
    """Finds distinct `hashes` by their position."""

    def __init__(self, hashes: Hashes, demand: Ints | None = None) -> None:
        """Those in most `demand` get the slots that are found at the first try."""
        order = np.arange(hashes.size) if demand is None else np.argsort(-demand)
        self.size = hashes.size
        self.slots = _new_slots(hashes.size)
        self.filter = np.zeros(
            1 << (int(np.count_nonzero(hashes >= _LOW)) // 5 + 1).bit_length(), np.uint64
        )
        _insert(self.slots, self.filter, hashes, order)

    def find(self, hashes: Hashes) -> Ints:
        """The position of each hash, or -1."""
        out, (known, rows) = np.full(hashes.size, -1, np.int64), self.among(hashes, Workspace())
        out[known] = rows
        return out

    def among(self, hashes: Hashes, space: Workspace) -> tuple[Ints, Ints]:
        """Which of `hashes` are here, and their positions."""
        known, rows = space.get(_KNOWN, hashes.size + 1), space.get(_POSITIONS, hashes.size + 1)
        count = _among(self.slots, self.filter, hashes, known, rows)
        return known[:count], rows[:count]

    def count(self, hashes: Hashes, counts: Ints) -> None:
        """Add the occurrences among `hashes` to `counts`, by position."""
        count_known(self.slots, self.filter, hashes, counts)


@inline
def _home(slots: Ints, hashed: np.uint64) -> np.int64:
    return np.int64(hashed) & (len(slots) - 1)


@inline
def _slot(slots: Ints, hashed: np.uint64) -> np.int64:
    """The row that holds the hash, or the empty one where it belongs."""
    at = _home(slots, hashed)
    while slots[at, 0] != np.int64(hashed) and slots[at, 1] != _EMPTY:
        at = (at + 1) & (len(slots) - 1)
    return at


@inline
def _filter_bits(words: Hashes, hashed: np.uint64) -> tuple[np.uint64, np.uint64, np.uint64]:
    """A word, and two bits of it."""
    word = hashed >> np.uint64(12) & np.uint64(words.size - 1)
    return word, hashed & np.uint64(63), hashed >> np.uint64(6) & np.uint64(63)


@kernel
def _insert(slots: Ints, words: Hashes, hashes: Hashes, order: Ints) -> None:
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
    """As numpy's `flatnonzero`, for flags of 0 or 1, and several times as fast in a kernel."""
    padded, rows = np.empty(flags.size + LANES, np.uint8), np.empty(flags.size, np.int64)
    for i in range(flags.size):
        padded[i] = flags[i]
    return rows[: flagged(padded, flags.size, 0, rows, 0)]


@inline
def _passing(slots: Ints, words: Hashes, block: Hashes, flags: Bytes, passed: Ints) -> int:
    """List those that pass the filter, and ask for the first slots."""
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
def _position(slots: Ints, block: Hashes, passed: Ints, j: int, count: int) -> int:
    prefetch(slots, 2 * _home(slots, block[passed[min(j + _AHEAD, count - 1)]]))
    return int(slots[_slot(slots, block[passed[j]]), 1])


@kernel
def count_known(slots: Ints, words: Hashes, hashes: Hashes, counts: Ints) -> None:
    passed, flags = np.empty(BLOCK + 1, np.int64), np.empty(BLOCK + LANES, np.uint8)
    for start in range(0, hashes.size, BLOCK):
        block = hashes[start : start + BLOCK]
        count = _passing(slots, words, block, flags, passed)
        for j in range(count):
            position = _position(slots, block, passed, j, count)
            if position != _EMPTY:
                counts[position] += 1


@kernel
def _among(slots: Ints, words: Hashes, hashes: Hashes, known: Ints, rows: Ints) -> int:
    passed, flags = np.empty(BLOCK + 1, np.int64), np.empty(BLOCK + LANES, np.uint8)
    found = 0
    for start in range(0, hashes.size, BLOCK):
        block = hashes[start : start + BLOCK]
        count = _passing(slots, words, block, flags, passed)
        for j in range(count):
            known[found], rows[found] = start + passed[j], _position(slots, block, passed, j, count)
            found += rows[found] != _EMPTY
    return found
