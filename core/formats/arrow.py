"""Arrow's own files and streams, as Feather and Hugging Face's saved data sets are."""

import io
import os
from collections.abc import Iterator
from typing import Any, BinaryIO

import pyarrow as pa

from sketchbound.files.inputs import InputFile, Piece, Tally
from sketchbound.files.streams import BULK
from sketchbound.formats.base import Documents, Format, Recognised
from sketchbound.formats.documents import with_columns
from sketchbound.formats.parquet import reading_arrow
from sketchbound.formats.paths import documents_in_arrow
from sketchbound.kernels.arrays import Workspace
from sketchbound.settings.options import TokenOptions

_FILE, _STREAM = b"ARROW1", b"\xff\xff\xff\xff"


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if file.format != "arrow":
        return None
    return with_columns(file, "arrow", options, "an Arrow table"), []


class _Clamped(io.RawIOBase):
    """A damaged length must not be taken for so many bytes to make room for."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._size = stream, stream.seek(0, os.SEEK_END)

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._stream.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        return self._stream.read(min(size, self._size))


def open_arrow(stream: BinaryIO) -> Any:
    """A reader of the file's kind."""
    is_file = stream.read(len(_FILE)) == _FILE
    source = pa.PythonFile(_Clamped(stream), "r")
    source.seek(0)
    return pa.ipc.open_file(source) if is_file else pa.ipc.open_stream(source)


def arrow_batches(stream: BinaryIO, size: int) -> Iterator[Any]:
    """Of about `size` bytes."""
    stored = reader = open_arrow(stream)
    if isinstance(reader, pa.ipc.RecordBatchFileReader):
        stored = map(reader.get_batch, range(reader.num_record_batches))
    for batch in stored:
        batch.validate(full=True)
        held = batch.get_total_buffer_size()  # `nbytes` crashes on an empty union
        rows = max(1, size * len(batch) // max(1, held))
        yield from (batch.slice(start, rows) for start in range(0, len(batch), rows))


def _read(piece: Piece, tally: Tally, space: Workspace) -> Iterator[Documents]:
    with reading_arrow(piece.file, "Arrow data") as stream:
        for batch in arrow_batches(stream, BULK // 2):
            yield documents_in_arrow(batch, piece.file, tally)
    tally.bytes_read += piece.end - piece.start


ARROW = Format("arrow", _recognise, documents=_read, magics=(_FILE, _STREAM))
