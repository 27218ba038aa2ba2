"""An open-addressing table of token hashes, with a small filter in front of it."""

import numpy as np

from sketchbound.arrays import Array, Hashes, Ints
from sketchbound.intrinsics import prefetch
from sketchbound.jit import inline, kernel

_EMPTY = -1
_BLOCK = 2048
_AHEAD = 12


def _new_slots(entries: int) -> Ints:
    """Rows of (hash, value), at most half full."""
    return np.full((1 << (2 * entries + 15).bit_length(), 2), _EMPTY, np.int64)


class HashIndex:
    """Finds distinct `hashes` by their position."""

    def __init__(self, hashes: Hashes) -> None:
        self.size = hashes.size
        self._slots = _new_slots(hashes.size)
        self._filter = np.zeros(1 << (hashes.size // 5 + 1).bit_length(), np.uint64)
        _insert(self._slots, hashes, np.arange(hashes.size), np.empty(hashes.size, np.int64))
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
    return np.int64(hashed) & (slots.shape[0] - 1)


@inline
def _slot(slots: Ints, hashed: np.uint64) -> np.int64:
    """The row that holds the hash, or the empty one where it belongs."""
    at = _home(slots, hashed)
    while slots[at, 0] != np.int64(hashed) and slots[at, 1] != _EMPTY:
        at = (at + 1) & (slots.shape[0] - 1)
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


@kernel
def _look_up(slots: Ints, words: Hashes, hashes: Hashes, counting: bool, out: Array) -> None:
    passed = np.empty(_BLOCK, np.uint64)
    for start in range(0, hashes.size, _BLOCK):
        count = np.uint64(0)
        for i in range(np.uint64(start), np.uint64(min(start + _BLOCK, hashes.size))):
            word, mask = _filter_bits(words, hashes[i])
            passed[count] = i
            count += np.uint64(words[word] & mask == mask)
        for j in range(np.int64(count)):
            prefetch(slots, 2 * _home(slots, hashes[passed[j]]))
        for j in range(np.int64(count)):
            position = slots[_slot(slots, hashes[passed[j]]), 1]
            if not counting:
                out[passed[j]] = position
            elif position != _EMPTY:
                out[position] += 1
