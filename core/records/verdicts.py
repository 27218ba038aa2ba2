"""What a judge says of records, and the totals of its verdicts."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sketchbound.formats.base import Records, Sequences
from sketchbound.kernels.arrays import Bytes, Flags, Ints, Workspace
from sketchbound.kernels.jit import kernel

Marks = NDArray[np.uint64]
"""Each record's *marks*: a bit for each thing that it matches, such as a host, and 0 for none."""


@dataclass(frozen=True)
class Verdicts:
    """What a judge says of a batch of records. Each array has a value for each record."""

    marks: Marks
    too_short: Flags
    """Whether the record holds too little to match at all."""
    findings: pa.Table | None = None
    """Any rows for the user. Their column `record` has the record's number in the batch."""
    kept_apart: int = 0
    """How many records hold a break that no token crosses."""

    @classmethod
    def none(cls) -> "Verdicts":
        return cls(np.zeros(0, np.uint64), np.zeros(0, np.bool_))


class Judge(Protocol):
    """A callable that decides which records match. It is pickled for the workers, and a worker's
    threads share it."""

    def __call__(self, records: Records, space: Workspace) -> Verdicts:
        """Judge a batch of at least one record. `space` belongs to the calling thread, and no array
        that is returned may lie in it."""


@dataclass(frozen=True)
class JudgedRecords:
    """Some records with their verdicts, on the way from the judge to the writers."""

    input: int
    """The parcel's input that the records are from: 0, or 1 for the second file of mates."""
    before: int
    """How many records of that input's piece came before these."""
    records: Records
    verdicts: Verdicts
    counted: Flags | None = None
    """Whether each line of SAM or BAM stands for a read. None means that every record does."""
    mates: Bytes | None = None
    """Each record's role in an interleaved file: 1 for a first mate, 2 for a second, 0 if alone."""

    def __len__(self) -> int:
        return self.verdicts.marks.size


@dataclass
class RecordTotals:
    """How many records of an input there were, and what became of them."""

    by_marks: Counter[int] = field(default_factory=Counter)
    """The number of records with each value of the marks."""
    bases: int = 0
    matching_bases: int = 0
    too_short: int = 0
    kept_apart: int = 0

    @property
    def records(self) -> int:
        return self.by_marks.total()

    @property
    def matching(self) -> int:
        return self.records - self.by_marks[0]

    def add(self, batch: JudgedRecords) -> None:
        marks, content = batch.verdicts.marks, batch.records.content
        counted = np.ones(marks.size, np.bool_) if batch.counted is None else batch.counted
        lengths = (
            content.lengths if isinstance(content, Sequences) else np.zeros(marks.size, np.int64)
        )
        records, bases, too_short, others = _count(
            marks, batch.verdicts.too_short, counted, lengths
        )
        self.by_marks.update({0: int(records[0]), 1: int(records[1])})
        if others.size:
            values, counts = np.unique(others, return_counts=True)
            self.by_marks.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
        self.bases += int(bases[0] + bases[1])
        self.matching_bases += int(bases[1])
        self.too_short += too_short
        self.kept_apart += batch.verdicts.kept_apart

    def absorb(self, other: "RecordTotals") -> None:
        self.by_marks.update(other.by_marks)
        self.bases += other.bases
        self.matching_bases += other.matching_bases
        self.too_short += other.too_short
        self.kept_apart += other.kept_apart


@kernel
def _count(
    marks: Marks, too_short: Flags, counted: Flags, lengths: Ints
) -> tuple[Ints, Ints, int, Marks]:
    """Total the records that are `counted`, and return four things.

    They are: how many records have the marks 0, and how many the marks 1; the bases of the records
    without any mark, and of those with one; how many records are too short; and the marks of every
    record whose marks are above 1.
    """
    records, bases, others = np.zeros(2, np.int64), np.zeros(2, np.int64), np.empty_like(marks)
    short = filled = 0
    for i in range(marks.size):
        if counted[i]:
            is_marked, is_other = int(marks[i] != 0), marks[i] > 1
            records[is_marked] += not is_other
            bases[is_marked] += lengths[i]
            others[filled], filled, short = marks[i], filled + is_other, short + too_short[i]
    return records, bases, short, others[:filled]
