"""Arrow's own file and stream formats, which Feather and Hugging Face's saved data sets use."""

import functools
from collections.abc import Iterator
from typing import Any

from sketchbound.files.inputs import InputFile, Piece, Tally
from sketchbound.files.streams import BULK
from sketchbound.formats.base import Block, Documents, Format, Reading, Recognised, Records
from sketchbound.formats.documents import with_columns
from sketchbound.formats.paths import documents_in_arrow, top_fields
from sketchbound.formats.tables.arrow_table import ArrowTable
from sketchbound.formats.tables.batches import (
    ARROW_FILE,
    ARROW_STREAM,
    arrow_batches,
    reading_arrow,
)
from sketchbound.formats.tables.records import RowWriter, whole_rows
from sketchbound.kernels.arrays import Workspace
from sketchbound.settings.options import TokenOptions


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if file.format != "arrow":
        return None
    return with_columns(file, "arrow", options, "an Arrow table"), []


def _read(piece: Piece, tally: Tally, space: Workspace) -> Iterator[Documents]:
    with reading_arrow(piece.file, "Arrow data") as stream:
        for batch in arrow_batches(stream, BULK // 2):
            yield documents_in_arrow(batch, piece.file, tally)
    tally.bytes_read += piece.end - piece.start


def _records(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    if reading.copies:
        return whole_rows(ArrowTable(piece.file), piece, tally)
    return map(Records.of, _read(piece, tally, Workspace()))


def _batches(file: InputFile, size: int) -> Iterator[Any]:
    with reading_arrow(file, "Arrow data") as stream:
        for batch in arrow_batches(stream, size):
            yield batch.select(top_fields(file, batch.schema.names)) if file.columns else batch


ARROW = Format(
    "arrow",
    _recognise,
    magics=(ARROW_FILE, ARROW_STREAM),
    endings=(".arrow", ".feather", ".ipc"),
    documents=_read,
    batches=_batches,
    records=_records,
    needs_file=lambda *_: True,
    writer=functools.partial(RowWriter, ArrowTable),
    joins_parts=False,
    compresses_itself=True,
)
