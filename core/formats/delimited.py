"""CSV and TSV as spreadsheets save them: three delimiters, and maybe a title above the header."""

import csv
import functools
import io
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sketchbound.errors import InputError
from sketchbound.files.as_text import decoded_lines, text_lines
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Piece, Tally
from sketchbound.files.streams import CHUNK, PEEK
from sketchbound.formats.base import Block, Documents, Format, Reading, Recognised, Records
from sketchbound.formats.documents import Row, documents_of, in_groups, no_such_column
from sketchbound.formats.encodings import for_cutting, for_parsing, in_any_encoding
from sketchbound.formats.jsonl import check_first_lines
from sketchbound.formats.stretches import MixedStretches
from sketchbound.kernels.arrays import Workspace
from sketchbound.settings.options import TokenOptions

_DELIMITERS = "\t,;"
_ROWS_ABOVE_HEADER = 10
_SWALLOWED = (
    "a quote joins lines that look like rows of their own into one cell, {count} time(s); if such "
    "quotes are just text, give --quotes none, and if not, --quotes csv"
)


@dataclass(frozen=True)
class Header:
    """The layout of a table, as its first rows show it."""

    delimiter: str
    column: int
    """The number of the last column that is needed, which every row of data must have."""
    columns: int
    """The number of columns."""
    skip: int
    """The number of rows before the first row of data."""
    keeps_spaces: bool = False
    """Whether spaces are data where they start a cell, or are all that a row holds."""

    def is_record(self, number: int, row: list[str]) -> bool:
        return number >= self.skip and any(row if self.keeps_spaces else map(str.strip, row))


def _reader(lines: Iterable[str], delimiter: str, file: InputFile, **more: Any) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_DOCUMENT))
    more["quoting"] = csv.QUOTE_NONE if file.quotes == "none" else csv.QUOTE_MINIMAL
    more.setdefault("skipinitialspace", True)
    return csv.reader(lines, delimiter=delimiter, **more)


def first_rows(file: InputFile) -> dict[str, list[list[str]]]:
    """Return the first rows as each delimiter would split them, cell for cell as `read_rows`
    does."""
    lines = list(itertools.islice(text_lines(file, Tally(), PEEK), _ROWS_ABOVE_HEADER + 1))
    return {delimiter: list(_reader(lines, delimiter, file)) for delimiter in _DELIMITERS}


def find_header(
    rows: dict[str, list[list[str]]], names: Collection[str], within: int = _ROWS_ABOVE_HEADER
) -> Header | None:
    """Find the first row with a cell that is one of `names`, whatever its case, and return the
    layout in which that row is the header."""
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
    """Return the likeliest delimiter, and the cells into which it splits the first row that is not
    blank."""
    firsts = ((mark, next((row for row in split if any(row)), [])) for mark, split in rows.items())
    return max(firsts, key=lambda first: len(first[1]))


def _look_like_rows(lines: list[str], header: Header) -> bool:
    """Tell whether lines that a quote has joined seem to be rows of their own: each has a row's
    number of cells and, unless the delimiter is a tab, all or none start with a number."""
    cells = [line.split(header.delimiter) for line in lines if line.strip()]
    if header.delimiter != "\t" and len({row[0].strip().isdecimal() for row in cells}) > 1:
        return False
    return len(cells) > 1 and all(len(row) >= header.columns for row in cells)


def read_rows(file: InputFile, header: Header, tally: Tally) -> Iterator[list[str]]:
    """Yield the rows of data. Each reaches to `header.column`, and may lack later columns."""
    return filter(None, _all_rows(file, header, text_lines(file, tally), tally))


def _all_rows(
    file: InputFile, header: Header, file_lines: Iterable[str], tally: Tally
) -> Iterator[list[str] | None]:
    """Yield each row as soon as its last line is read, or None for a blank row, title or header."""
    lines: list[str] = []

    def watched() -> Iterator[str]:
        for line in file_lines:
            lines.append(line)
            yield line

    trims = not header.keeps_spaces
    reader = _reader(watched(), header.delimiter, file, strict=True, skipinitialspace=trims)
    try:
        for number, row in enumerate(reader):
            if len(lines) > 1 and file.quotes is None and _look_like_rows(lines, header):
                tally.note(file.source.name, _SWALLOWED)
            lines.clear()
            if not header.is_record(number, row):
                yield None
                continue
            if len(row) <= header.column or any(row[header.columns :]):
                raise csv.Error(f"{len(row)} cell(s) in a table of {header.columns} column(s)")
            yield row
    except csv.Error as error:
        raise InputError(
            f"{file.source.name}, line {reader.line_num}: {error}; put a cell that holds the "
            "delimiter, a quote or a line break in double quotes, and double the quotes inside "
            "it; or if quotes are just text, give --quotes none"
        ) from error


def _find_columns(file: InputFile, names: Sequence[str]) -> tuple[Header, list[int]]:
    """Return the table's layout, and the number of the column that has each of `names`."""
    rows = first_rows(file)
    header = find_header(rows, names[:1])
    if header is None:
        raise no_such_column(file, names[0], widest_first_row(rows)[1])
    cells = rows[header.delimiter][header.skip - 1]
    folded = [cell.strip().casefold() for cell in cells]
    for name in names:
        if name.casefold() not in folded:
            raise no_such_column(file, name, cells)
    numbers = [folded.index(name.casefold()) for name in names]
    return replace(header, column=max(numbers)), numbers


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if not options.columns:
        return None
    check_first_lines(file, head, options.columns)
    file = replace(
        file, format="csv", splittable=False, columns=options.columns, quotes=options.quotes
    )
    _find_columns(file, file.columns)
    return file, []


def _documents(file: InputFile, lines: Iterable[str], tally: Tally) -> Iterator[Row | None]:
    header, numbers = _find_columns(file, [*file.columns, *filter(None, [file.id_column])])
    texts = numbers[: len(file.columns)]
    for row in _all_rows(file, header, lines, tally):
        yield (
            ([[row[at]] for at in texts], row[numbers[-1]] if file.id_column else None)
            if row
            else None
        )


def _read(piece: Piece, tally: Tally, space: Workspace) -> Iterator[Documents]:
    return documents_of(filter(None, _documents(piece.file, text_lines(piece.file, tally), tally)))


@in_any_encoding
def _records(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    """Yield the rows as records. The header, and any title above it, stand before the first record,
    and so go to every output."""
    file, stored = piece.file, list[bytes]()

    def lines() -> Iterator[str]:
        for data, text in decoded_lines(
            for_cutting(piece).file, tally, CHUNK, functools.partial(for_parsing, file)
        ):
            for own, line in zip(data.splitlines(True), io.StringIO(text, newline=""), strict=True):
                stored.append(own)
                yield line

    def stretches() -> Iterator[tuple[bytes, Row | None, bool]]:
        for row in _documents(file, lines(), tally):
            yield b"".join(stored), row, row is not None
            stored.clear()

    for documents, own, is_record in in_groups(stretches()):
        yield Records.of(documents, MixedStretches(own.data, own.edges, is_record=is_record))


CSV = Format("csv", _recognise, endings=(".csv", ".tsv", ".tab"), documents=_read, records=_records)
