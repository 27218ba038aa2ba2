"""The writer of chosen rows, which Parquet and Arrow share."""

import json
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from sketchbound.display.text import printable
from sketchbound.formats.tables.arrow_rows import contains, take_rows, without_unused
from sketchbound.formats.tables.dictionaries import WaitingRows
from sketchbound.kernels.arrays import Flags


class Encoder(Protocol):
    """A writer of batches to a stream, in one format."""

    def write(self, batch: Any, first_row: int) -> None:
        """Write a batch. `first_row` is the number that its first row had in the input."""

    def close(self) -> list[str]:
        """End the file, and return the columns whose type could not be kept."""

    def abandon(self) -> None:
        """Stop without writing anything more."""


class TableWriter:
    """A writer of the chosen rows of a table, unchanged, and of nothing from the other rows.

    It must be given all of the table's batches, in order. As a context manager it closes itself,
    but leaves the file unfinished after an error. It never closes the stream.
    """

    def __init__(self, name: str, schema: Any, metadata: dict[bytes, bytes], encoder: Encoder):
        self._name, self._metadata, self._encoder = name, metadata, encoder
        encoded = any(contains(field.type, pa.types.is_dictionary) for field in schema)
        self._waiting = WaitingRows(schema) if encoded else None
        self._waiting_first_rows: list[int] = []
        self._seen = self._written = 0
        self.warnings: list[str] = []
        """Warnings about what could not be kept, which are complete once the writer is closed."""

    def write(self, batch: Any, chosen: Flags) -> None:
        rows = np.flatnonzero(chosen)
        if rows.size and self._waiting:
            self._waiting.add(batch, rows)
            self._waiting_first_rows.append(self._seen + int(rows[0]))
        elif rows.size:
            self._encoder.write(take_rows(batch, rows, without_unused), self._seen + int(rows[0]))
        self._seen += len(batch)
        self._written += rows.size

    def close(self) -> None:
        try:
            if self._waiting:
                batches = self._waiting.pruned()
                for batch, first_row in zip(batches, self._waiting_first_rows, strict=True):
                    self._encoder.write(batch, first_row)
            self.warnings = self._warnings(self._encoder.close())
        finally:
            self._release()

    def __enter__(self) -> "TableWriter":
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is None:
            self.close()
        else:
            self._release()

    def _release(self) -> None:
        self._encoder.abandon()
        if self._waiting:
            self._waiting.close()

    def _warnings(self, retyped: Sequence[str]) -> list[str]:
        found = [
            f"{self._name}: column '{printable(column)}' has a type that cannot be written, so "
            "its values were copied under a plainer one"
            for column in retyped
        ]
        if 0 < self._written < self._seen and (index := _range_index(self._metadata)):
            found.append(
                f"{self._name}: pandas stored {index} as a range and not as a column, so it will "
                "number the copied rows from 0; to keep their labels, save the table after "
                "reset_index()"
            )
        return found


def _range_index(metadata: dict[bytes, bytes]) -> str | None:
    """Return words that name a pandas index which stands only in the metadata, or None if there is
    none or it is just the row numbers."""
    try:
        (index,) = json.loads(metadata[b"pandas"])["index_columns"]
        if index["name"] is not None:
            return f"the index '{printable(str(index['name']))}'"
        return None if (index["start"], index["step"]) == (0, 1) else "the index"
    except (KeyError, TypeError, ValueError):  # no such metadata, or the index is a column
        return None
