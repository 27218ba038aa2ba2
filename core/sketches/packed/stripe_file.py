"""A stripe on disk: Parquet with a row for each occupied cell."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from sketchbound.files.folder import encode_table
from sketchbound.kernels.arrays import Ints

_ROWS, _FEWEST_ROWS, _ROWS_OF_ALL_READERS = 1 << 16, 1 << 11, 1 << 18
_SCHEMA = pa.schema([pa.field(name, pa.int64(), nullable=False) for name in ("column", "count")])


def encode_cells(columns: Ints, counts: Ints) -> pa.Buffer:
    return encode_slices([(columns, counts)])


def encode_slices(slices: Sequence[tuple[Ints, Ints]]) -> pa.Buffer:
    """Return the Parquet file of a stripe, given each slice's columns and counts in order."""
    return encode_table(
        pa.Table.from_batches([pa.record_batch(list(each), schema=_SCHEMA) for each in slices]),
        use_dictionary=["count"],
        column_encoding={"column": "DELTA_BINARY_PACKED"},
        row_group_size=1 << 24,
        write_batch_size=_ROWS,
        write_statistics=False,
        store_schema=False,
    )


def cell_batches(parquet: bytes, readers: int = 1) -> Iterator[tuple[Ints, Ints]]:
    """Yield a stripe's columns and counts in small batches, since a decoded stripe is ten times the
    size of its file. Batches are smaller still if many `readers` work side by side."""
    rows = max(_FEWEST_ROWS, min(_ROWS, _ROWS_OF_ALL_READERS // readers))
    for batch in pq.ParquetFile(pa.BufferReader(parquet)).iter_batches(rows, use_threads=False):
        yield batch["column"].to_numpy(), batch["count"].to_numpy()
