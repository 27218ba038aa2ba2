"""Fields of bits in an array of 64-bit words, lowest bit first. For use inside kernels.

The array needs one word to spare after its last field.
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
SKIP_READS = 5
"""`skip` needs so many words to spare."""
_ONE, _BYTE, _EACH = np.uint64(1), np.uint64(255), np.uint64(0x0101010101010101)
_AFTER = np.array(
    [
        [0, *(at + 1 for at in range(8) if byte >> at & 1), *[0] * (8 - byte.bit_count())]
        for byte in range(256)
    ],
    np.uint8,
)


@inline
def _word(bit: int) -> np.uint64:
    return np.uint64(bit) >> np.uint64(6)


@inline
def low_bits(value: np.uint64, size: int) -> np.uint64:
    return np.uint64(value) & ((_ONE << np.uint64(size)) - _ONE)


@inline
def window(words: Hashes, bit: int) -> np.uint64:
    """The WINDOW bits from `bit` on, and maybe more."""
    return np.uint64(load_at_byte(words, np.uint64(bit) >> np.uint64(3)) >> np.uint64(bit & 7))


@inline
def get_bits(words: Hashes, bit: int, size: int) -> int:
    """A field of at most WINDOW bits."""
    return np.int64(low_bits(window(words, bit), size))  # type: ignore[return-value]


@inline
def put_bits(words: Hashes, bit: int, value: np.uint64) -> None:
    """Into a field that holds zeros."""
    at, shift = _word(bit), np.uint64(bit & 63)
    words[at] |= np.uint64(value) << shift
    words[at + _ONE] |= np.uint64(value) >> _ONE >> (np.uint64(63) - shift)


@inline
def put_all(words: Hashes, bit: int, values: Ints, less: int, size: int) -> None:
    """The low bits of each, `less` so much, into fields side by side that hold zeros."""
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
    words[_word(bit)] |= _ONE << np.uint64(bit & 63)


@inline
def after_one_by_sums(word: np.uint64, rank: int) -> int:
    """The place after the word's one of that rank, from 1; 0 for rank 0. As Vigna selects: find
    its byte from the running sums of all eight, then look it up."""
    sums = word - (word >> _ONE & _EACH * np.uint64(0x55))
    sums = (sums & _EACH * np.uint64(0x33)) + (sums >> np.uint64(2) & _EACH * np.uint64(0x33))
    sums = ((sums + (sums >> np.uint64(4))) & _EACH * np.uint64(0x0F)) * _EACH
    shift = np.uint64(8 * ones(((_EACH * np.uint64(rank + 127)) - sums) & _EACH << np.uint64(7)))
    left = np.uint64(rank) - (sums << np.uint64(8) >> shift & _BYTE)
    return int(np.int64(shift + _AFTER[word >> shift & _BYTE, left]))


@inline
def after_one_by_deposit(word: np.uint64, rank: int) -> int:
    """The same in a third of the time, where the processor is quick to deposit bits."""
    return 64 - leading_zeros(deposit(_ONE << np.uint64(rank - 1 & 63), word)) & -int(
        np.int64(rank > 0)
    )


_after_one = after_one_by_deposit if deposits_quickly() else after_one_by_sums


@inline
def skip(words: Hashes, bit: int, count: int, flip: np.uint64) -> int:
    """The place after `count` more ones from `bit`; or zeros, if `flip` is all ones."""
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
