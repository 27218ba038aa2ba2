"""Code points to and from UTF-8, for use inside kernels."""

import numpy as np

from sketchbound.kernels.arrays import Bytes
from sketchbound.kernels.intrinsics import LANES, lanes_between, trailing_zeros
from sketchbound.kernels.jit import inline


@inline
def next_point(data: Bytes, at: int) -> tuple[int, int]:
    """Return the non-ASCII code point at offset `at` and its length in bytes. The length is 0 if
    the bytes are not valid UTF-8."""
    first = int(np.int64(data[at]))
    if first < 0xC2 or at + 1 >= data.size:
        return 0, 0
    second = int(np.int64(data[at + 1])) ^ 0x80
    if first < 0xE0:
        return ((first & 31) << 6 | second, 2) if second < 64 else (0, 0)
    if at + 2 >= data.size:
        return 0, 0
    third = int(np.int64(data[at + 2])) ^ 0x80
    point = (first & 15) << 12 | second << 6 | third
    if first < 0xF0:
        fits = second | third < 64 and point >= 0x800 and not is_half(point)
        return (point, 3) if fits else (0, 0)
    if first > 0xF4 or at + 3 >= data.size:
        return 0, 0
    fourth = int(np.int64(data[at + 3])) ^ 0x80
    point = point << 6 | fourth
    return (point, 4) if second | third | fourth < 64 and 0x10000 <= point < 0x110000 else (0, 0)


@inline
def is_half(point: int) -> bool:
    """Return whether a code point is a surrogate, which is half of a pair in UTF-16."""
    return 0xD800 <= point < 0xE000


@inline
def put_point(out: Bytes, at: int, point: int) -> int:
    """Write a code point as UTF-8 at `out[at:]`, and return the offset just past it."""
    more = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)
    out[at] = point >> 6 * more | (0xFF80 >> more & 0xFF if more else 0)
    for i in range(1, more + 1):
        out[at + i] = 0x80 | point >> 6 * (more - i) & 63
    return at + more + 1


@inline
def ascii_end(data: Bytes, at: int) -> int:
    """Return the offset of the first non-ASCII byte from `at` on, or the length of the data."""
    while at + LANES <= data.size:
        found = lanes_between(data, at, 128, 255)
        if found:
            return at + trailing_zeros(found)
        at += LANES
    while at < data.size and data[at] < 128:
        at += 1
    return at
