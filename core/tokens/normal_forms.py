"""Unicode normalisation of text, done mostly in kernels so that it seldom holds the GIL.

Text falls into *clusters*: a character, with the marks and invisible characters that follow it.
Each cluster normalises by itself, and a language has few that could change. Kernels find and
replace those clusters, so Python's Unicode functions see each distinct one once.
"""

import functools

import numpy as np
import pyarrow as pa

from sketchbound.files.character_sets import decode
from sketchbound.kernels.arrays import Array, Bytes, Flags, Ints
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import as_bytes, gather, string_buffers
from sketchbound.kernels.utf8 import ascii_end, next_point
from sketchbound.tokens.characters import (
    BLOCK,
    COMBINING_SHIFT,
    IGNORED,
    JOINS,
    NOT_NFC,
    WINDOWS_1252,
    Characters,
    WordRules,
)

ATTACHES = IGNORED | JOINS | NOT_NFC | 255 << COMBINING_SHIFT
"""The bits of an entry that put a character in one cluster with the character before it."""
_LONGEST_REMEMBERED = 16
_remembered = functools.lru_cache(1 << 16)(WordRules.normalise)


def learn_all(data: Bytes, known: Characters) -> bool:
    """Look up the characters of `data` that are not yet `known`, and return whether it is UTF-8."""
    unknown = np.zeros(known.entries.size // BLOCK, np.bool_)
    is_utf8 = _survey(data, known.entries, unknown)
    known.learn(np.flatnonzero(unknown).tolist())
    return is_utf8


def as_utf8(data: Bytes, known: Characters) -> tuple[Bytes, int]:
    """Return `data` as valid UTF-8, and how many stray bytes had to be converted. Afterwards all
    its characters are `known`."""
    strays = 0
    if not learn_all(data, known):
        text, strays = decode(data.tobytes())
        learn_all(data := as_bytes(text.encode()), known)
    return data, strays


def normalised(data: Bytes, known: Characters) -> Bytes:
    """Return the normal form of text that `as_utf8` gave. The case of a character without marks is
    left for the caller to fold."""
    starts, ends = (np.empty(data.size // 2, np.int64) for _ in range(2))
    count = _find_clusters(data, known.entries, starts, ends)
    if not count:
        return data
    starts, ends = starts[:count], ends[:count]
    clusters, rules = gather(data, starts, ends).dictionary_encode(), known.rules
    before = clusters.dictionary.to_pylist()
    after = [
        _remembered(rules, each) if len(each) <= _LONGEST_REMEMBERED else rules.normalise(each)
        for each in before
    ]
    if after == before:
        return data
    spelled = string_buffers(pa.array(after, pa.large_string()))
    return as_bytes(_replace(data, starts, ends, clusters.indices.to_numpy(), *spelled))


@kernel
def _survey(data: Bytes, entries: Array, unknown: Flags) -> bool:
    """Flag in `unknown` each block of code points that `data` uses and `entries` lacks. Return
    whether `data` is UTF-8."""
    is_utf8, at = True, ascii_end(data, 0)
    while at < data.size:
        point, length = next_point(data, at)
        if not length:
            point, length, is_utf8 = WINDOWS_1252[data[at] - 128], 1, False
        if not entries[point]:
            unknown[point // BLOCK] = True
        at += length
        if at < data.size and data[at] < 128:
            at = ascii_end(data, at)
    return is_utf8


@kernel
def _find_clusters(data: Bytes, entries: Array, starts: Ints, ends: Ints) -> int:
    """Fill `starts` and `ends` with the byte ranges of the clusters in which some character
    attaches to the one before, and return their number."""
    count, at = 0, ascii_end(data, 0)
    while at < data.size:
        start, listed = max(at - 1, 0), False
        while at < data.size and data[at] >= 128:
            point, length = next_point(data, at)
            if entries[point] & ATTACHES:
                count, listed = count + (not listed), True
                starts[count - 1], ends[count - 1] = start, at + length
            else:
                start, listed = at, False
            at += length
        at = ascii_end(data, at)
    return count


@kernel
def _replace(
    data: Bytes, starts: Ints, ends: Ints, chosen: Array, spelled: Bytes, edges: Ints
) -> Bytes:
    """Return a copy of `data` in which each range from `starts[i]` to `ends[i]` is replaced by
    string number `chosen[i]` of the Arrow buffers `spelled` and `edges`."""
    size = data.size
    for i in range(starts.size):
        size += edges[chosen[i] + 1] - edges[chosen[i]] - (ends[i] - starts[i])
    out, filled, at = np.empty(size, np.uint8), 0, 0
    for i in range(starts.size):
        filled = _copy(data, at, starts[i], out, filled)
        filled = _copy(spelled, edges[chosen[i]], edges[chosen[i] + 1], out, filled)
        at = ends[i]
    _copy(data, at, data.size, out, filled)
    return out


@inline
def _copy(source: Bytes, start: int, end: int, out: Bytes, filled: int) -> int:
    """Copy `source[start:end]` to `out` at offset `filled`, and return the offset after it."""
    for i in range(end - start):
        out[np.uint64(filled + i)] = source[np.uint64(start + i)]
    return filled + end - start
