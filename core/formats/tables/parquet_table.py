"""A Parquet file, read whole and written again with its types, metadata and compression."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sketchbound.files.inputs import InputFile
from sketchbound.files.streams import BULK
from sketchbound.formats.tables.batches import (
    batches_by_size,
    open_parquet,
    reading_arrow,
    weight_of,
)
from sketchbound.formats.tables.parquet_footer import Footer
from sketchbound.formats.tables.table_writer import TableWriter

_ROW_GROUP_BYTES = 1 << 26
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "UNKNOWN": "LZ4"}
"""The codecs that Arrow reads under one name and writes under another."""


class ParquetTable:
    """All columns of a Parquet file, as they are stored: an INT96, for example, is twelve bytes."""

    def __init__(self, file: InputFile) -> None:
        self._file, self.bytes_read = file, 0
        with open_parquet(file) as table:
            self._metadata = table.metadata
            leaves = [leaf for field in table.schema_arrow for leaf in _leaves(field.type)]
        with reading_arrow(file, "Parquet") as stream:
            self._footer = Footer(stream)
            self._reading = {
                "metadata": self._footer.for_arrow(),
                "read_dictionary": np.flatnonzero(
                    [pa.types.is_dictionary(leaf) for leaf in leaves]
                ).tolist(),
            }
            self.schema = pq.ParquetFile(stream, **self._reading).schema_arrow

    def batches(self, size: int = BULK // 2) -> Iterator[Any]:
        with open_parquet(self._file, **self._reading) as table:
            for group in range(table.num_row_groups):
                yield from batches_by_size(table, [group], None, size)
                self.bytes_read = self._file.source.size * (group + 1) // table.num_row_groups

    def writer(self, stream: BinaryIO) -> TableWriter:
        encoder = _ParquetEncoder(stream, self.schema, self._metadata, self._footer)
        notes = self._metadata.metadata or {}
        return TableWriter(self._file.source.name, self.schema, notes, encoder)


def _leaves(kind: Any) -> list[Any]:
    """Return the types of the Parquet columns in which an Arrow type is stored."""
    if isinstance(kind, pa.BaseExtensionType):
        return _leaves(kind.storage_type)
    return [leaf for at in range(kind.num_fields) for leaf in _leaves(kind.field(at).type)] or [
        kind
    ]


class _Diverter(io.RawIOBase):
    """A stream that passes bytes on to another, which can be changed midway."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.stream.write(data)
        return len(data)


class _ParquetEncoder:
    """An `Encoder` that writes the chosen rows of each row group as one row group, or as several if
    they are large."""

    def __init__(self, stream: BinaryIO, schema: Any, metadata: Any, footer: Footer) -> None:
        self._stream, self._footer, self._diverter = stream, footer, _Diverter(stream)
        self._writer = pq.ParquetWriter(self._diverter, schema, **_settings(schema, metadata))
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        self._group_ends = np.cumsum([group.num_rows for group in groups])
        self._held: list[Any] = []
        self._held_bytes = self._held_group = 0

    def write(self, batch: Any, first_row: int) -> None:
        group = int(np.searchsorted(self._group_ends, first_row, "right"))
        if group != self._held_group or self._held_bytes >= _ROW_GROUP_BYTES:
            self._flush()
        self._held.append(batch)
        self._held_bytes, self._held_group = self._held_bytes + weight_of(batch), group

    def close(self) -> list[str]:
        self._flush()
        self._diverter.stream = ending = io.BytesIO()
        self._writer.close()
        footer = Footer(ending)
        retyped = footer.restore(self._footer)
        self._stream.write(ending.getvalue()[: footer.start] + footer.to_bytes())
        return retyped

    def abandon(self) -> None:
        self._diverter.stream = io.BytesIO()
        with contextlib.suppress(pa.ArrowException, OSError):
            self._writer.close()

    def _flush(self) -> None:
        if self._held:
            self._writer.write_table(pa.Table.from_batches(self._held))
        self._held, self._held_bytes = [], 0


def _settings(schema: Any, metadata: Any) -> dict[str, Any]:
    """Return the arguments with which Arrow writes each column as the input has it."""
    originals = list(metadata.schema)
    settings: dict[str, Any] = {
        "store_schema": False,  # the input's own is put back with the rest of its metadata
        "use_compliant_nested_type": False,  # which would rename a list's items
        "store_decimal_as_integer": any(
            one.logical_type.type == "DECIMAL" and one.physical_type.startswith("INT")
            for one in originals
        ),
    }
    pq.ParquetWriter(trial := io.BytesIO(), schema, **settings).close()
    copies = list(pq.read_metadata(trial).schema)
    settings["write_statistics"] = [
        copy.path for one, copy in zip(originals, copies, strict=True) if _sort_alike(one, copy)
    ]
    if metadata.num_row_groups:
        chunks = {copy.path: metadata.row_group(0).column(at) for at, copy in enumerate(copies)}
        settings["compression"] = {
            path: _CODECS.get(chunk.compression, chunk.compression)
            for path, chunk in chunks.items()
        }
        settings["use_dictionary"] = [
            path for path, chunk in chunks.items() if chunk.has_dictionary_page
        ]
    return settings


def _sort_alike(original: Any, copy: Any) -> bool:
    """Tell whether the least and greatest values that Arrow finds for the copy of a column are
    right for the original's type."""
    if original.physical_type == "INT96":
        return False
    is_number = original.physical_type in ("INT32", "INT64")
    return is_number or bool(original.logical_type.type == copy.logical_type.type)
