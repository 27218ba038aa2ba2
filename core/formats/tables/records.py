"""The rows of Parquet and Arrow as `Records`, and the `Writer` that copies them."""

import io
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, Protocol, cast

import pyarrow as pa

from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Malformed, Piece, Tally
from sketchbound.formats.base import BLOCK_SIZE, Block, Records
from sketchbound.formats.paths import documents_in_arrow
from sketchbound.formats.stretches import Sink, Writer
from sketchbound.formats.tables.table_writer import TableWriter
from sketchbound.kernels.arrays import Flags


class TableFile(Protocol):
    """A file of rows and columns. It is open only while its batches are read."""

    schema: Any
    bytes_read: int
    """The rough number of the file's bytes that the batches so far came from."""

    def batches(self, size: int = ...) -> Iterator[Any]:
        """Yield all rows and columns, as record batches of about `size` bytes."""

    def writer(self, stream: BinaryIO) -> TableWriter:
        """Start a file like this one on `stream`."""


def whole_rows(table: TableFile, piece: Piece, tally: Tally) -> Iterator[Block]:
    """Yield the rows of a whole file, with all their columns."""
    try:
        documents_in_arrow(
            pa.RecordBatch.from_pylist([], table.schema), piece.file, tally
        )  # checks the paths
        for batch in table.batches(2 * BLOCK_SIZE):
            yield Records.of(documents_in_arrow(batch, piece.file, tally), batch)
            tally.bytes_read = table.bytes_read
    except Malformed as error:
        raise InputError(f"{piece.file.source.name}: {error}") from None


class _Stream(io.RawIOBase):
    """A sink in the form that Arrow's writers take."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._sink.write(data)
        return len(data)


class RowWriter(Writer):
    """A writer of a table like its input. What could not be kept is noted in the tally."""

    def __init__(
        self,
        open_table: Callable[[InputFile], TableFile],
        file: InputFile,
        sink: Sink,
        tally: Tally,
    ) -> None:
        self._writer = open_table(file).writer(cast(BinaryIO, _Stream(sink)))
        self._name, self._tally = file.source.name, tally

    def write(self, stored: Any, chosen: Flags) -> None:
        self._writer.write(stored, chosen)

    def __exit__(self, error_type: object, *_: object) -> None:
        self._writer.__exit__(error_type)
        for message in self._writer.warnings:
            self._tally.note(self._name, message.removeprefix(f"{self._name}: "))
