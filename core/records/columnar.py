"""Rows of Parquet and Arrow, written with their file's schema, metadata and compression."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sketchbound.files.inputs import InputFile
from sketchbound.files.streams import BULK
from sketchbound.formats.arrow import arrow_batches, open_arrow
from sketchbound.formats.parquet import batches_by_size, bytes_of, open_parquet, reading_arrow
from sketchbound.kernels.arrays import Flags
from sketchbound.records.routing import Router

_ROW_GROUP_BYTES = 1 << 26
_PARQUET_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "UNKNOWN": "LZ4"}
"""Those that Arrow writes by another name than it reads."""
_ARROW_CODECS = {b"\x04\x22\x4d\x18": "lz4", b"\x28\xb5\x2f\xfd": "zstd"}
_FILE_MAGIC = b"ARROW1\0\0"
Streams = Mapping[int, BinaryIO]
"""By route."""


def copy_parquet(
    file: InputFile, router: Router, streams: Streams, report: Callable[[int], None]
) -> None:
    """What is left of a row group is a row group, or several if it is large."""
    with contextlib.ExitStack() as stack:
        table = stack.enter_context(open_parquet(file))
        schema, settings = table.schema_arrow, _parquet_settings(table)
        notes = {k: v for k, v in (table.metadata.metadata or {}).items() if k != b"ARROW:schema"}
        writers = {
            route: stack.enter_context(pq.ParquetWriter(stream, schema, **settings))
            for route, stream in streams.items()
        }
        held: dict[int, list[Any]] = {route: [] for route in streams}
        for group in range(table.num_row_groups):
            left = table.metadata.row_group(group).num_rows
            for batch in batches_by_size(table, [group], None, BULK // 2):
                routes, left = router.take(len(batch)), left - len(batch)
                for route, own in held.items():
                    own += _rows(batch, routes == route)
                    if own and (not left or sum(map(bytes_of, own)) >= _ROW_GROUP_BYTES):
                        writers[route].write_table(pa.Table.from_batches(own, schema))
                        own.clear()
                report(file.source.size * group // table.num_row_groups)
        for writer in writers.values() if notes.keys() - (schema.metadata or {}).keys() else ():
            writer.add_key_value_metadata(notes)


def _parquet_settings(table: Any) -> dict[str, Any]:
    columns = [table.schema.column(at) for at in range(len(table.schema))]
    settings: dict[str, Any] = {
        "use_compliant_nested_type": False,  # which would rename a list's items
        "use_deprecated_int96_timestamps": any(one.physical_type == "INT96" for one in columns),
        "store_decimal_as_integer": any(
            one.logical_type.type == "DECIMAL" and one.physical_type.startswith("INT")
            for one in columns
        ),
    }
    if table.num_row_groups:
        chunks = list(map(table.metadata.row_group(0).column, range(len(columns))))
        codecs = {
            one.path_in_schema: _PARQUET_CODECS.get(one.compression, one.compression)
            for one in chunks
        }
        kinds = set(codecs.values())
        settings["compression"] = kinds.pop() if len(kinds) == 1 else codecs
        settings["use_dictionary"] = [c.path_in_schema for c in chunks if c.has_dictionary_page]
    return settings


def copy_arrow(
    file: InputFile, router: Router, streams: Streams, report: Callable[[int], None]
) -> None:
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(reading_arrow(file, "Arrow data"))
        reader = open_arrow(source)
        is_file = isinstance(reader, pa.ipc.RecordBatchFileReader)
        options = pa.ipc.IpcWriteOptions(compression=_arrow_codec(source, is_file))
        new = functools.partial(pa.ipc.new_file if is_file else pa.ipc.new_stream, options=options)
        writers = {
            route: stack.enter_context(new(stream, reader.schema))
            for route, stream in streams.items()
        }
        source.seek(0)
        for batch in arrow_batches(source, BULK // 2):
            routes = router.take(len(batch))
            for route, writer in writers.items():
                for rows in _rows(batch, routes == route):
                    writer.write_batch(rows)
            report(source.tell())


def _arrow_codec(source: BinaryIO, is_file: bool) -> str | None:
    """Arrow does not tell it. A compressed buffer starts with its length and the codec's magic."""
    source.seek(len(_FILE_MAGIC) * is_file)
    with contextlib.suppress(pa.ArrowException, OSError):
        for message in pa.ipc.MessageReader.open_stream(pa.PythonFile(source, "r")):
            if message.body is not None and message.body.size:
                return _ARROW_CODECS.get(bytes(memoryview(message.body)[8:12]))
    return None


def _rows(batch: Any, chosen: Flags) -> Iterator[Any]:
    """As batches, none of them empty."""
    if not chosen.any():
        return
    try:
        yield batch.filter(pa.array(chosen))
    except pa.ArrowNotImplementedError:  # of a few types, such as views
        edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
        runs = [batch[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]
        yield from pa.Table.from_batches(runs).combine_chunks().to_batches()
