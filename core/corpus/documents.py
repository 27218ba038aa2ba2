"""Corpora held in a column of JSON Lines, CSV or Parquet: one document a row."""

import codecs
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sketchbound.arrays import Strings
from sketchbound.batch import Batch
from sketchbound.corpus import delimited
from sketchbound.corpus.cutting import NEWLINE, after_last_newline, cut_at, open_span, whole_units
from sketchbound.corpus.decoding import decode
from sketchbound.corpus.model import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.corpus.streams import CHUNK, open_source
from sketchbound.errors import InputError
from sketchbound.options import TokenOptions, suggestion
from sketchbound.strings import string_buffers

_find_cut = cut_at(NEWLINE, MAX_DOCUMENT, delimited.TOO_LONG)
_PARQUET_ROWS = 1024


def join_rows(texts: Strings) -> bytes:
    """The texts, each followed by a NUL. A NUL inside one becomes a space."""
    data, edges = string_buffers(texts)
    data = data[edges[0] : edges[-1]]
    return np.insert(np.where(data == 0, 32, data), edges[1:] - edges[0], 0).tobytes()


def grouped(texts: Iterable[str], size: int = CHUNK) -> Iterator[Strings]:
    """Arrow arrays of about `size` characters."""
    group: list[str] = []
    held = 0
    for text in texts:
        group.append(text)
        held += len(text) + 1
        if held >= size:
            yield pa.array(group, pa.large_string())
            group, held = [], 0
    if group:
        yield pa.array(group, pa.large_string())


def no_such_column(file: InputFile, column: str, names: list[str]) -> InputError:
    hint = suggestion(column, [name[:40] for name in names[:20]])
    return InputError(f"{file.source.name}: has no column '{column}'; {hint}")


def _read_jsonl(piece: Piece, column: str, tally: Tally) -> Iterator[Strings]:
    row = msgspec.defstruct("Row", [("text", str | None)], rename={"text": column})
    decoder: Any = msgspec.json.Decoder(row)
    with open_span(piece, _find_cut, tally) as span:
        for data in whole_units(
            span, span.own, after_last_newline, MAX_DOCUMENT, delimited.TOO_LONG
        ):
            try:
                texts = [row.text or "" for row in decoder.decode_lines(data)]
            except (msgspec.DecodeError, UnicodeError, RecursionError):
                texts = list(_decode_each(data, decoder, piece.file.source.name, column, tally))
            yield pa.array(texts, pa.large_string())


def _decode_each(data: bytes, decoder: Any, name: str, column: str, tally: Tally) -> Iterator[str]:
    offset = 0
    for line in data.splitlines(keepends=True):
        try:
            text, strays = decode(line.removeprefix(codecs.BOM_UTF8))
            tally.add_strays(name, strays)
            if text.strip():
                yield decoder.decode(text).text or ""
        except Malformed as error:
            raise Malformed(str(error), offset) from None
        except (msgspec.DecodeError, RecursionError) as error:
            problem = f"{error}; each line must be a JSON object with text or null in '{column}'"
            raise Malformed(problem, offset) from None
        offset += len(line)


def _read_csv(piece: Piece, column: str, tally: Tally) -> Iterator[Strings]:
    rows = delimited.first_rows(piece.file)
    layout = delimited.find_header(rows, [column])
    if layout is None:
        raise no_such_column(piece.file, column, delimited.widest_first_row(rows)[1])
    return grouped(delimited.read_column(piece.file, layout, tally))


@contextmanager
def open_parquet(file: InputFile) -> Iterator[Any]:
    with open_source(file.source) as stream:
        try:
            yield pq.ParquetFile(stream, page_checksum_verification=True)
        except (pa.ArrowException, OSError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(
                f"{file.source.name}: damaged Parquet ({reason}); copy or download it again"
            ) from error


def read_parquet(
    piece: Piece, column: str, tally: Tally, rows: int = _PARQUET_ROWS
) -> Iterator[Strings]:
    """A column of the row groups that fall to this piece. Nulls stay null."""
    with open_parquet(piece.file) as table:
        schema = table.schema_arrow
        if column not in schema.names:
            raise no_such_column(piece.file, column, schema.names)
        kind = schema.field(column).type
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        if kind not in (pa.string(), pa.large_string(), pa.string_view(), pa.null()) and not (
            pa.types.is_integer(kind)
        ):
            raise InputError(
                f"{piece.file.source.name}: column '{column}' holds {kind}; name one of text"
            )
        total, size = table.num_row_groups, piece.file.source.size
        groups = [g for g in range(total) if piece.start <= g * size // total < piece.end]
        for batch in table.iter_batches(rows, groups, [column], False) if groups else ():
            texts = batch.column(0).cast(pa.large_string())
            texts.validate(full=True)
            yield texts
    tally.bytes_read += piece.end - piece.start


DOCUMENT_FORMATS: dict[str, Callable[[Piece, str, Tally], Iterator[Strings]]] = {
    "jsonl": _read_jsonl,
    "csv": _read_csv,
    "parquet": read_parquet,
}


def read_documents(
    piece: Piece, options: TokenOptions, tally: Tally, split: Callable[[Strings], Iterator[Batch]]
) -> Iterator[Batch]:
    assert options.column is not None
    row = 0
    for texts in DOCUMENT_FORMATS[piece.file.format](piece, options.column, tally):
        edges = string_buffers(texts)[1]
        start = 0
        while start < len(texts):
            fitting = int(np.searchsorted(edges, edges[start] + CHUNK, "right")) - 1
            end = max(start + 1, fitting)
            try:
                if edges[end] - edges[start] > MAX_DOCUMENT:
                    raise Malformed(delimited.TOO_LONG)
                yield from split(texts[start:end])
            except Malformed as error:
                after = f" after byte {piece.start:,}" if piece.start else ""
                place = f"{piece.file.source.name}, row {row + start + 1}{after}"
                raise InputError(f"{place}: {error}") from None
            start = end
        row += len(texts)
        tally.records += len(texts)
