"""CSV and TSV as spreadsheets save them: three delimiters, and maybe a title above the header."""

import csv
import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from sketchbound.errors import InputError
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Piece, Tally
from sketchbound.files.text import text_lines
from sketchbound.formats.base import Format, Recognised
from sketchbound.formats.documents import grouped, no_such_column
from sketchbound.kernels.arrays import Strings
from sketchbound.settings.options import TokenOptions

_DELIMITERS = "\t,;"
_ROWS_ABOVE_HEADER = 10


@dataclass(frozen=True)
class Header:
    delimiter: str
    column: int
    columns: int
    skip: int
    """Rows before the first one of data."""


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
) -> Header | None:
    """The first row with a cell in `names`, whatever its case."""
    for index in range(within):
        for name in names:
            found = [
                Header(delimiter, cells.index(name.casefold()), len(cells), index + 1)
                for delimiter, split in rows.items()
                for cells in [
                    [cell.strip().casefold() for cell in row] for row in split[index:][:1]
                ]
                if name.casefold() in cells
            ]
            if found:
                # With one column no delimiter is in use, and a tab is the least likely in a cell.
                return max(found, key=lambda header: header.columns)
    return None


def widest_first_row(rows: dict[str, list[list[str]]]) -> tuple[str, list[str]]:
    """The likeliest delimiter, and the first row that is not blank as it splits it."""
    firsts = ((mark, next((row for row in split if any(row)), [])) for mark, split in rows.items())
    return max(firsts, key=lambda first: len(first[1]))


def read_column(file: InputFile, header: Header, tally: Tally) -> Iterator[str]:
    """One cell of each row that is not blank."""
    reader = csv.reader(
        text_lines(file, tally), delimiter=header.delimiter, strict=True, skipinitialspace=True
    )
    try:
        for row in itertools.islice(reader, header.skip, None):
            if not any(map(str.strip, row)):
                continue
            if len(row) <= header.column or any(row[header.columns :]):
                raise csv.Error(f"{len(row)} cell(s) in a table of {header.columns} column(s)")
            yield row[header.column]
    except csv.Error as error:
        raise InputError(
            f"{file.source.name}, line {reader.line_num}: {error}; put a cell that holds the "
            "delimiter, a quote or a line break in double quotes, and double the quotes inside it"
        ) from error


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    return None if options.column is None else (replace(file, format="csv", splittable=False), [])


def _read(piece: Piece, column: str, tally: Tally) -> Iterator[Strings]:
    rows = first_rows(piece.file)
    header = find_header(rows, [column])
    if header is None:
        raise no_such_column(piece.file, column, widest_first_row(rows)[1])
    return grouped(read_column(piece.file, header, tally))


CSV = Format("csv", _recognise, documents=_read)
