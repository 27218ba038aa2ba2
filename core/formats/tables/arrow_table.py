"""An Arrow file or stream, read whole and written again with its schema and compression."""

import contextlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import pyarrow as pa

from sketchbound.files.inputs import InputFile
from sketchbound.files.streams import BULK
from sketchbound.formats.tables.batches import arrow_batches, open_arrow, reading_arrow
from sketchbound.formats.tables.table_writer import TableWriter

_CODECS = {b"\x04\x22\x4d\x18": "lz4", b"\x28\xb5\x2f\xfd": "zstd"}
_FILE_MAGIC = b"ARROW1\0\0"


class ArrowTable:
    """All columns of an Arrow file or stream."""

    def __init__(self, file: InputFile) -> None:
        self._file, self.bytes_read = file, 0
        with reading_arrow(file, "Arrow data") as source:
            reader = open_arrow(source)
            self.schema = reader.schema
            self._is_file = isinstance(reader, pa.ipc.RecordBatchFileReader)
            source.seek(len(_FILE_MAGIC) if self._is_file else 0)
            self._codec = _codec(source)

    def batches(self, size: int = BULK // 2) -> Iterator[Any]:
        with reading_arrow(self._file, "Arrow data") as source:
            for batch in arrow_batches(source, size):
                yield batch
                self.bytes_read = source.tell()

    def writer(self, stream: BinaryIO) -> TableWriter:
        new = pa.ipc.new_file if self._is_file else pa.ipc.new_stream
        writer = new(stream, self.schema, options=pa.ipc.IpcWriteOptions(compression=self._codec))
        notes = self.schema.metadata or {}
        return TableWriter(self._file.source.name, self.schema, notes, _ArrowEncoder(writer))


def _codec(messages: BinaryIO) -> str | None:
    """Find the compression of the first message that has a body, which Arrow does not report. A
    compressed buffer starts with its length and then the codec's magic."""
    with contextlib.suppress(pa.ArrowException, OSError):
        for message in pa.ipc.MessageReader.open_stream(pa.PythonFile(messages, "r")):
            if message.body is not None and message.body.size:
                return _CODECS.get(bytes(memoryview(message.body)[8:12]))
    return None


class _ArrowEncoder:
    """An `Encoder` that writes the chosen rows of each batch as one batch."""

    def __init__(self, writer: Any) -> None:
        self._writer = writer

    def write(self, batch: Any, first_row: int) -> None:
        self._writer.write_batch(batch)

    def close(self) -> list[str]:
        self._writer.close()
        return []

    def abandon(self) -> None:
        """Do nothing, since Arrow's writer ends its file only when it is told to."""
