"""The bounds of the *passages* of running text, its lines or paragraphs, however the file is cut.

A line ends in LF, CRLF or CR. A paragraph is a series of lines that are not blank, and a blank line
holds only what `str.isspace` accepts.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sketchbound.files.as_text import ROW_TOO_LONG, after_last_line
from sketchbound.files.cuts import open_span, whole_units
from sketchbound.files.inputs import MAX_DOCUMENT, Malformed, Piece, Tally
from sketchbound.formats.base import BLOCK_SIZE
from sketchbound.kernels.arrays import Bytes, Flags, Ints
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import as_bytes
from sketchbound.kernels.text_bytes import CR, LF, line_end
from sketchbound.kernels.utf8 import next_point

_LINE_BREAK = re.compile(rb"\r\n?|\n")
_NO_BREAK_SPACE = 0xA0


@contextmanager
def whole_passages(piece: Piece, tally: Tally, per: str) -> Iterator[Iterator[memoryview]]:
    """Open the piece's text as chunks that are cut only where a line, or a paragraph, starts."""

    def cuts(data: bytes) -> Ints:
        """Return offsets at which a passage surely starts, though `data` may start and end inside a
        line."""
        first = _LINE_BREAK.search(data, 0, end := after_last_line(data))
        if not first:
            return np.zeros(0, np.int64)
        if per == "line":
            return np.array([first.end(), end])
        starts = passage_bounds(as_bytes(data)[first.end() : end], per)[0]
        return starts[starts > 0] + first.end()

    def find_cut(window: bytes, last: bool) -> int | None:
        if (found := cuts(window)).size:
            return int(found[0])
        if len(window) > MAX_DOCUMENT:
            raise Malformed(ROW_TOO_LONG)
        return len(window) if last else None

    def last_cut(data: bytes) -> int:
        return int(cuts(data).max(initial=0))

    with open_span(piece, find_cut, tally, BLOCK_SIZE) as span:
        yield whole_units(span, span.own, last_cut, MAX_DOCUMENT, ROW_TOO_LONG)


def passage_bounds(text: Bytes, per: str) -> tuple[Ints, Ints]:
    """Return the offsets at which the passages of some whole lines start and end. A passage
    includes its last line break."""
    edges = _line_edges(text)
    if per == "line":
        return edges[:-1], edges[1:]
    changes = edges[np.diff(_blank_lines(text, edges), prepend=True, append=True)]
    return changes[::2].copy(), changes[1::2].copy()


@kernel
def _line_edges(text: Bytes) -> Ints:
    """Return the offset at which each line starts, and then the size of `text`."""
    edges = np.empty(text.size + 1, np.int64)
    edges[0] = at = count = 0
    while at < text.size:
        at = min(line_end(text, at) + 1, text.size)
        if at < text.size and text[at - 1] == CR and text[at] == LF:
            at += 1
        count += 1
        edges[count] = at
    return edges[: count + 1].copy()


@kernel
def _blank_lines(text: Bytes, edges: Ints) -> Flags:
    """Return a flag for each line between `edges`, set if it holds only white space."""
    blank = np.empty(edges.size - 1, np.bool_)
    for line in range(blank.size):
        at = edges[line]
        while at < edges[line + 1] and _space_size(text, at):
            at += _space_size(text, at)
        blank[line] = at == edges[line + 1]
    return blank


@inline
def _space_size(text: Bytes, at: int) -> int:
    """Return the size in bytes of the white space character at `at`, or 0 if there is none. A stray
    byte 0xA0 counts as the no-break space that it is in Windows-1252."""
    byte = text[at]
    if byte < 128 or byte == _NO_BREAK_SPACE:
        return 1 if 9 <= byte <= 13 or 28 <= byte <= 32 or byte == _NO_BREAK_SPACE else 0
    point, size = next_point(text, at)
    is_space = (
        point == 0x85 or point == _NO_BREAK_SPACE or point == 0x1680 or 0x2000 <= point <= 0x200A
        or point == 0x2028 or point == 0x2029 or point == 0x202F or point == 0x205F
        or point == 0x3000
    )  # fmt: skip
    return size if is_space else 0
