"""A judge's *findings*: rows for the user, which wait in scratch until records can be numbered."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
import pyarrow as pa

from sketchbound.files.frames import Frames, frame
from sketchbound.files.scratch import Scratch
from sketchbound.records.verdicts import JudgedRecords

if TYPE_CHECKING:
    from sketchbound.records.loop import ParcelOutcome

_NAME, _INPUT = "record's name", "record's input"


class FindingsFile:
    """The scratch file of one parcel's findings. It is made only if there are any."""

    def __init__(self, scratch: Scratch, stack: contextlib.ExitStack) -> None:
        self._scratch, self._stack = scratch, stack
        self._stream: BinaryIO | None = None
        self.frames = Frames("", 0, 0)

    def add(self, batch: JudgedRecords) -> None:
        if not (rows := batch.verdicts.findings):
            return
        in_batch = rows["record"].to_numpy()
        if batch.counted is not None:
            rows, in_batch = rows.filter(batch.counted[in_batch]), in_batch[batch.counted[in_batch]]
        names = batch.records.names
        rows = rows.set_column(
            rows.column_names.index("record"), "record", [batch.before + in_batch]
        )
        unnamed = pa.nulls(len(rows), pa.large_string())
        rows = rows.append_column(_NAME, [unnamed if names is None else names.take(in_batch)])
        rows = rows.append_column(_INPUT, [np.full(len(rows), batch.input, np.int8)])
        if self._stream is None:
            url, self._stream = self._stack.enter_context(self._scratch.create("findings"))
            self.frames = Frames(url, 0, 0)
        self.frames = Frames(self.frames.url, 0, self.frames.end + self._stream.write(frame(rows)))


def numbered_findings(parcels: Iterable["ParcelOutcome"]) -> Iterator[tuple[int, pa.Table]]:
    """Yield the findings some rows at a time, with the number of their input. The column `record`
    then has the record's name, or if it has none, its number in its file, from 1."""
    import pyarrow.compute as pc

    before = Counter[int]()
    for parcel in parcels:
        for rows in parcel.findings.tables():
            if len(rows):
                number = parcel.numbers[rows[_INPUT][0].as_py()]
                numbers = pc.add(rows["record"], before[number] + 1).cast(pa.string())
                record = pc.coalesce(rows[_NAME].cast(pa.string()), numbers)
                rows = rows.set_column(rows.column_names.index("record"), "record", record)
                yield number, rows.drop_columns([_NAME, _INPUT])
        before.update(
            {at: own.totals.records for at, own in zip(parcel.numbers, parcel.inputs, strict=True)}
        )
