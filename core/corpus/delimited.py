"""CSV and TSV as spreadsheets save them: three delimiters, and maybe a title above the header."""

import csv
import io
import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from sketchbound.corpus.cutting import after_last_newline, open_span, whole_units
from sketchbound.corpus.decoding import BINARY, decode
from sketchbound.corpus.model import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.errors import InputError

TOO_LONG = f"a row is longer than the limit of {MAX_DOCUMENT:,} bytes; split it into several"
_DELIMITERS = "\t,;"
_ROWS_ABOVE_HEADER = 10


@dataclass(frozen=True)
class Layout:
    delimiter: str
    column: int
    columns: int
    skip: int
    """Rows before the first one of data."""


def text_lines(file: InputFile, tally: Tally) -> Iterator[str]:
    """The file's lines, with their line breaks."""
    with open_span(Piece(file, 0, file.source.size), lambda *_: 0, tally) as span:
        for data in whole_units(span, span.own, _last_line_break, MAX_DOCUMENT, TOO_LONG):
            if 0 in data:
                raise Malformed(BINARY, data.index(0))
            text, strays = decode(data)
            tally.add_strays(file.source.name, strays)
            yield from io.StringIO(text, newline="")


def _last_line_break(data: bytes) -> int:
    return after_last_newline(data.removesuffix(b"\r"))  # an LF may follow in the next chunk


def first_rows(file: InputFile) -> dict[str, list[list[str]]]:
    """The first rows as each delimiter would split them, cell for cell as `read_column` does."""
    lines = list(itertools.islice(text_lines(file, Tally()), _ROWS_ABOVE_HEADER + 1))
    csv.field_size_limit(max(csv.field_size_limit(), MAX_DOCUMENT))
    return {
        delimiter: list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        for delimiter in _DELIMITERS
    }


def find_header(
    rows: dict[str, list[list[str]]], names: Collection[str], within: int = _ROWS_ABOVE_HEADER
) -> Layout | None:
    """The first row with a cell in `names`, whatever its case."""
    for index in range(within):
        for name in names:
            found = [
                Layout(delimiter, cells.index(name.casefold()), len(cells), index + 1)
                for delimiter, split in rows.items()
                for cells in [
                    [cell.strip().casefold() for cell in row] for row in split[index:][:1]
                ]
                if name.casefold() in cells
            ]
            if found:
                # With one column no delimiter is in use, and a tab is the least likely in a cell.
                return max(found, key=lambda layout: layout.columns)
    return None


def widest_first_row(rows: dict[str, list[list[str]]]) -> tuple[str, list[str]]:
    """The likeliest delimiter, and the first row that is not blank as it splits it."""
    firsts = ((mark, next((row for row in split if any(row)), [])) for mark, split in rows.items())
    return max(firsts, key=lambda first: len(first[1]))


def read_column(file: InputFile, layout: Layout, tally: Tally) -> Iterator[str]:
    """One cell of each row that is not blank."""
    reader = csv.reader(
        text_lines(file, tally), delimiter=layout.delimiter, strict=True, skipinitialspace=True
    )
    try:
        for row in itertools.islice(reader, layout.skip, None):
            if not any(map(str.strip, row)):
                continue
            if len(row) <= layout.column or any(row[layout.columns :]):
                raise csv.Error(f"{len(row)} cell(s) in a table of {layout.columns} column(s)")
            yield row[layout.column]
    except csv.Error as error:
        raise InputError(
            f"{file.source.name}, line {reader.line_num}: {error}; put a cell that holds the "
            "delimiter, a quote or a line break in double quotes, and double the quotes inside it"
        ) from error
