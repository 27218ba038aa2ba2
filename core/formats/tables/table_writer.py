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
    """Writes batches to a stream in one format."""

    def write(self, batch: Any, position: int) -> None:
        """`position` is the number, in the input, of the batch's first row."""

    def close(self) -> list[str]:
        """Ends the file, and returns the columns whose type could not be kept."""

    def abandon(self) -> None:
        """Writes nothing more."""


class TableWriter:
    """Writes chosen rows of a table unchanged, and nothing of the others.

    It must be given all of the table's batches, in order. As a context it closes itself, but
    leaves the file unfinished after an error. It never closes the stream.
    """

    def __init__(self, name: str, schema: Any, metadata: dict[bytes, bytes], encoder: Encoder):
        self._name, self._metadata, self._encoder = name, metadata, encoder
        encoded = any(contains(field.type, pa.types.is_dictionary) for field in schema)
        self._waiting = WaitingRows(schema) if encoded else None
        self._waiting_positions: list[int] = []
        self._seen = self._written = 0
        self.warnings: list[str] = []
        """What could not be kept, for the user. Complete once the writer is closed."""

    def write(self, batch: Any, chosen: Flags) -> None:
        rows = np.flatnonzero(chosen)
        if rows.size and self._waiting:
            self._waiting.add(batch, rows)
            self._waiting_positions.append(self._seen + int(rows[0]))
        elif rows.size:
            self._encoder.write(take_rows(batch, rows, without_unused), self._seen + int(rows[0]))
        self._seen += len(batch)
        self._written += rows.size

    def close(self) -> None:
        try:
            if self._waiting:
                batches = self._waiting.pruned()
                for batch, position in zip(batches, self._waiting_positions, strict=True):
                    self._encoder.write(batch, position)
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
    """Names a pandas index that stands only in the metadata, if it is more than row numbers."""
    try:
        (index,) = json.loads(metadata[b"pandas"])["index_columns"]
        if index["name"] is not None:
            return f"the index '{printable(str(index['name']))}'"
        return None if (index["start"], index["step"]) == (0, 1) else "the index"
    except (KeyError, TypeError, ValueError):  # no such metadata, or the index is a column
        return None
