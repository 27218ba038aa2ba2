"""A radix sort by 32 bits of key, about twice as fast as numpy's where that lacks AVX-512."""

import numpy as np

from sketchbound.kernels.arrays import Array
from sketchbound.kernels.jit import inline, kernel

_DIGIT = 11
_MASK = np.uint64((1 << _DIGIT) - 1)


def radix_sorted(values: Array, spare: Array) -> Array:
    """Sort fewer than 2^32 unsigned `values` by their top 32 bits. The result lies in `spare`, and
    `values` is written over."""
    _sort(values, np.uint64(8 * values.itemsize - 32), spare[: values.size])
    return spare[: values.size]


@inline
def _digit(value: np.uint64, shift: np.uint64, rank: int) -> np.uint64:
    """Return a value's digit of that `rank`, counted upwards from bit `shift`."""
    return np.uint64(value) >> (shift + np.uint64(rank * _DIGIT)) & _MASK


@inline
def _next(starts: Array, digit: np.uint64) -> np.uint64:
    """Return the next free offset for a value with this digit, and advance it in `starts`."""
    at = starts[digit]
    starts[digit] = at + 1
    return np.uint64(at)


@inline
def _deal(source: Array, shift: np.uint64, rank: int, starts: Array, target: Array) -> None:
    """Copy `source` to `target` in the order of one digit, whose values begin at `starts`.

    Values go four at a time, since on some machines a load waits for earlier stores' addresses.
    """
    for at in range(source.size // 4):
        i = 4 * at
        a, b, c, d = source[i], source[i + 1], source[i + 2], source[i + 3]
        p, q = _next(starts, _digit(a, shift, rank)), _next(starts, _digit(b, shift, rank))
        r, s = _next(starts, _digit(c, shift, rank)), _next(starts, _digit(d, shift, rank))
        target[p], target[q], target[r], target[s] = a, b, c, d
    for i in range(source.size & ~3, source.size):
        target[_next(starts, _digit(source[i], shift, rank))] = source[i]


@kernel
def _sort(values: Array, shift: np.uint64, out: Array) -> None:
    """Sort `values` into `out` by the 32 bits from bit `shift` up, in three passes."""
    starts = np.zeros((3, 1 << _DIGIT), np.uint32)
    for i in range(values.size):
        value = values[i]
        for rank in range(3):
            starts[rank, _digit(value, shift, rank)] += 1
    for rank in range(3):
        before = 0
        for digit in range(1 << _DIGIT):
            starts[rank, digit], before = before, before + starts[rank, digit]
    _deal(values, shift, 0, starts[0], out)
    _deal(out, shift, 1, starts[1], values)
    _deal(values, shift, 2, starts[2], out)
