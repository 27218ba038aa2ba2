"""The helpers shared by the formats that hold one document in each row."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pyarrow as pa

from sketchbound.errors import InputError, suggestion
from sketchbound.files.as_text import ROW_TOO_LONG
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece
from sketchbound.files.streams import BULK, CHUNK
from sketchbound.formats.base import Documents, NeedsColumn
from sketchbound.formats.stretches import Stretches
from sketchbound.kernels.arrays import Buffer, Bytes, Ints, Strings, Workspace
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes, no_strings, string_buffers
from sketchbound.settings.options import TokenOptions

_ROWS = Buffer(np.uint8)


def join_rows(texts: Strings, space: Workspace, end: int = 0) -> Bytes:
    """Return the texts in one array, each followed by the byte `end`. A NUL inside a text becomes a
    space."""
    data, edges = string_buffers(texts)
    out = space.get(_ROWS, int(edges[-1] - edges[0]) + len(texts))
    _join(data, edges, end, out)
    return as_bytes(out)


@kernel
def _join(data: Bytes, edges: Ints, end: int, out: Bytes) -> None:
    """Fill `out` as `join_rows` describes, from the Arrow buffers `data` and `edges`."""
    for row in range(edges.size - 1):
        text, target = data[edges[row] : edges[row + 1]], out[edges[row] - edges[0] + row :]
        for i in range(text.size):
            target[i] = text[i] if text[i] else 32
        target[text.size] = end


def grouped(texts: Iterable[str], size: int = CHUNK) -> Iterator[Strings]:
    """Gather texts into Arrow arrays of about `size` characters."""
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


def with_columns(
    file: InputFile, format: str, options: TokenOptions, what: str, may_be_text: bool = False
) -> InputFile:
    """Describe the file as being in `format`, or refuse it if no --column names its text."""
    if not options.columns:
        plain = ", or count it --as-text" if may_be_text else ""
        raise NeedsColumn(f"{file.source.name}: is {what}; name its text with --column{plain}")
    return replace(file, format=format, columns=options.columns)


Row = tuple[list[list[str]], str | None]
"""A document's texts in each column, and its name."""


def documents_of(rows: Iterable[Row]) -> Iterator[Documents]:
    """Gather rows into `Documents`, about CHUNK characters at a time."""
    rows = iter(rows)
    while True:
        texts, fields = list[str](), list[int]()
        starts, names, held = [], [], 0
        for columns, name in rows:
            starts.append(len(texts))
            names.append(name)
            for field, own in enumerate(columns):
                texts += own
                fields += [field] * len(own)
                held += sum(map(len, own)) + 8
            if held >= CHUNK:
                break
        if not starts:
            return
        kind, numbers = pa.large_string(), np.array(fields, np.int64)
        yield Documents(pa.array(texts, kind), np.array(starts), pa.array(names, kind), numbers)


Stretch = TypeVar("Stretch")


def in_groups(
    each: Iterable[tuple[bytes, Row | None, Stretch]],
) -> Iterator[tuple[Documents, Stretches, list[Stretch]]]:
    """Gather into blocks the stretches of a file that Python parses one at a time.

    Each item is a stretch's bytes, the row that it holds if any, and whatever its format's
    `Stretches` need to know of it.
    """
    each = iter(each)
    while True:
        parts, rows, notes, held = [b""], list[Row](), list[Stretch](), 0
        for stored, row, note in each:
            parts.append(stored)
            notes.append(note)
            held += len(stored)
            if row is not None:
                rows.append(row)
                if held >= CHUNK // 2:  # only after a row, which what stands before it may need
                    break
        if not notes:
            return
        edges = np.cumsum([0, *map(len, parts)])
        yield (
            joined_documents(documents_of(rows)),
            Stretches(as_bytes(b"".join(parts)), edges),
            notes,
        )


def joined_documents(each: Iterable[Documents]) -> Documents:
    """Join batches of documents into one. Each batch must stay valid while the next is made."""
    each = list(each)
    if len(each) <= 1:
        return each[0] if each else Documents(no_strings())
    starts, fields, names, before = [], [], [], 0
    for one in each:
        size = len(one.texts)
        starts.append(before + (np.arange(size) if one.starts is None else one.starts))
        fields.append(np.zeros(size, np.int64) if one.fields is None else one.fields)
        names.append(pa.nulls(len(one), pa.large_string()) if one.names is None else one.names)
        before += size
    texts = pa.concat_arrays([one.texts for one in each])
    return Documents(texts, np.concatenate(starts), pa.concat_arrays(names), np.concatenate(fields))


@contextmanager
def blaming_the_longest(documents: Documents) -> Iterator[None]:
    """Give any `Malformed` raised inside the number of the longest document as its offset, since
    only a long text can break a limit of the tokeniser."""
    texts = documents.texts
    try:
        is_large = texts.get_total_buffer_size() > MAX_DOCUMENT
        if is_large and _sizes(texts).max(initial=0) > MAX_DOCUMENT:
            raise Malformed(ROW_TOO_LONG)
        yield
    except Malformed as error:
        longest = int(sizes.argmax()) if (sizes := _sizes(texts)).size else 0
        if documents.starts is not None:
            longest = max(0, int(documents.starts.searchsorted(longest, "right")) - 1)
        raise Malformed(str(error), longest) from None


def at_row(piece: Piece, before: int, error: Malformed) -> InputError:
    """Return an error that names the file and row, given a `Malformed` from `blaming_the_longest`
    and how many of the piece's rows came `before` its batch."""
    after = f" after byte {piece.start:,}" if piece.start else ""
    return InputError(f"{piece.file.source.name}, row {before + error.offset + 1}{after}: {error}")


def _sizes(texts: Strings) -> Ints:
    return np.diff(string_buffers(texts)[1])


def in_chunks(texts: Strings) -> Iterator[Strings]:
    """Yield the texts in groups of about BULK bytes. A longer text comes alone."""
    if texts.get_total_buffer_size() <= BULK + BULK // 4:
        yield texts
        return
    edges, start = string_buffers(texts)[1] + np.arange(len(texts) + 1), 0
    while start < len(texts):
        end = max(start + 1, int(np.searchsorted(edges, edges[start] + BULK, "right")) - 1)
        yield texts[start:end]
        start = end


def wants_plain_text(options: TokenOptions) -> bool:
    """Tell whether JSON is to be counted as it stands, without being parsed."""
    return options.as_text or (options.lines and not options.columns)
