"""Query files: a plain list, a table, JSON Lines, a counter's dump, or sequences' k-mers."""

import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.errors import InputError
from sketchbound.files.as_text import sniff_encoding, text_lines
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.inputs import InputFile, Malformed, Piece, Source, Tally
from sketchbound.files.streams import PEEK
from sketchbound.formats import delimited
from sketchbound.formats.alignments import SAM
from sketchbound.formats.base import RECORD_BREAK
from sketchbound.formats.documents import grouped, no_such_column
from sketchbound.formats.json_values import is_json, values_of
from sketchbound.formats.jsonl import check_first_lines, holds_bare_values, is_json_lines
from sketchbound.formats.paths import ObjectReader
from sketchbound.formats.plain_text import TABLE_NAME
from sketchbound.formats.recognition import FORMATS, MAGICS, sniff
from sketchbound.formats.sequences import first_record, named
from sketchbound.formats.tables.batches import weight_of
from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.strings import gather
from sketchbound.settings.options import TokenOptions, check_column
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.tokens.kmers import KmerTokenizer
from sketchbound.tokens.query_tables import (
    HEADERS,
    beside_tokens,
    token_column,
    which_column,
    with_tokens_first,
)
from sketchbound.tokens.tokenizer import Tokenizer

_STARTS_AS_SEQUENCES = re.compile(rb"(?:\s+|[;#!][^\r\n]*)*+[>@]")
_DUMPED = re.compile(r"\s*([A-Za-z]+)[ \t]+(\d+)\s*")
_ROWS = 1 << 18
_BYTES = 16 * _ROWS


@dataclass(frozen=True)
class QueryFile:
    """The file that --queries names, with its --query-column and --query-encoding."""

    location: str
    column: str | None
    encoding: str | None

    def __post_init__(self) -> None:
        check_column("--query-column", self.column)

    @classmethod
    def named_in(cls, settings: Mapping[str, Any]) -> "QueryFile | None":
        """Return the file that a command's settings name, or None if they name none."""
        column, encoding = settings.get("query_column"), settings.get("query_encoding")
        return cls(settings["queries"], column, encoding) if "queries" in settings else None

    def tables(
        self, tokenizer: Tokenizer, spool: str, warn: Callable[[str], None]
    ) -> Iterator[pa.Table]:
        """Yield the queries in order, as tables with a `token` column and the file's other columns.
        A pipe is first saved in the folder `spool`."""
        source, tally, rows = SourceFinder(spool).one(self.location), Tally(), 0
        try:
            for table in _read(source, tokenizer, self.column, self.encoding, tally):
                rows += len(table)
                yield table
        except InputError as error:
            raise InputError(str(error).replace("--encoding", "--query-encoding")) from None
        if not rows:
            raise InputError(f"{source.name}: holds no queries")
        for message in tally.warnings():
            message = message.replace("--encoding", "--query-encoding")
            warn(re.sub("; if such quotes are just text.*", "; check for a stray quote", message))


def _read(
    source: Source, tokenizer: Tokenizer, column: str | None, encoding: str | None, tally: Tally
) -> Iterator[pa.Table]:
    """Tell what kind of query file `source` is, and yield its queries as tables."""
    file, head = sniff_encoding(source, encoding, MAGICS)
    is_kmers = isinstance(tokenizer, KmerTokenizer)
    as_they_stand = tokenizer.options.verbatim
    if is_kmers and _holds_sequences(file, head, tokenizer.options, column):
        options = TokenOptions(
            k=tokenizer.options.k, alphabet=tokenizer.options.alphabet, encoding=encoding
        )
        yield from _every_kmer(sniff(source, options)[0], options)
    elif read := FORMATS[file.format].batches:
        for batch in _joined_batches(read(file, _BYTES)):
            yield with_tokens_first(pa.table(batch), column, source.name)
    elif FORMATS[file.format].letters:
        raise InputError(
            f"{source.name}: is {file.format.upper()}, which holds no {tokenizer.noun}"
        )
    elif values := _json_rows(file, head, tokenizer, column, tally):
        yield from _objects(file, values, column, tally)
    elif (
        is_kmers and column is None and _DUMPED.fullmatch(next(text_lines(file, Tally(), PEEK), ""))
    ):
        rows = (line.split(None, 1) for line in map(str.strip, text_lines(file, tally)) if line)
        yield from _tables(rows, ["token", "count"], 0)
    elif header := _header(file, tokenizer, column):
        cells = delimited.first_rows(file)[header.delimiter][header.skip - 1] if header.skip else []
        names = [cell.strip() for cell in cells] + [""] * (header.columns - len(cells))
        header = replace(header, keeps_spaces=as_they_stand)
        rows = (list(map(_unguard, row)) for row in delimited.read_rows(file, header, tally))
        yield from _tables(rows, names, header.column)
    else:
        lines = (line.strip("\r\n" if as_they_stand else None) for line in text_lines(file, tally))
        for tokens in grouped(filter(None, lines), _BYTES):
            yield pa.table({"token": tokens})


def _holds_sequences(
    file: InputFile, head: bytes, options: TokenOptions, column: str | None
) -> bool:
    """Tell whether the file is FASTA, FASTQ, SAM or BAM, so that all its k-mers are queries."""
    if not (form := FORMATS[file.format]).is_running_text:
        return form.letters is not None
    if _STARTS_AS_SEQUENCES.match(head):
        return True
    below_title = head.startswith(b">", first_record(head, options)[0])
    return column is None and (below_title or bool(SAM.recognise(file, head, options)))


def _joined_batches(batches: Iterator[Any]) -> Iterator[Any]:
    """Join small batches into larger tables, as for a file of many small row groups."""
    small: list[Any] = []
    held = 0
    for batch in batches:
        small.append(batch)
        if (held := held + weight_of(batch)) > _BYTES // 2:
            yield pa.Table.from_batches(small)
            small, held = [], 0
    if small:
        yield pa.Table.from_batches(small)


def _tables(rows: Iterator[list[Any]], names: list[str], tokens: int) -> Iterator[pa.Table]:
    """Gather rows of text into tables. `tokens` is the number of the column with the queries."""
    while True:
        group, held = [], 0
        for row in rows:
            group.append(row + [None] * (len(names) - len(row)))
            held += sum(map(len, filter(None, row))) + 8
            if held >= _BYTES:
                break
        if not group:
            return
        columns = [pa.array([row[at] for row in group], pa.string()) for at in range(len(names))]
        yield beside_tokens(columns, names, tokens)


def _json_rows(
    file: InputFile, head: bytes, tokenizer: Tokenizer, column: str | None, tally: Tally
) -> Iterator[Any] | None:
    """Return the rows of a JSON file as Python's values. Return None if the file is not JSON, or if
    tokens are whole lines and no field is named, so that each line is itself a query."""
    if tokenizer.options.lines and column is None and b'"token"' not in head:
        return None
    if is_json_lines(head, strict=True):
        return _parsed(file, tally, dict, "object")
    if column is None and holds_bare_values(file, head):
        return _parsed(file, tally, str | list, "string or list of token ids")
    if is_json(head):
        return values_of(file, tally)
    check_first_lines(file, head, [column] if column else HEADERS)
    return None


def _parsed(file: InputFile, tally: Tally, kinds: Any, what: str) -> Iterator[Any]:
    """Yield the JSON value on each line, and refuse one that is not of the types `kinds`."""
    for number, line in enumerate(text_lines(file, tally), 1):
        try:
            value = json.loads(line)
        except (ValueError, RecursionError):
            value = None
        if isinstance(value, kinds):
            yield value
        elif line.strip():
            raise InputError(f"{file.source.name}, line {number}: is no JSON {what}")


def _objects(
    file: InputFile, values: Iterator[Any], column: str | None, tally: Tally
) -> Iterator[pa.Table]:
    """Turn JSON values into tables of queries. The columns are the first object's fields, as text,
    and a value that is no object is itself a token."""
    objects = (value if isinstance(value, dict) else {"token": value} for value in values)
    first = next(objects)
    is_path = column is not None and column not in first
    names = [*first, column or ""] if is_path else [*first]
    chosen = names[token_column(names, column, file.source.name)]
    reader = ObjectReader(replace(file, columns=(chosen,)), tally)

    def cells(number: int, row: dict[str, Any]) -> list[str | None]:
        try:
            [texts], _ = reader.document(row)
        except Malformed as error:
            raise InputError(f"{file.source.name}, row {number}: {error}") from None
        if len(texts) > 1:
            raise InputError(f"{file.source.name}, row {number}: '{chosen}' is several queries")
        return ["".join(texts) if name == chosen else _as_text(row.get(name)) for name in names]

    rows = itertools.starmap(cells, enumerate(itertools.chain([first], objects), 1))
    return _tables(rows, names, names.index(chosen))


def _as_text(value: Any) -> str | None:
    text = value if value is None or isinstance(value, str) else json.dumps(value)
    return text and text.encode(errors="replace").decode()


def _unguard(cell: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from reading a cell as a formula."""
    return (
        cell[1:]
        if cell[:1] == "'" and cell.lstrip("'").lstrip(" ")[:1] in tuple("=+-@\t\r")
        else cell
    )


def _header(file: InputFile, tokenizer: Tokenizer, column: str | None) -> delimited.Header | None:
    """Find the column of a CSV or TSV file that holds the queries. Return None for a plain list."""
    rows = delimited.first_rows(file)
    delimiter, first = delimited.widest_first_row(rows)
    if column is not None:
        if column.isdecimal() and 1 <= int(column) <= len(first):  # of a table with no header
            return delimited.Header(delimiter, int(column) - 1, len(first), 0)
        header = delimited.find_header(rows, [column])
        if header is None:
            raise no_such_column(file, column, first)
        return header
    is_table = TABLE_NAME.search(file.source.name)
    header = delimited.find_header(rows, HEADERS)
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
            raise which_column(file.source.name, first)
    return delimited.Header("\t", 0, 1, 0) if is_table else None


def _every_kmer(file: InputFile, options: TokenOptions) -> Iterator[pa.Table]:
    """Yield each k-mer of a file of sequences, with its record's name and its offset there. A
    record that is shorter than k is one query as it stands, so that it gets its row of nulls."""
    tokenizer = make_tokenizer(options, 0)
    assert isinstance(tokenizer, KmerTokenizer)
    k, carried = tokenizer.k, np.empty(0, np.uint8)
    name, seen = pa.nulls(1, pa.large_string()), k  # the record in progress, and its letters before
    parts = named(tokenizer.letters(Piece(file, 0, file.source.size), Tally(), Workspace()))
    for part, names in itertools.chain(parts, [(np.array([RECORD_BREAK], np.uint8), name)]):
        letters = np.concatenate((carried, part))
        is_break = letters == RECORD_BREAK
        records = np.cumsum(is_break)
        origins = np.concatenate(([-1 - seen], np.flatnonzero(is_break)))
        count = max(0, letters.size - k + 1)
        starts = np.flatnonzero((records[:count] == records[k - 1 :][:count]) & ~is_break[:count])
        short = np.flatnonzero(np.diff(origins) <= k)
        insert_at = starts.searchsorted(origins[short] + 1)
        owners = np.insert(records[starts], insert_at, short)
        ends = np.insert(starts + k, insert_at, origins[short + 1])
        starts, labels = (
            np.insert(starts, insert_at, origins[short] + 1),
            pa.concat_arrays([name, names]),
        )
        for first in range(0, starts.size, _ROWS):
            rows = slice(first, first + _ROWS)
            yield pa.table({
                "token": gather(letters, starts[rows], ends[rows]),
                "record": labels.take(owners[rows]),
                "position": starts[rows] - origins[owners[rows]],
            })  # fmt: skip
        keep_from = max(count, int(origins[-1]) + 1)
        name, seen = labels[-1:], keep_from - int(origins[-1]) - 1
        carried = letters[keep_from:]
