"""Copying chosen rows of Parquet and Arrow: a reader of whole rows, and a writer for each output.

table = open_table(file)
with table.writer(stream) as writer:
    for batch in table.batches():
        writer.write(batch, chosen)
tell(writer.warnings)
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO, Protocol

from sketchbound.errors import warn
from sketchbound.files.inputs import InputFile
from sketchbound.records.arrow_table import ArrowTable
from sketchbound.records.parquet_table import ParquetTable
from sketchbound.records.routing import Router
from sketchbound.records.table_writer import TableWriter

Streams = Mapping[int, BinaryIO]
"""The stream of each route."""


class TableFile(Protocol):
    """A file of rows and columns. It is open only while its batches are read."""

    schema: Any
    bytes_read: int
    """About how much of the file the batches so far came from."""

    def batches(self, size: int = ...) -> Iterator[Any]:
        """Yields all rows and columns, as record batches of about `size` bytes."""

    def writer(self, stream: BinaryIO) -> TableWriter:
        """Starts a file like this one."""


def open_table(file: InputFile) -> TableFile:
    return ParquetTable(file) if file.format == "parquet" else ArrowTable(file)


def copy_table(
    file: InputFile, router: Router, streams: Streams, report: Callable[[int], None]
) -> None:
    """Writes each row to the stream of its route."""
    table = open_table(file)
    with contextlib.ExitStack() as stack:
        writers = {route: stack.enter_context(table.writer(to)) for route, to in streams.items()}
        for batch in table.batches():
            routes = router.take(len(batch))
            for route, writer in writers.items():
                writer.write(batch, routes == route)
            report(table.bytes_read)
    for message in dict.fromkeys(text for writer in writers.values() for text in writer.warnings):
        warn(message)


copy_parquet = copy_arrow = copy_table
