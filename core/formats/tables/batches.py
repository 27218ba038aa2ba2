"""Functions that open Parquet and Arrow, and read their rows in batches of a bounded size."""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from sketchbound.display.text import printable
from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Malformed
from sketchbound.files.streams import open_source

ARROW_FILE, ARROW_STREAM = b"ARROW1", b"\xff\xff\xff\xff"
"""The bytes with which the two forms of Arrow start."""
_BUFFER = 1 << 23
_MOST_ROWS = 1 << 16


@contextmanager
def reading_arrow(file: InputFile, what: str) -> Iterator[BinaryIO]:
    """Open a file, and turn Arrow's errors about it into an `InputError` that calls it damaged. A
    lack of memory, or a failing disk, is not damage, and is raised as it is."""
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
    """Open a `ParquetFile`, to which `reading` is passed on."""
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
    """Return about how many bytes a batch's rows hold. A row with a dictionary's code counts as
    holding that dictionary's mean value."""
    weight = _bytes_of(batch)
    for at, field in enumerate(batch.schema):
        if pa.types.is_dictionary(field.type) and (values := batch.column(at).dictionary):
            weight += _bytes_of(values) * len(batch) // len(values) - _bytes_of(values)
    return weight


def batches_by_size(
    table: Any, groups: Iterable[int], columns: list[str] | None, size: int
) -> Iterator[Any]:
    """Yield the rows of some row groups of Parquet, in batches of about `size` bytes.

    A row group tells the mean size of its rows, but a dictionary can make that far too low. So
    batches start at one row, and grow by what the last one weighed.
    """
    for group in groups:
        facts, rows = table.metadata.row_group(group), 1
        most = min(_MOST_ROWS, 4 * size * facts.num_rows // max(1, facts.total_byte_size) + 1)
        for batch in table.iter_batches(rows, [group], columns, False):
            yield batch
            rows = max(1, min(most, 8 * rows, size * len(batch) // max(1, weight_of(batch))))
            table.reader.set_batch_size(rows)


class _Clamped(io.RawIOBase):
    """A stream that never reads more than its file's size, so that a damaged length cannot make it
    allocate that many bytes."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._size = stream, stream.seek(0, os.SEEK_END)

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._stream.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        return self._stream.read(min(size, self._size))


def open_arrow(stream: BinaryIO) -> Any:
    """Return a reader of Arrow's file form or of its stream form, whichever `stream` holds."""
    is_file = stream.read(len(ARROW_FILE)) == ARROW_FILE
    source = pa.PythonFile(_Clamped(stream), "r")
    source.seek(0)
    return pa.ipc.open_file(source) if is_file else pa.ipc.open_stream(source)


def arrow_batches(stream: BinaryIO, size: int) -> Iterator[Any]:
    """Yield the rows of an Arrow file or stream, checked, in batches of at most about `size`
    bytes."""
    stored = reader = open_arrow(stream)
    if isinstance(reader, pa.ipc.RecordBatchFileReader):
        stored = map(reader.get_batch, range(reader.num_record_batches))
    for batch in stored:
        batch.validate(full=True)
        held = batch.get_total_buffer_size()  # `nbytes` crashes on an empty union
        rows = max(1, size * len(batch) // max(1, held))
        yield from (batch.slice(start, rows) for start in range(0, len(batch), rows))
