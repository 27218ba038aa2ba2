"""The offsets of the rows of JSON Lines, so that rows can be copied as they are stored."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sketchbound.formats.stretches import Copied, Stretches
from sketchbound.kernels.arrays import Bytes, Flags, Ints
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes
from sketchbound.kernels.text_bytes import CR, LF, line_end

_OBJECT, _LIST, _QUOTE = b'{["'
_ROW_OR_LINE_END = re.compile(r'[{\["\r\n]|\Z')


@dataclass(frozen=True)
class _SharedLines(Stretches):
    """Rows of which some share a line. The end of such a line goes with any of its rows."""

    rows: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    """The range of rows that each stretch but the first goes with."""

    def wanted(self, chosen: Flags, copied: Copied) -> Flags:
        before = np.append(0, np.cumsum(chosen))
        return np.append(copied.last_chosen, before[self.rows[:, 1]] > before[self.rows[:, 0]])


def stretches_of(lines: Any, rows: int) -> Stretches:
    """Cut whole lines into stretches, given the number of valid rows that they are known to
    hold."""
    starts = _lines_with_rows(as_bytes(lines), rows)
    return Stretches.at(lines, starts) if starts.size == rows else _with_shared_lines(lines)


@kernel
def _lines_with_rows(data: Bytes, most: int) -> Ints:
    """Return the offsets of the lines that are not blank, up to `most` of them."""
    starts = np.empty(most, np.int64)
    at = line = count = 0
    while at < data.size and count < most:
        byte = data[at]
        if byte == _OBJECT or byte == _LIST or byte == _QUOTE:
            starts[count], count, at = line, count + 1, line_end(data, at)
        else:
            at += 1
            line = at if byte == LF or byte == CR else line
    return starts[:count]


def _with_shared_lines(lines: Any) -> Stretches:
    """Cut lines of which some hold several rows, as where files without a final line break were
    joined."""
    text = str(lines, "latin-1")  # so that a character is a byte
    skip_value = json.JSONDecoder(parse_int=str).raw_decode
    edges, ranges = [0], list[tuple[int, int]]()
    at = line = row = first_of_line = value_end = 0
    while at <= len(text) and (found := _ROW_OR_LINE_END.search(text, at)):
        if found[0] in ("{", "[", '"'):
            edges.append(found.start() if row > first_of_line else line)
            ranges.append((row, row := row + 1))
            at = value_end = skip_value(text, found.start())[1]
            continue
        if row - first_of_line > 1:
            edges.append(value_end)
            ranges.append((first_of_line, row))
        at = line = found.start() + 1
        first_of_line = row
    return _SharedLines(as_bytes(lines), np.array([*edges, len(text)]), rows=np.array(ranges))
