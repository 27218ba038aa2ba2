"""Query files: a plain list, a column of CSV, TSV or Parquet, or every k-mer of FASTA or FASTQ."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.errors import InputError
from sketchbound.files.decoding import stray_warning
from sketchbound.files.finding import SourceFinder
from sketchbound.files.inputs import InputFile, Piece, Source, Tally
from sketchbound.files.text import sniff_encoding, text_lines
from sketchbound.formats import delimited
from sketchbound.formats.base import RECORD_BREAK, Letters
from sketchbound.formats.documents import grouped, no_such_column
from sketchbound.formats.parquet import open_parquet, read_parquet
from sketchbound.formats.recognition import MAGICS, sniff
from sketchbound.kernels.arrays import Bytes, Workspace
from sketchbound.kernels.strings import gather
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.tokens.kmers import KmerTokenizer
from sketchbound.tokens.tokenizer import Tokenizer

_HEADERS = ("token", "tokens", "kmer", "k-mer", "ngram", "n-gram", "query", "word", "sequence")
_TABLE_NAME = re.compile(r"\.([ct]sv|tab)(\.\w+)?$", re.IGNORECASE)
_STARTS_AS_SEQUENCES = re.compile(rb"(?:\s+|[;#!][^\r\n]*)*+[>@]")
_RECORD_NAME = re.compile(rb".[ \t]*(\S*)")
_ROWS = 1 << 18


@dataclass(frozen=True)
class QueryFile:
    location: str
    column: str | None
    encoding: str | None

    @classmethod
    def named_in(cls, settings: Mapping[str, Any]) -> "QueryFile | None":
        column, encoding = settings.get("query_column"), settings.get("query_encoding")
        return cls(settings["queries"], column, encoding) if "queries" in settings else None

    def tables(
        self, tokenizer: Tokenizer, spool: str, warn: Callable[[str], None]
    ) -> Iterator[pa.Table]:
        """The queries in order, as tables with a `token` column (and `record` and `position`)."""
        source, tally, rows = SourceFinder(spool).one(self.location), Tally(), 0
        try:
            for table in _read(source, tokenizer, self.column, self.encoding, tally):
                rows += len(table)
                yield table
        except InputError as error:
            raise InputError(str(error).replace("--encoding", "--query-encoding")) from None
        if not rows:
            raise InputError(f"{source.name}: holds no queries")
        for name, count in tally.stray_bytes.items():
            warn(stray_warning(name, count).replace("--encoding", "--query-encoding"))


def _read(
    source: Source, tokenizer: Tokenizer, column: str | None, encoding: str | None, tally: Tally
) -> Iterator[pa.Table]:
    file, head = sniff_encoding(source, encoding, MAGICS)
    if isinstance(tokenizer, KmerTokenizer) and _STARTS_AS_SEQUENCES.match(head):
        options = TokenOptions(
            k=tokenizer.k, alphabet=tokenizer.options.alphabet, encoding=encoding
        )
        yield from _every_kmer(sniff(source, options)[0], options)
        return
    if file.format == "parquet":
        piece = Piece(file, 0, source.size)
        groups = read_parquet(piece, column or _parquet_column(file), tally, _ROWS)
    elif header := _header(file, tokenizer, column):
        groups = grouped(map(_unguard, delimited.read_column(file, header, tally)), 16 * _ROWS)
    else:
        groups = grouped(filter(None, map(str.strip, text_lines(file, tally))), 16 * _ROWS)
    for tokens in groups:
        yield pa.table({"token": tokens})


def _unguard(cell: str) -> str:
    """Undo the apostrophe that keeps a cell from being a formula."""
    return (
        cell[1:]
        if cell[:1] == "'" and cell.lstrip("'").lstrip(" ")[:1] in tuple("=+-@\t\r")
        else cell
    )


def _which_column(file: InputFile, names: list[str]) -> InputError:
    shown = ", ".join(name[:30] for name in names[:10])
    return InputError(
        f"{file.source.name}: none of the columns ({shown}) is called 'token'; "
        "give the name or number of the right one with --query-column"
    )


def _parquet_column(file: InputFile) -> str:
    with open_parquet(file) as table:
        names: list[str] = table.schema_arrow.names
    known = [name for header in _HEADERS for name in names if name.casefold() == header]
    if not known and len(names) != 1:
        raise _which_column(file, names)
    return (known or names)[0]


def _header(file: InputFile, tokenizer: Tokenizer, column: str | None) -> delimited.Header | None:
    """Where the queries are in a table; None for a plain list."""
    rows = delimited.first_rows(file)
    delimiter, first = delimited.widest_first_row(rows)
    if column is not None:
        if column.isdecimal() and 1 <= int(column) <= len(first):  # of a table with no header
            return delimited.Header(delimiter, int(column) - 1, len(first), 0)
        header = delimited.find_header(rows, [column])
        if header is None:
            raise no_such_column(file, column, first)
        return header
    is_table = _TABLE_NAME.search(file.source.name)
    header = delimited.find_header(rows, _HEADERS)
    if header and header.columns > 1:
        return header
    # In one column, a header is known by being first, or by the impossible tokens above it.
    if header and is_table:
        above = [" ".join(row) for row in rows[header.delimiter][: header.skip - 1]]
        if not tokenizer.encode(pa.array(above, pa.large_string())).valid.any():
            return header
    if len(first) > 1 and (is_table or isinstance(tokenizer, KmerTokenizer)):
        possible = tokenizer.encode(pa.array(first, pa.large_string())).valid
        if isinstance(tokenizer, KmerTokenizer) and possible.sum() == 1:
            return delimited.Header(delimiter, int(possible.argmax()), len(first), 0)
        if is_table:
            raise _which_column(file, first)
    return delimited.Header("\t", 0, 1, 0) if is_table else None


def _every_kmer(file: InputFile, options: TokenOptions) -> Iterator[pa.Table]:
    tokenizer = make_tokenizer(options, 0)
    assert isinstance(tokenizer, KmerTokenizer)
    k = tokenizer.k
    carried = np.empty(0, np.uint8)
    name, seen = "", 0  # the record in progress, and its letters before `carried`
    for part, names in _named(
        tokenizer.letters(Piece(file, 0, file.source.size), Tally(), Workspace())
    ):
        letters = np.concatenate((carried, part))
        is_break = letters == RECORD_BREAK
        records = np.cumsum(is_break)
        origins = np.concatenate(([-1 - seen], np.flatnonzero(is_break)))
        count = max(0, letters.size - k + 1)
        starts = np.flatnonzero((records[:count] == records[k - 1 :][:count]) & ~is_break[:count])
        labels = pa.array([name, *names], pa.large_string())
        for first in range(0, starts.size, _ROWS):
            chosen = starts[first : first + _ROWS]
            yield pa.table({
                "token": gather(letters, chosen, chosen + k),
                "record": labels.take(records[chosen]),
                "position": chosen - origins[records[chosen]],
            })  # fmt: skip
        keep_from = max(count, int(origins[-1]) + 1)
        name, seen = [name, *names][-1], keep_from - int(origins[-1]) - 1
        carried = letters[keep_from:]


def _named(parts: Iterator[Letters]) -> Iterator[tuple[Bytes, list[str]]]:
    """Each part's letters, with the names of the records that start in it."""
    for part in parts:
        letters, raw, headers = part.letters.copy(), part.raw, part.headers.tolist()
        # A name may run on into the next part.
        while headers and _name(raw, headers[-1]).end() == len(raw) and (more := next(parts, None)):
            letters = np.concatenate((letters, more.letters))
            headers += (more.headers + len(raw)).tolist()
            raw += more.raw
        yield letters, [_name(raw, at)[1].decode(errors="replace") for at in headers]


def _name(raw: bytes, at: int) -> re.Match[bytes]:
    match = _RECORD_NAME.match(raw, at)
    assert match is not None
    return match
