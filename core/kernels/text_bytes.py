"""Finding, copying and hashing stretches of bytes, for the parsers and tokenisers."""

import numpy as np

from sketchbound.kernels.arrays import Bytes
from sketchbound.kernels.hashing import mix
from sketchbound.kernels.intrinsics import LANES, copy_lanes, lanes_between, load64, trailing_zeros
from sketchbound.kernels.jit import inline

LF, CR, SPACE, TAB = 10, 13, 32, 9


@inline
def line_end(data: Bytes, at: int) -> int:
    """Return the offset of the first CR or LF from `at` on, or the length of the data."""
    while at + LANES <= data.size:
        found = lanes_between(data, at, LF, LF) | lanes_between(data, at, CR, CR)
        if found:
            return at + trailing_zeros(found)
        at += LANES
    while at < data.size and data[at] != LF and data[at] != CR:
        at += 1
    return at


@inline
def copy_letters(data: Bytes, at: int, out: Bytes, filled: int) -> int:
    """Copy the consecutive ASCII letters at `data[at:]` to `out[filled:]`, and return their number.

    `out` needs LANES bytes to spare.
    """
    length = 0
    while at + length + LANES <= data.size:
        copy_lanes(out, filled + length, data, at + length)
        letters = lanes_between(data, at + length, 65, 90) | lanes_between(
            data, at + length, 97, 122
        )
        found = trailing_zeros(~letters)
        length += found
        if found < LANES:
            return length
    while at + length < data.size and 97 <= (data[at + length] | 32) <= 122:
        out[filled + length] = data[at + length]
        length += 1
    return length


@inline
def hash_bytes(data: Bytes, start: int, end: int, salt: np.uint64) -> np.uint64:
    """Return the hash of `data[start:end]`.

    It chains `mix` over little-endian blocks of 8 bytes, the last padded with zeros. There must be
    a byte to hash, and 7 readable bytes after `end`.
    """
    state = salt
    while end - start > 8:
        state = mix(state ^ load64(data, start))
        start += 8
    keep = np.uint64(0xFFFFFFFFFFFFFFFF) >> np.uint64(64 - 8 * (end - start))
    return mix(state ^ (load64(data, start) & keep))
