"""What the formats of one document a row share."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pyarrow as pa

from sketchbound.errors import InputError, suggestion
from sketchbound.files.as_text import ROW_TOO_LONG
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import BULK, CHUNK
from sketchbound.formats.base import Documents, NeedsColumn
from sketchbound.kernels.arrays import Bytes, Ints, Strings, Workspace
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes, string_buffers
from sketchbound.settings.options import TokenOptions


def join_rows(texts: Strings, space: Workspace, end: int = 0) -> Bytes:
    """The texts, each followed by the byte `end`. A NUL inside one becomes a space."""
    data, edges = string_buffers(texts)
    out = space.get("rows", int(edges[-1] - edges[0]) + len(texts), np.uint8)
    _join(data, edges, end, out)
    return as_bytes(out)


@kernel
def _join(data: Bytes, edges: Ints, end: int, out: Bytes) -> None:
    for row in range(edges.size - 1):
        text, target = data[edges[row] : edges[row + 1]], out[edges[row] - edges[0] + row :]
        for i in range(text.size):
            target[i] = text[i] if text[i] else 32
        target[text.size] = end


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


def with_columns(file: InputFile, format: str, options: TokenOptions, what: str) -> InputFile:
    if not options.columns:
        plain = ", or count it --as-text" * format.startswith("json")
        raise NeedsColumn(f"{file.source.name}: is {what}; name its text with --column{plain}")
    return replace(file, format=format, columns=options.columns)


Row = tuple[list[list[str]], str | None]
"""A document's texts in each column, and its name."""


def documents_of(rows: Iterable[Row]) -> Iterator[Documents]:
    """About a chunk of characters at a time."""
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


Split = TypeVar("Split")


def split_documents(
    piece: Piece,
    tally: Tally,
    read: Iterator[Documents],
    split: Callable[[Documents], Iterator[Split]],
) -> Iterator[Split]:
    """`split` of a piece's documents. An error names the row, or the first of a few."""
    row = 0
    for documents in read:
        texts, first = documents.texts, 0
        try:
            if (
                texts.get_total_buffer_size() > MAX_DOCUMENT
                and _sizes(texts).max(initial=0) > MAX_DOCUMENT
            ):
                raise Malformed(ROW_TOO_LONG)
            yield from split(documents)
        except Malformed as error:
            if (sizes := _sizes(texts)).size:  # only a long text can break a limit
                starts = np.arange(sizes.size) if documents.starts is None else documents.starts
                first = int(starts.searchsorted(sizes.argmax(), "right")) - 1
            after = f" after byte {piece.start:,}" if piece.start else ""
            place = f"{piece.file.source.name}, row {row + first + 1}{after}"
            raise InputError(f"{place}: {error}") from None
        row += len(documents)
        tally.records += len(documents)


def _sizes(texts: Strings) -> Ints:
    return np.diff(string_buffers(texts)[1])


def in_chunks(texts: Strings) -> Iterator[Strings]:
    """Runs of about BULK bytes, or of one longer text."""
    if texts.get_total_buffer_size() <= BULK + BULK // 4:
        yield texts
        return
    edges, start = string_buffers(texts)[1] + np.arange(len(texts) + 1), 0
    while start < len(texts):
        end = max(start + 1, int(np.searchsorted(edges, edges[start] + BULK, "right")) - 1)
        yield texts[start:end]
        start = end


def wants_plain_text(options: TokenOptions) -> bool:
    """Whether JSON is to be counted as it stands."""
    return options.as_text or (options.lines and not options.columns)
