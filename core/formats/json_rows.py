"""A compiled parser that takes the texts at one path out of JSON Lines, without the GIL.

The kernel checks all of a line. It stops before a line that is broken or unusual, such as one with
a repeated key or a stray byte, and leaves that line to Python's json, whose reading it must equal.
`benchmarks/json_parsers.py` times it beside msgspec and pyarrow.
"""

import functools
from dataclasses import dataclass

import numpy as np

from sketchbound.formats import json_scalars as scalars
from sketchbound.formats.json_scalars import COLON, COMMA, FAILED, MINUS, QUOTE, ZERO, mark, peek
from sketchbound.formats.paths import EACH, Steps
from sketchbound.kernels.arrays import Buffer, Bytes, Ints, Strings, Workspace
from sketchbound.kernels.intrinsics import LANES
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import as_bytes, strings_from
from sketchbound.kernels.text_bytes import CR, LF, SPACE

_OBJECT, _OBJECT_END, _LIST, _LIST_END, _NULL = b"{}[]n"
_KEY, _EACH = -2, -1
_DEEPEST = 64
_TEXTS, _ROWS, _HALVES, _NEGATIVES, _ABSENT = range(5)
_CLOSER, _ITEMS, _MET = range(3)


@dataclass(frozen=True)
class Found:
    """The texts that a scan found, and counts of the oddities that the user is warned of."""

    used: int
    """The number of bytes in the lines that were read."""
    texts: Strings
    starts: Ints
    """The number of each row's first text."""
    halves: int
    """The number of halves of a character (lone surrogates) that became spaces."""
    negatives: int
    """The number of negative token ids."""
    absent: int
    """The number of items of a list that lack the field."""


@functools.cache
def _buffers_of(column: str, is_name: bool) -> tuple[Buffer, Buffer, Buffer]:
    """Return the column's own buffers, so that several columns can be read from one block."""
    return Buffer(np.uint8), Buffer(np.int64), Buffer(np.int64)


class PathScanner:
    """A parser for the texts of one column, which may be a path such as `messages[].content`."""

    def __init__(self, column: str, path: Steps, is_name: bool) -> None:
        """Prepare `path` for the kernel. With `is_name`, a row holds one string or integer there;
        otherwise it holds texts, each a string or a list of integers."""
        path = path[1:] if path[0] is EACH else path
        # A field that is called `column` would come before the path, so the kernel looks out.
        keys = [step if isinstance(step, str) else "" for step in (*path, column)]
        spelled = [key.encode(errors="surrogatepass") for key in keys]
        steps = [_KEY if isinstance(one, str) else _EACH if one is EACH else one for one in path]
        self._steps = np.array([min(step, 1 << 62) for step in steps], np.int64)
        self._keys = as_bytes(b"".join(spelled))
        self._edges = np.cumsum([0, *map(len, spelled)])
        self.column, self._is_name = column, is_name

    def scan(self, data: Bytes, space: Workspace) -> Found:
        """Read lines from the start of `data`, up to any that the kernel leaves to Python. What is
        found stays valid until this column is next scanned."""
        for_texts, for_edges, for_starts = _buffers_of(self.column, self._is_name)
        out = space.get(for_texts, data.size + LANES)
        edges = space.get(for_edges, data.size // 2 + 2)
        starts = space.get(for_starts, data.size // 2 + 2)
        tallies = np.zeros(5, np.int64)
        path = (self._steps, self._keys, self._edges, self._is_name)
        used = _scan(data, *path, out, edges, starts, tallies)
        texts, rows, *oddities = tallies.tolist()
        found = strings_from(out[: edges[texts]], edges[: texts + 1])
        return Found(used, found, starts[:rows], *oddities)


@kernel
def _scan(
    data: Bytes, steps: Ints, keys: Bytes, key_edges: Ints, is_name: bool,
    out: Bytes, edges: Ints, starts: Ints, settled: Ints,
) -> int:  # fmt: skip
    """Parse lines until one is broken or unusual, and return the number of bytes used.

    `steps` is the path: _KEY, _EACH or an index for each level. `keys` and `key_edges` spell each
    level's key, and then the column's whole name. `out` and `edges` get the texts, as the buffers
    of an Arrow array, and `starts` gets each row's first text. `settled` gets the tallies (_TEXTS,
    _ROWS and so on) of the lines that were read whole.
    """
    tallies, opened = settled.copy(), np.empty((_DEEPEST, 3), np.int64)
    edges[0] = used = at = 0
    while used < data.size:
        at = scalars.blanks(data, at)
        if peek(data, at) == _OBJECT:
            first = starts[tallies[_ROWS]] = tallies[_TEXTS]
            tallies[_ROWS] += 1
            at = _row(data, at, steps, keys, key_edges, is_name, out, edges, tallies, opened)
            if is_name and tallies[_TEXTS] > first + 1:
                break
        elif at == data.size or peek(data, at) == LF or peek(data, at) == CR:
            at = used = min(at + 1, data.size)
            for i in range(tallies.size):
                settled[i] = tallies[i]
        else:
            break
    return used


@inline
def _row(
    data: Bytes, at: int, steps: Ints, keys: Bytes, key_edges: Ints, is_name: bool,
    out: Bytes, edges: Ints, tallies: Ints, opened: Ints,
) -> int:  # fmt: skip
    """Parse the object at `at`, add its texts as `_scan` describes, and return the offset after it,
    or FAILED.

    Each turn of the loop takes a value, or opens it, and finds the next. `opened` has a row for
    each of the `depth` objects and lists that are open: its closing byte, its items so far, and
    whether the path's key was met in it. The first `on_path` of them lie on the path, and `wanted`
    says whether the next value does.
    """
    depth, on_path, wanted = 0, 0, True
    while at != FAILED:
        byte, end = peek(data, at), FAILED
        wanted &= byte != _NULL
        may_be_ids = depth == steps.size - 1 and steps[depth] == _EACH and byte == _LIST
        if wanted and (depth == steps.size or may_be_ids):
            end = _leaf(data, at, is_name, out, edges, tallies)
            if end == FAILED and (is_name or not may_be_ids):
                return FAILED
        if end != FAILED:
            at = end
        elif wanted and byte != (_OBJECT if steps[depth] == _KEY else _LIST):
            return FAILED
        elif (byte == _OBJECT or byte == _LIST) and depth < _DEEPEST:
            opened[depth, _CLOSER] = _OBJECT_END if byte == _OBJECT else _LIST_END
            opened[depth, _ITEMS] = opened[depth, _MET] = 0
            at, depth, on_path = at + 1, depth + 1, on_path + wanted
        elif byte == QUOTE:
            at, _, _ = scalars.string(data, at, out, edges[tallies[_TEXTS]])
        else:
            at = scalars.number_or_literal(data, at)

        while depth:
            end = mark(data, at, opened[depth - 1, _CLOSER])
            if end == FAILED:
                break
            at, depth = end, depth - 1
            if on_path > depth and steps[depth] == _KEY and not opened[depth, _MET]:
                if not _is_in_list(steps, depth):
                    return FAILED
                tallies[_ABSENT] += 1
            on_path = min(on_path, depth)
        if not depth:
            return at

        level = depth - 1
        items, wanted = opened[level, _ITEMS], on_path == depth
        opened[level, _ITEMS] += 1
        at = mark(data, at, COMMA) if items else scalars.blanks(data, at)
        if opened[level, _CLOSER] == _LIST_END:
            wanted = wanted and (steps[level] == _EACH or steps[level] == items)
            continue
        start = edges[tallies[_TEXTS]]
        at, end, halves = scalars.string(data, at, out, start)
        at = mark(data, at, COLON)
        if wanted:
            key = out[start:end]
            wanted = _is_key(key, keys, key_edges, level)
            shadows = not level and not wanted and _is_key(key, keys, key_edges, steps.size)
            if halves or shadows or (wanted and opened[level, _MET]):
                return FAILED
            opened[level, _MET] |= wanted
    return FAILED


@inline
def _is_in_list(steps: Ints, depth: int) -> bool:
    """Tell whether any of the path's first `depth` steps goes into a list."""
    found = False
    for level in range(depth):
        found |= steps[level] != _KEY
    return found


@inline
def _is_key(key: Bytes, keys: Bytes, edges: Ints, which: int) -> bool:
    """Tell whether `key` equals key number `which` of `keys`."""
    same = key.size == edges[which + 1] - edges[which]
    for i in range(key.size if same else 0):
        same &= key[i] == keys[edges[which] + i]
    return bool(same)


@inline
def _leaf(data: Bytes, at: int, is_name: bool, out: Bytes, edges: Ints, tallies: Ints) -> int:
    """Add the value at `at` to `out` and `edges` as one text: a string, or integers with spaces
    between them. Return the offset after the value, or FAILED."""
    filled, halves, negatives = edges[tallies[_TEXTS]], 0, 0
    if peek(data, at) == QUOTE:
        at, filled, halves = scalars.string(data, at, out, filled)
    elif is_name:
        at, filled = _copy_integer(data, at, out, filled)
    else:
        at, first = mark(data, at, _LIST), filled
        while at != FAILED and peek(data, at) != _LIST_END:
            if filled > first:
                out[filled] = SPACE
                at, filled = mark(data, at, COMMA), filled + 1
            negatives += peek(data, at) == MINUS
            at, filled = _copy_integer(data, at, out, filled)
            at = scalars.blanks(data, at)
        at = mark(data, at, _LIST_END)
    if at != FAILED:
        tallies[_TEXTS] += 1
        tallies[_HALVES] += halves
        tallies[_NEGATIVES] += negatives
        edges[tallies[_TEXTS]] = filled
    return at


@inline
def _copy_integer(data: Bytes, at: int, out: Bytes, filled: int) -> tuple[int, int]:
    """Copy the integer at `at` to `out`. Return the offset after it, or FAILED, and how far `out`
    is filled. -0 fails, since Python spells it 0."""
    end = scalars.integer(data, at)
    if end == FAILED or (data[at] == MINUS and data[at + 1] == ZERO):
        return FAILED, filled
    for i in range(end - at):
        out[filled + i] = data[at + i]
    return end, filled + end - at
