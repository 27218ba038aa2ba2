"""Giving one verdict to all the lines of SAM or BAM that have one read name.

A name matches if one of its reads does. A secondary or supplementary alignment counts only where
its read's primary line is not in the file, and the first such line then stands for the read.
"""

import array
import contextlib
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from sketchbound.files.inputs import InputFile, Tally
from sketchbound.files.scratch import Scratch
from sketchbound.files.urls import is_local
from sketchbound.formats.base import AlignmentLines
from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes
from sketchbound.kernels.jit import kernel
from sketchbound.records.verdicts import JudgedRecords, Marks

_APART = (
    "{count} read(s) have no mate, or no primary alignment, beside them, though by its header the "
    "file keeps a read's lines together; if their other lines stand elsewhere, they may have been "
    "parted, so run samtools collate first"
)
_FIRST_AND_SECOND = 2 | 4
"""The bits of `AlignmentLines.mates` for the two reads of a pair."""
_LINE = np.dtype(
    [("number", "i8"), ("name", "u8"), ("marks", "u8"), ("mate", "u1"), ("is_read", "?")]
)
_SETTLED = np.dtype([("number", "i8"), ("marks", "u8"), ("counted", "?")])
_NAME_BINS, _LINES_PER_BIN, _LINES_HELD = 1 << 10, 1 << 20, 1 << 19


def standing_together(
    batches: Iterable[JudgedRecords], file: InputFile, tally: Tally
) -> Iterator[JudgedRecords]:
    """Yield the batches with each name's marks shared among its lines. This is for a file in which
    the lines of a name follow each other, and so are in one batch."""
    for batch in batches:
        if lines := batch.records.lines:
            marks, counted, incomplete = _settle(lines, batch.verdicts.marks)
            tally.note(file.source.name, _APART, incomplete)
            batch = _with(batch, marks, counted)
        yield batch


def standing_apart(
    judge_all: Callable[[], Iterable[JudgedRecords]], scratch: Scratch
) -> Iterator[JudgedRecords]:
    """Yield the batches of a file in any order, with each name's marks shared among its lines.

    `judge_all` is called twice, and reads the file each time. In between, the lines' marks are
    sorted into bins on disk: first by name, to be shared, and then back by the line's number in the
    file. So the memory does not grow with the file.
    """
    with (
        contextlib.closing(_Bins(scratch)) as by_name,
        contextlib.closing(_Bins(scratch)) as by_number,
    ):
        for batch in judge_all():
            if lines := batch.records.lines:
                rows = np.empty(len(batch), _LINE)
                rows["number"] = batch.before + np.arange(len(batch))
                rows["name"], rows["marks"] = lines.names, batch.verdicts.marks
                rows["mate"], rows["is_read"] = lines.mates, lines.is_read
                spread = np.where(lines.names, lines.names, rows["number"].view(np.uint64))
                by_name.add(rows, spread % np.uint64(_NAME_BINS))
        for rows in by_name.in_order():
            rows = rows[np.argsort(rows["name"], kind="stable")]
            name, mate, is_read, marks = (
                rows[key].copy() for key in ("name", "mate", "is_read", "marks")
            )
            settled = np.empty(rows.size, _SETTLED)
            settled["number"] = rows["number"]
            settled["marks"], settled["counted"], _ = _settle(
                AlignmentLines(name, mate, is_read), marks
            )
            by_number.add(settled, rows["number"] // _LINES_PER_BIN)
        coming, held = by_number.in_order(), np.zeros(0, _SETTLED)
        for batch in judge_all():
            while held.size < len(batch):
                rows = next(coming)
                held = np.concatenate((held, rows[np.argsort(rows["number"])]))
            own, held = held[: len(batch)], held[len(batch) :]
            yield _with(batch, own["marks"].copy(), own["counted"].copy())


def _with(batch: JudgedRecords, marks: Marks, counted: Flags) -> JudgedRecords:
    return replace(batch, verdicts=replace(batch.verdicts, marks=marks), counted=counted)


def _settle(lines: AlignmentLines, marks: Marks) -> tuple[Marks, Flags, int]:
    """Return each line's shared marks, whether it stands for a read, and how many names lack a mate
    or a primary line. The lines must be grouped by name."""
    shared, counted = np.empty_like(marks), lines.is_read.copy()
    return shared, counted, _share(lines.names, lines.mates, marks, shared, counted)


@kernel
def _share(names: Hashes, mates: Bytes, marks: Marks, shared: Marks, counted: Flags) -> int:
    """Fill in `shared` with the marks that each line shares with the other lines of its name.

    The lines must be grouped by name, and `counted` must be set for the primary lines. It is then
    also set for one line of each read that has no primary line. Return how many names lack a mate
    or a primary line.
    """
    first = incomplete = 0
    while first < names.size:
        end = first + 1
        while end < names.size and names[first] and names[end] == names[first]:
            end += 1
        primaries = seen = 0
        for line in range(first, end):
            primaries |= mates[line] if counted[line] else 0
        together = np.uint64(0)
        for line in range(first, end):
            if counted[line] or not primaries & mates[line]:
                together |= marks[line]
                counted[line] |= not seen & mates[line]
                seen |= mates[line]
        shared[first:end] = together
        lacks_mate = 0 < seen & _FIRST_AND_SECOND < _FIRST_AND_SECOND
        incomplete += names[first] != 0 and (lacks_mate or seen != primaries)
        first = end
    return incomplete


class _Bins:
    """Rows that wait in a temporary file, to come back a bin at a time."""

    def __init__(self, scratch: Scratch) -> None:
        if folder := scratch.url if is_local(scratch.url) else None:
            os.makedirs(folder, exist_ok=True)
        self._file = tempfile.TemporaryFile(prefix="sketchbound-", dir=folder)  # noqa: SIM115
        self._held: list[tuple[Array, Array]] = []
        self._held_rows = 0
        self._stretches: defaultdict[int, array.array[int]] = defaultdict(lambda: array.array("q"))
        """The offset and size, in bytes, of each stretch of the file that belongs to each bin."""
        self._kind = _LINE

    def add(self, rows: Array, bins: Array) -> None:
        self._held.append((rows, bins))
        self._kind, self._held_rows = rows.dtype, self._held_rows + rows.size
        if self._held_rows >= _LINES_HELD:
            self._write()

    def _write(self) -> None:
        rows, bins = map(np.concatenate, zip(*self._held, strict=True))
        offset, size = self._file.tell(), rows.itemsize
        self._file.write(rows[np.argsort(bins, kind="stable")].tobytes())
        for number, count in zip(*np.unique(bins, return_counts=True), strict=True):
            self._stretches[int(number)].extend((offset, count * size))
            offset += count * size
        self._held, self._held_rows = [], 0

    def in_order(self) -> Iterator[Array]:
        """Yield the rows of each bin that has any, in the order in which they were added."""
        if self._held:
            self._write()
        self._file.flush()
        for _, stretches in sorted(self._stretches.items()):
            each = zip(stretches[::2], stretches[1::2], strict=True)
            data = b"".join(os.pread(self._file.fileno(), size, offset) for offset, size in each)
            yield np.frombuffer(data, self._kind)

    def close(self) -> None:
        self._file.close()
