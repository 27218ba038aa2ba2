"""A radix sort by 32 bits of key, which is about twice as fast as numpy's on random keys."""

import numpy as np

from sketchbound.kernels.arrays import Array
from sketchbound.kernels.jit import inline, kernel

_DIGIT = 11
_MASK = np.uint64((1 << _DIGIT) - 1)


def radix_sorted(values: Array, spare: Array) -> Array:
    """Under 2^32 unsigned `values`, by their top 32 bits. Both arrays are written over."""
    _sort(values, np.uint64(8 * values.itemsize - 32), spare[: values.size])
    return spare[: values.size]


@inline
def _digit(value: np.uint64, shift: np.uint64, place: int) -> np.uint64:
    return np.uint64(value) >> (shift + np.uint64(place * _DIGIT)) & _MASK


@inline
def _next(starts: Array, digit: np.uint64) -> np.uint64:
    at = starts[digit]
    starts[digit] = at + 1
    return np.uint64(at)


@inline
def _deal(source: Array, shift: np.uint64, place: int, starts: Array, target: Array) -> None:
    """Four at a time, since on some machines a load waits for earlier stores' addresses."""
    for at in range(source.size // 4):
        i = 4 * at
        a, b, c, d = source[i], source[i + 1], source[i + 2], source[i + 3]
        p, q = _next(starts, _digit(a, shift, place)), _next(starts, _digit(b, shift, place))
        r, s = _next(starts, _digit(c, shift, place)), _next(starts, _digit(d, shift, place))
        target[p], target[q], target[r], target[s] = a, b, c, d
    for i in range(source.size & ~3, source.size):
        target[_next(starts, _digit(source[i], shift, place))] = source[i]


@kernel
def _sort(values: Array, shift: np.uint64, out: Array) -> None:
    starts = np.zeros((3, 1 << _DIGIT), np.uint32)
    for i in range(values.size):
        value = values[i]
        for place in range(3):
            starts[place, _digit(value, shift, place)] += 1
    for place in range(3):
        before = 0
        for digit in range(1 << _DIGIT):
            starts[place, digit], before = before, before + starts[place, digit]
    _deal(values, shift, 0, starts[0], out)
    _deal(out, shift, 1, starts[1], values)
    _deal(values, shift, 2, starts[2], out)
