"""Parsers of JSON's strings, numbers and literals, for use inside kernels.

Each takes the offset at which something starts and returns the offset after it, or FAILED. Given
FAILED, it fails too, so a caller need not check at every step.
"""

import numpy as np

from sketchbound.kernels.arrays import Bytes
from sketchbound.kernels.intrinsics import LANES, copy_lanes, lanes_between, trailing_zeros
from sketchbound.kernels.jit import inline
from sketchbound.kernels.text_bytes import SPACE, TAB
from sketchbound.kernels.utf8 import is_half, next_point, put_point

FAILED = -1
QUOTE, COMMA, COLON, MINUS, ZERO = b'",:-0'
_BACKSLASH, _PLUS, _POINT, _E, _U = b"\\+.eu"
_ALL_LANES = (1 << LANES) - 1
_LONGEST_INTEGER = 640  # that Python reads however it is set up
_LITERALS = np.frombuffer(b"true false null NaN Infinity -Infinity ", np.uint8)
_ESCAPES = np.zeros(256, np.uint8)
_ESCAPES[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_HEX = np.full(256, -1, np.int8)
_HEX[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


@inline
def peek(data: Bytes, at: int) -> int:
    """Return the byte at `at`, or outside the data 0, which JSON allows nowhere."""
    return int(np.int64(data[np.uint64(at)])) if 0 <= at < data.size else 0


@inline
def blanks(data: Bytes, at: int) -> int:
    """Pass over any spaces and tabs, but no line break."""
    while peek(data, at) == SPACE or peek(data, at) == TAB:
        at += 1
    return at


@inline
def mark(data: Bytes, at: int, byte: int) -> int:
    """Pass over the punctuation mark `byte`, and the blanks around it."""
    at = blanks(data, at)
    return blanks(data, at + 1) if peek(data, at) == byte else FAILED


@inline
def _digits(data: Bytes, at: int) -> int:
    """Pass over one or more digits."""
    end = at
    while 0 <= peek(data, end) - ZERO <= 9:
        end += 1
    return end if end > at else FAILED


@inline
def integer(data: Bytes, at: int) -> int:
    """Pass over an integer and its sign. One of more than _LONGEST_INTEGER digits fails."""
    first = at + (peek(data, at) == MINUS)
    end = first + 1 if peek(data, first) == ZERO else _digits(data, first)
    return end if end - first <= _LONGEST_INTEGER else FAILED


@inline
def number_or_literal(data: Bytes, start: int) -> int:
    """Pass over a number, or a word such as true or null."""
    at = integer(data, start)
    if at == FAILED:
        return _literal(data, start)
    if peek(data, at) == _POINT:
        at = _digits(data, at + 1)
    if peek(data, at) | 32 == _E:
        sign = peek(data, at + 1)
        at = _digits(data, at + 1 + (sign == _PLUS or sign == MINUS))
    return at


@inline
def _literal(data: Bytes, start: int) -> int:
    """Pass over one of the words in _LITERALS."""
    at = start
    for byte in _LITERALS:
        if byte == SPACE:
            if at != FAILED:
                return at
            at = start
        else:
            at = at + 1 if peek(data, at) == byte else FAILED
    return FAILED


@inline
def _escaped_unit(data: Bytes, at: int) -> int:
    """Return the value of the \\uXXXX at `at`, or a negative number if there is none."""
    if peek(data, at) != _BACKSLASH or peek(data, at + 1) != _U:
        return FAILED
    unit = 0
    for i in range(2, 6):
        unit = unit << 4 | int(np.int64(_HEX[peek(data, at + i)]))
    return unit


@inline
def string(data: Bytes, at: int, out: Bytes, filled: int) -> tuple[int, int, int]:
    """Decode the string at `at` into `out` from offset `filled`; `out` needs LANES spare bytes.

    Return the offset after the string, how far `out` is now filled, and how many halves of a
    character (lone surrogates) became spaces.
    """
    if peek(data, at) != QUOTE:
        return FAILED, filled, 0
    at, halves = at + 1, 0
    while True:
        while at + LANES <= data.size:
            copy_lanes(out, filled, data, at)
            plain = lanes_between(data, at, SPACE, 127) & ~lanes_between(data, at, QUOTE, QUOTE)
            plain &= ~lanes_between(data, at, _BACKSLASH, _BACKSLASH)
            if plain != _ALL_LANES:
                at, filled = at + trailing_zeros(~plain), filled + trailing_zeros(~plain)
                break
            at, filled = at + LANES, filled + LANES
        byte = peek(data, at)
        if byte == QUOTE:
            return at + 1, filled, halves
        if byte < SPACE:
            return FAILED, filled, 0
        if byte < 128 and byte != _BACKSLASH:
            out[filled] = byte
            at, filled = at + 1, filled + 1
        while peek(data, at) == _BACKSLASH:
            simple = _ESCAPES[peek(data, at + 1)]
            if simple:
                out[np.uint64(filled)] = simple
                at, filled = at + 2, filled + 1
                continue
            point, at = _escaped_unit(data, at), at + 6
            if point < 0:
                return FAILED, filled, 0
            if is_half(point):
                low = _escaped_unit(data, at) - 0xDC00
                if point < 0xDC00 and 0 <= low < 0x400:
                    point, at = 0x10000 + ((point - 0xD800) << 10) + low, at + 6
                else:
                    point, halves = SPACE, halves + 1
            filled = put_point(out, filled, point)
        while peek(data, at) >= 128:
            _, length = next_point(data, at)
            if not length:
                return FAILED, filled, 0
            for i in range(length):
                out[np.uint64(filled + i)] = data[np.uint64(at + i)]
            at, filled = at + length, filled + length
