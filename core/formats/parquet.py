"""Parquet: one document a row, in a column of text."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Piece, Tally
from sketchbound.files.streams import open_source
from sketchbound.formats.base import Format, Recognised
from sketchbound.formats.documents import no_such_column
from sketchbound.kernels.arrays import Strings
from sketchbound.settings.options import TokenOptions

_PARQUET_ROWS = 1024


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if file.format == "parquet" and options.column is None:
        raise InputError(f"{file.source.name}: is Parquet; name the column of text with --column")
    return (file, []) if file.format == "parquet" else None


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


PARQUET = Format("parquet", _recognise, documents=read_parquet, magic=b"PAR1")
