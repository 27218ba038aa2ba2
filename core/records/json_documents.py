"""JSON as it is stored. It was checked when it was judged, so this only finds where values end."""

import re
from collections.abc import Iterator

import numpy as np

from sketchbound.files.as_text import ROW_TOO_LONG, after_last_line
from sketchbound.files.cutting import after_last_newline, first_newline, open_span, whole_units
from sketchbound.files.inputs import MAX_DOCUMENT, Malformed, Piece, Tally
from sketchbound.files.streams import content, joined, take
from sketchbound.kernels.arrays import Bytes, Ints, Workspace
from sketchbound.kernels.intrinsics import LANES, lanes_between, trailing_zeros
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import as_bytes
from sketchbound.kernels.text_bytes import CR, LF
from sketchbound.records.routing import BOTH, Routed, Router

_OBJECT, _OBJECT_END, _LIST, _LIST_END, _QUOTE, _BACKSLASH, _NULL = b'{}[]"\\n'
_VALUE = re.compile(rb'[{\["]')
_MARK = re.compile(rb'[{\[\]"n]')
_UNFINISHED = -1


def _find_cut(window: bytes, last: bool) -> int | None:
    """The start of the next line that holds a value: the same rows as the reader's own cut."""
    line_end = first_newline(window)
    if line_end is not None and (value := _VALUE.search(window, line_end + 1)):
        return after_last_newline(window[: value.start()])
    return len(window) if last else None


def route_json_lines(
    piece: Piece, tally: Tally, space: Workspace, router: Router
) -> Iterator[Routed]:
    """Blank lines go with the row before. The end of a line of several rows goes with each."""
    with open_span(piece, _find_cut, tally) as span:
        for lines in whole_units(span, span.own, after_last_line, MAX_DOCUMENT, ROW_TOO_LONG):
            data = as_bytes(lines)
            edges = space.get("edges", data.size + 2, np.int64)
            sharing = space.get("sharing", data.size + 1, np.int64)
            if (count := _find_rows(data, edges, sharing)) == _UNFINISHED:
                raise Malformed("this JSON is truncated or broken")
            is_row = np.append(False, sharing[1:count] == 0)
            routes = np.full(count, router.last, np.uint8)
            routes[is_row] = router.take(int(is_row.sum()))
            for at in np.flatnonzero(~is_row)[1:]:
                routes[at] = np.bitwise_or.reduce(routes[at - sharing[at] : at])
            router.last = int(routes[-1])
            yield Routed(data, edges[: count + 1], routes)


def route_json(piece: Piece, tally: Tally, space: Workspace, router: Router) -> Iterator[Routed]:
    """An array's brackets go to both sides, and a comma only where it follows an item."""
    chunks, carried, more = content(piece.file, tally=tally), b"", b"."
    begun: int | None = None  # inside an array: the sides that have an item of it
    while more:
        more = take(chunks, max(1, len(carried)))
        raw, at, stretches = joined(carried, more), 0, list[tuple[bytes, int]]()
        data = as_bytes(raw)
        while mark := _MARK.search(raw, at):
            gap, end = raw[at : mark.start()], mark.end()
            if mark[0] == b"[" and begun is None:
                stretches += [(gap, router.last), (mark[0], BOTH)]
                begun = 0
            elif mark[0] == b"]":
                stretches += [(gap, (begun or 0) if b"," in gap else BOTH), (mark[0], BOTH)]
                begun, router.last = None, BOTH
            elif (end := _value_end(data, mark.start())) == _UNFINISHED:
                break
            else:
                before, route = router.last, router.next()
                if begun is not None:
                    before, begun = route & begun if begun else BOTH, begun | route
                stretches += [(gap, before), (raw[mark.start() : end], route)]
            at = end
        carried = raw[at:]
        yield Routed.of([*stretches, (b"" if more else carried, router.last)])


@inline
def _string_end(data: Bytes, at: int) -> int:
    """From after the opening quote to after the closing one, or beyond the data."""
    while at < data.size:
        if at + LANES <= data.size:
            quotes = lanes_between(data, at, _QUOTE, _QUOTE)
            found = quotes | lanes_between(data, at, _BACKSLASH, _BACKSLASH)
            at += trailing_zeros(found) if found else LANES
            if not found:
                continue
        if data[at] == _QUOTE:
            return at + 1
        at += 2 if data[at] == _BACKSLASH else 1
    return data.size + 1


@kernel
def _value_end(data: Bytes, at: int) -> int:
    """Of the object, list, string or null that starts at `at`."""
    if data[at] == _NULL:
        return at + 4 if at + 4 <= data.size else _UNFINISHED
    depth = 0
    while at < data.size:
        byte = data[at]
        at = _string_end(data, at + 1) if byte == _QUOTE else at + 1
        depth += (byte == _OBJECT or byte == _LIST) - (byte == _OBJECT_END or byte == _LIST_END)
        if not depth and at <= data.size:
            return at
    return _UNFINISHED


@kernel
def _find_rows(data: Bytes, edges: Ints, sharing: Ints) -> int:
    """Cut whole lines into stretches, and return their number. The first comes before any row.
    Each other one is a row, or else ends a line: then `sharing` has the number of its rows."""
    edges[0] = at = line = rows = end = 0
    count = 1
    while at <= data.size:
        byte = data[at] if at < data.size else np.uint8(LF)
        if byte == _OBJECT or byte == _LIST or byte == _QUOTE:
            edges[count], sharing[count] = at if rows else line, 0
            at = end = _value_end(data, at)
            if end == _UNFINISHED:
                return _UNFINISHED
            count, rows = count + 1, rows + 1
            continue
        at += 1
        if byte == LF or byte == CR:
            if rows > 1:
                edges[count], sharing[count] = end, rows
                count += 1
            line, rows = at, 0
    edges[count] = data.size
    return count
