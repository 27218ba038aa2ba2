"""Fields of bits in an array of 64-bit words, lowest bit first, for use inside kernels.

A parameter called `bit` is an offset into the array, in bits. The array needs one word to spare
after its last field.
"""

import numpy as np

from sketchbound.kernels.arrays import Hashes, Ints
from sketchbound.kernels.intrinsics import (
    deposit,
    deposits_quickly,
    leading_zeros,
    load_at_byte,
    ones,
)
from sketchbound.kernels.jit import inline

WINDOW = 56
"""The number of bits that one load is sure to give, wherever in a byte they start."""
SKIP_READS = 5
"""The number of words that `skip` needs to spare at the end of the array."""
_ONE, _BYTE, _EACH = np.uint64(1), np.uint64(255), np.uint64(0x0101010101010101)
_AFTER = np.array(
    [
        [0, *(at + 1 for at in range(8) if byte >> at & 1), *[0] * (8 - byte.bit_count())]
        for byte in range(256)
    ],
    np.uint8,
)
"""For each byte and rank, the offset just past the byte's set bit of that rank."""


@inline
def _word(bit: int) -> np.uint64:
    """Return the index of the word that holds a bit."""
    return np.uint64(bit) >> np.uint64(6)


@inline
def low_bits(value: np.uint64, size: int) -> np.uint64:
    """Return the lowest `size` bits of `value`. `size` must be below 64."""
    return np.uint64(value) & ((_ONE << np.uint64(size)) - _ONE)


@inline
def window(words: Hashes, bit: int) -> np.uint64:
    """Return the WINDOW bits from `bit` on, as a number. Further bits may stand above them."""
    return np.uint64(load_at_byte(words, np.uint64(bit) >> np.uint64(3)) >> np.uint64(bit & 7))


@inline
def get_bits(words: Hashes, bit: int, size: int) -> int:
    """Return the field of `size` bits that starts at `bit`. `size` is at most WINDOW."""
    return np.int64(low_bits(window(words, bit), size))  # type: ignore[return-value]


@inline
def put_bits(words: Hashes, bit: int, value: np.uint64) -> None:
    """Write `value` into the field that starts at `bit`, which must hold zeros."""
    at, shift = _word(bit), np.uint64(bit & 63)
    words[at] |= np.uint64(value) << shift
    words[at + _ONE] |= np.uint64(value) >> _ONE >> (np.uint64(63) - shift)


@inline
def put_all(words: Hashes, bit: int, values: Ints, less: int, size: int) -> None:
    """Write each of `values`, minus `less`, into consecutive fields of `size` bits from `bit` on.

    Only the low bits of each are kept. The fields must hold zeros.
    """
    at, filled = _word(bit), bit & 63
    word = words[at]
    for i in range(values.size):
        value = low_bits(values[i] - less, size)
        word, filled = word | value << np.uint64(filled), filled + size
        if filled >= 64:
            words[at], at, filled = word, at + _ONE, filled - 64
            word = value >> np.uint64(size - filled)
    words[at] = word


@inline
def set_bit(words: Hashes, bit: int) -> None:
    """Set one bit of `words` to 1."""
    words[_word(bit)] |= _ONE << np.uint64(bit & 63)


@inline
def after_one_by_sums(word: np.uint64, rank: int) -> int:
    """Return the offset just past the word's `rank`-th set bit, counting from 1; or 0 for rank 0.

    This is Vigna's select: find the bit's byte from the running sums of all eight bytes, then look
    the bit up in a table.
    """
    sums = word - (word >> _ONE & _EACH * np.uint64(0x55))
    sums = (sums & _EACH * np.uint64(0x33)) + (sums >> np.uint64(2) & _EACH * np.uint64(0x33))
    sums = ((sums + (sums >> np.uint64(4))) & _EACH * np.uint64(0x0F)) * _EACH
    shift = np.uint64(8 * ones(((_EACH * np.uint64(rank + 127)) - sums) & _EACH << np.uint64(7)))
    left = np.uint64(rank) - (sums << np.uint64(8) >> shift & _BYTE)
    return int(np.int64(shift + _AFTER[word >> shift & _BYTE, left]))


@inline
def after_one_by_deposit(word: np.uint64, rank: int) -> int:
    """Return what `after_one_by_sums` does, in a third of the time where the processor is quick to
    deposit bits."""
    return 64 - leading_zeros(deposit(_ONE << np.uint64(rank - 1 & 63), word)) & -int(
        np.int64(rank > 0)
    )


_after_one = after_one_by_deposit if deposits_quickly() else after_one_by_sums


@inline
def skip(words: Hashes, bit: int, count: int, flip: np.uint64) -> int:
    """Return the offset just past the next `count` ones from `bit` on.

    `flip` is 0, or all ones to count zeros instead.
    """
    at = start = _word(bit)
    left, passed, gone = count + ones(low_bits(words[at] ^ flip, bit & 63)), 0, 0
    for ahead in range(SKIP_READS - 1):  # which is nearly always enough, and does not branch
        held = ones(words[start + np.uint64(ahead)] ^ flip)
        passed += held
        goes_on = -int(np.int64(left > passed))
        at, gone = at + np.uint64(-goes_on), gone + (held & goes_on)
    left, word = left - gone, words[at] ^ flip
    while left > ones(word):
        left -= ones(word)
        at += _ONE
        word = words[at] ^ flip
    return max(bit, 64 * int(np.int64(at)) + _after_one(word, left))
