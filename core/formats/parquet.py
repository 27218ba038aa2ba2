"""Parquet: one document a row."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from sketchbound.display.text import printable
from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import BULK, open_source
from sketchbound.formats.base import Documents, Format, Recognised
from sketchbound.formats.documents import with_columns
from sketchbound.formats.paths import documents_in_arrow, top_fields
from sketchbound.kernels.arrays import Workspace
from sketchbound.settings.options import TokenOptions

_BUFFER = 1 << 23
_MOST_ROWS = 1 << 16


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if file.format != "parquet":
        return None
    return replace(with_columns(file, "parquet", options, "Parquet"), splittable=True), []


@contextmanager
def reading_arrow(file: InputFile, what: str) -> Iterator[BinaryIO]:
    """Arrow's complaints become ours. A lack of memory, or a failing disk, is not damage."""
    if file.compression:
        raise InputError(f"{file.source.name}: holds {what} inside {file.compression}; unpack it")
    with open_source(file.source) as stream:
        try:
            yield stream
        except Malformed as error:
            raise InputError(f"{file.source.name}: {error}") from None
        except (pa.ArrowException, OSError, UnicodeError) as error:
            if isinstance(error, MemoryError | FileNotFoundError) or getattr(error, "errno", None):
                raise
            reason = printable(str(error).partition("\n")[0])
            raise InputError(
                f"{file.source.name}: damaged {what} ({reason}); copy or download it again"
            ) from error


@contextmanager
def open_parquet(file: InputFile, **reading: Any) -> Iterator[Any]:
    """Opens a `ParquetFile`, to which `reading` is passed on."""
    with reading_arrow(file, "Parquet") as stream:
        yield pq.ParquetFile(
            stream,
            buffer_size=_BUFFER,
            pre_buffer=False,
            page_checksum_verification=True,
            **reading,
        )


def _bytes_of(batch: Any) -> int:
    try:
        return int(batch.nbytes)
    except pa.ArrowTypeError:  # an older Arrow cannot tell how much of its buffers a view uses
        return int(batch.get_total_buffer_size())


def weight_of(batch: Any) -> int:
    """Returns about how many bytes a batch's rows hold. Of a dictionary, that is their share."""
    weight = _bytes_of(batch)
    for at, field in enumerate(batch.schema):
        if pa.types.is_dictionary(field.type) and (values := batch.column(at).dictionary):
            weight += _bytes_of(values) * len(batch) // len(values) - _bytes_of(values)
    return weight


def batches_by_size(
    table: Any, groups: Iterable[int], columns: list[str] | None, size: int
) -> Iterator[Any]:
    """Of about `size` bytes. A row group tells its mean row, which a dictionary can understate."""
    for group in groups:
        facts, rows = table.metadata.row_group(group), 1
        most = min(_MOST_ROWS, 4 * size * facts.num_rows // max(1, facts.total_byte_size) + 1)
        for batch in table.iter_batches(rows, [group], columns, False):
            yield batch
            rows = max(1, min(most, 8 * rows, size * len(batch) // max(1, weight_of(batch))))
            table.reader.set_batch_size(rows)


def _read(piece: Piece, tally: Tally, space: Workspace) -> Iterator[Documents]:
    """The row groups that fall to this piece."""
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


PARQUET = Format("parquet", _recognise, documents=_read, magics=(b"PAR1",))
