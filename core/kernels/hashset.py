"""A set of random 64-bit keys with a fixed capacity.

The set is an array of cache lines, and all the slots of a line are compared with a key at once. An
empty slot holds 0, so the array's last element says whether 0 itself is in the set.
"""

import numpy as np

from sketchbound.kernels.arrays import Hashes, Ints, aligned_zeros
from sketchbound.kernels.intrinsics import WORDS, prefetch, trailing_zeros, words_equal
from sketchbound.kernels.jit import inline

_PER_LINE = 5
"""The mean number of keys in a cache line when the set is full."""
_AHEAD = 16


def with_room(keys: int) -> Hashes:
    """Return an empty set that has room for this number of keys."""
    return aligned_zeros((keys // _PER_LINE + 1) * WORDS + 1, np.uint64)


@inline
def _home(slots: Hashes, key: np.uint64) -> np.uint64:
    """Return the first slot of the cache line at which the search for a key starts."""
    lines = np.uint64(slots.size // WORDS)
    return ((key & np.uint64(0xFFFFFFFF)) * lines >> np.uint64(32)) * np.uint64(WORDS)


@inline
def add(slots: Hashes, keys: Hashes, rows: Ints) -> int:
    """Add `keys[rows]` to the set, and return how many were new.

    The rows of the new keys are moved to the front of `rows`.
    """
    count = 0
    for i in range(min(rows.size, _AHEAD)):
        prefetch(slots, _home(slots, keys[np.uint64(rows[i])]))
    for i in range(rows.size):
        prefetch(slots, _home(slots, keys[np.uint64(rows[min(i + _AHEAD, rows.size - 1)])]))
        rows[np.uint64(count)] = rows[i]
        count += _add_one(slots, keys[np.uint64(rows[i])])
    return count


@inline
def _add_one(slots: Hashes, key: np.uint64) -> bool:
    """Add a key to the set, and return whether it was new."""
    if not key:
        is_new, slots[-1] = slots[-1] == 0, 1
        return bool(is_new)
    line = int(np.int64(_home(slots, key)))
    while not words_equal(slots, line, key):
        empty = words_equal(slots, line, 0)
        if empty:
            slots[line + trailing_zeros(empty)] = key
            return True
        line = line + WORDS if line + 2 * WORDS < slots.size else 0
    return False
