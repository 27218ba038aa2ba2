"""Telling from two names whether their reads are mates.

Two reads are mates if their names are equal once any last /1 or /2 is taken off. They are mates too
if the names differ in one character that marks the mate: 1 against 2, or f against r, as a field of
its own. That covers r/1, r.1, r_R1_001, r/1;1 and r/1:ACGT, but not r1 against r2.
"""

import numpy as np

from sketchbound.kernels.arrays import Bytes, Flags, Ints, Strings
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import string_buffers

_SLASH, _ONE, _TWO, _F, _R = b"/12fr"
_LOWER = 32
"""The bit that makes an ASCII letter lower case."""


def are_mates(firsts: Strings, seconds: Strings) -> Flags:
    """Return whether the two names in each row are those of mates."""
    return _are_mates(*string_buffers(firsts), *string_buffers(seconds))


def mates_in_a_row(names: Strings) -> Bytes:
    """Pair up neighbouring names. Return 1 for a first mate, 2 for a second, and 0 for neither."""
    return _pair_up(are_mates(names[:-1], names[1:]), len(names))


@inline
def _unmarked_end(data: Bytes, start: int, end: int) -> int:
    """Return where the name from `start` to `end` ends, once any last /1 or /2 is taken off."""
    is_marked = end - start >= 2 and data[end - 2] == _SLASH and _ONE <= data[end - 1] <= _TWO
    return end - 2 if is_marked else end


@inline
def _is_separator(data: Bytes, at: int, start: int, end: int) -> bool:
    """Return whether `at` is outside the name, or holds neither a letter nor a digit."""
    if not start <= at < end:
        return True
    return not (48 <= data[at] <= 57 or 97 <= data[at] | _LOWER <= 122)


@inline
def _marks_mates(data: Bytes, at: int, start: int, end: int, other: int) -> bool:
    """Return whether two names that differ only at `at` are those of mates. The first name is
    `data` from `start` to `end`, and the second has the character `other` at that point."""
    are_digits = data[at] == _ONE and other == _TWO
    are_letters = data[at] | _LOWER == _F and other | _LOWER == _R
    field = at - 1 if are_digits and at > start and data[at - 1] | _LOWER == _R else at
    is_alone = _is_separator(data, field - 1, start, end) and _is_separator(
        data, at + 1, start, end
    )
    return bool((are_digits or are_letters) and field > start and is_alone)


@kernel
def _are_mates(one: Bytes, one_edges: Ints, two: Bytes, two_edges: Ints) -> Flags:
    """Return whether the names in each row are those of mates, given two arrays' bytes and
    edges."""
    agree = np.zeros(one_edges.size - 1, np.bool_)
    for row in range(agree.size):
        start, other = one_edges[row], two_edges[row]
        end = _unmarked_end(one, start, one_edges[row + 1])
        if end - start != _unmarked_end(two, other, two_edges[row + 1]) - other:
            continue
        differences = last = 0
        for i in range(end - start):
            if one[start + i] != two[other + i]:
                differences, last = differences + 1, i
        agree[row] = differences == 0 or (
            differences == 1 and _marks_mates(one, start + last, start, end, two[other + last])
        )
    return agree


@kernel
def _pair_up(fits_next: Flags, count: int) -> Bytes:
    """Pair up `count` records from the first on, given whether each record's name fits the next
    record's. Return 1 for a first mate, 2 for a second, and 0 for neither."""
    mates, at = np.zeros(count, np.uint8), 0
    while at < fits_next.size:
        if fits_next[at]:
            mates[at], mates[at + 1], at = 1, 2, at + 1
        at += 1
    return mates
