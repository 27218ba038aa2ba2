"""Parquet: one document a row."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from sketchbound.files.inputs import InputFile, Piece, Tally
from sketchbound.files.streams import BULK
from sketchbound.formats.base import Block, Documents, Format, Reading, Recognised, Records
from sketchbound.formats.documents import with_columns
from sketchbound.formats.paths import documents_in_arrow, top_fields
from sketchbound.formats.tables.batches import (
    batches_by_size,
    open_parquet,
)
from sketchbound.formats.tables.parquet_table import ParquetTable
from sketchbound.formats.tables.records import RowWriter, whole_rows
from sketchbound.kernels.arrays import Workspace
from sketchbound.settings.options import TokenOptions


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if file.format != "parquet":
        return None
    return replace(with_columns(file, "parquet", options, "Parquet"), splittable=True), []


def _read(piece: Piece, tally: Tally, space: Workspace) -> Iterator[Documents]:
    """Yield the documents of the row groups that fall to this piece, when the groups are spread
    evenly over the file's bytes."""
    file = piece.file
    with open_parquet(file) as table:
        schema = table.schema_arrow
        documents_in_arrow(pa.RecordBatch.from_pylist([], schema), file, tally)  # checks the paths
        columns = top_fields(file, schema.names)
        total, size = table.num_row_groups, file.source.size
        groups = [g for g in range(total) if piece.start <= g * size // total < piece.end]
        for batch in batches_by_size(table, groups, columns, BULK // 2):
            yield documents_in_arrow(batch, file, tally)
    tally.bytes_read += piece.end - piece.start


def _records(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    if reading.copies:
        return whole_rows(ParquetTable(piece.file), piece, tally)
    return map(Records.of, _read(piece, tally, Workspace()))


def _batches(file: InputFile, size: int) -> Iterator[Any]:
    with open_parquet(file) as table:
        fields = top_fields(file, table.schema_arrow.names) if file.columns else None
        yield from batches_by_size(table, range(table.num_row_groups), fields, size)


PARQUET = Format(
    "parquet",
    _recognise,
    magics=(b"PAR1",),
    endings=(".parquet", ".pq"),
    documents=_read,
    batches=_batches,
    records=_records,
    needs_file=lambda *_: True,
    writer=functools.partial(RowWriter, ParquetTable),
    joins_parts=False,
    compresses_itself=True,
)
