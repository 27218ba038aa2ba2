"""An open-addressing table of token hashes, with a small filter in front of it."""

import numpy as np

from sketchbound.kernels.arrays import Array, Bytes, Hashes, Ints
from sketchbound.kernels.intrinsics import LANES, lanes_between, prefetch, trailing_zeros
from sketchbound.kernels.jit import inline, kernel

_EMPTY = -1
BLOCK = 4096
_AHEAD = 24


def _new_slots(entries: int) -> Ints:
    """Rows of (hash, value), at most half full."""
    return np.full((1 << (2 * entries + 15).bit_length(), 2), _EMPTY, np.int64)


class HashIndex:
    """Finds distinct `hashes` by their position."""

    def __init__(self, hashes: Hashes, demand: Ints | None = None) -> None:
        """Those in most `demand` get the slots that are found at the first try."""
        order = np.arange(hashes.size) if demand is None else np.argsort(-demand)
        self.size = hashes.size
        self._slots = _new_slots(hashes.size)
        self._filter = np.zeros(1 << (hashes.size // 5 + 1).bit_length(), np.uint64)
        _insert(self._slots, hashes, order, np.empty(hashes.size, np.int64))
        _fill_filter(self._filter, hashes)

    def find(self, hashes: Hashes) -> Ints:
        """The position of each hash, or -1."""
        out = np.full(hashes.size, -1, np.int64)
        _look_up(self._slots, self._filter, hashes, False, out)
        return out

    def count(self, hashes: Hashes, counts: Ints) -> None:
        """Add the occurrences among `hashes` to `counts`, by position."""
        _look_up(self._slots, self._filter, hashes, True, counts)


class HashSet:
    """The hashes met so far."""

    def __init__(self, hashes: Hashes, room: int) -> None:
        self._slots = _new_slots(room)
        self.size = 0
        self.add(hashes, np.arange(hashes.size))

    def add(self, hashes: Hashes, chosen: Ints) -> Ints:
        """Add `hashes[chosen]`, and return those of `chosen` that were new."""
        if 4 * (self.size + chosen.size) > 3 * len(self._slots):
            held = self._slots[self._slots[:, 1] != _EMPTY, 0].view(np.uint64)
            self._slots = _new_slots(self.size + chosen.size)
            _insert(self._slots, held, np.arange(held.size), np.empty(held.size, np.int64))
        new = np.empty(chosen.size, np.int64)
        count = _insert(self._slots, hashes, chosen, new)
        self.size += count
        return new[:count]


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
def _filter_bits(words: Hashes, hashed: np.uint64) -> tuple[np.uint64, np.uint64]:
    one, low = np.uint64(1), np.uint64(63)
    mask = one << (hashed & low) | one << (hashed >> np.uint64(6) & low)
    return hashed >> np.uint64(12) & np.uint64(words.size - 1), mask


@kernel
def _fill_filter(words: Hashes, hashes: Hashes) -> None:
    for hashed in hashes:
        word, mask = _filter_bits(words, hashed)
        words[word] |= mask


@kernel
def _insert(slots: Ints, hashes: Hashes, chosen: Ints, new: Ints) -> int:
    count = 0
    for i in range(chosen.size):
        prefetch(slots, 2 * _home(slots, hashes[chosen[min(i + _AHEAD, chosen.size - 1)]]))
        at = _slot(slots, hashes[chosen[i]])
        if slots[at, 1] == _EMPTY:
            slots[at, 0], slots[at, 1] = np.int64(hashes[chosen[i]]), chosen[i]
            new[count] = chosen[i]
            count += 1
    return count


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
def _look_up(slots: Ints, words: Hashes, hashes: Hashes, counting: bool, out: Array) -> None:
    flags, passed = np.empty(BLOCK + LANES, np.uint8), np.empty(BLOCK, np.int64)
    for start in range(0, hashes.size, BLOCK):
        block = hashes[start : start + BLOCK]
        for i in range(block.size):
            word, mask = _filter_bits(words, block[i])
            flags[i] = words[word] & mask == mask
        count = flagged(flags, block.size, 0, passed, 0)
        for j in range(min(count, _AHEAD)):
            prefetch(slots, 2 * _home(slots, block[passed[j]]))
        for j in range(count):
            prefetch(slots, 2 * _home(slots, block[passed[min(j + _AHEAD, count - 1)]]))
            position = slots[_slot(slots, block[passed[j]]), 1]
            if not counting:
                out[start + passed[j]] = position
            elif position != _EMPTY:
                out[position] += 1
