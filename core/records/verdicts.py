"""What a judge says of records, and the totals of that."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sketchbound.formats.base import Records, Sequences
from sketchbound.kernels.arrays import Bytes, Flags, Workspace

Marks = NDArray[np.uint64]
"""For each record, a bit for each thing that it matches, such as a host. It is 0 for none."""


@dataclass(frozen=True)
class Verdicts:
    """A judge's word on some records. Each array has a value for each record."""

    marks: Marks
    too_short: Flags
    """Whether the record holds too little to match at all."""
    findings: pa.Table | None = None
    """Any rows for the user. Their column `record` has the record's place in the batch."""
    kept_apart: int = 0
    """How many records hold a break that no token crosses."""

    @classmethod
    def none(cls) -> "Verdicts":
        return cls(np.zeros(0, np.uint64), np.zeros(0, np.bool_))


class Judge(Protocol):
    """Decides which records match. It is pickled for the workers, and their threads share it."""

    def __call__(self, records: Records, space: Workspace) -> Verdicts:
        """There is at least one record. `space` is the calling thread's own, and nothing that is
        returned may lie in it."""


@dataclass(frozen=True)
class JudgedRecords:
    """Some records with their verdicts, on the way from the judge to the writers."""

    input: int
    """Which of the unit's inputs they are from: 0, or 1 for the second file of mates."""
    before: int
    """How many records of that input's piece came before them."""
    records: Records
    verdicts: Verdicts
    counted: Flags | None = None
    """In SAM and BAM, the lines that stand for a read. None means every record."""
    mates: Bytes | None = None
    """In an interleaved file: 1 for a first mate, 2 for a second, and 0 for a read alone."""

    def __len__(self) -> int:
        return self.verdicts.marks.size


@dataclass
class Totals:
    """How many records of an input there were, and what became of them."""

    by_marks: Counter[int] = field(default_factory=Counter)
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
        own = slice(None) if batch.counted is None else batch.counted
        marks, content = batch.verdicts.marks[own], batch.records.content
        values, counts = np.unique(marks, return_counts=True)
        self.by_marks.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
        self.too_short += int(np.count_nonzero(batch.verdicts.too_short[own]))
        self.kept_apart += batch.verdicts.kept_apart
        if isinstance(content, Sequences):
            lengths = content.lengths[own]
            self.bases += int(lengths.sum())
            self.matching_bases += int(lengths @ (marks != 0))

    def absorb(self, other: "Totals") -> None:
        self.by_marks.update(other.by_marks)
        self.bases += other.bases
        self.matching_bases += other.matching_bases
        self.too_short += other.too_short
        self.kept_apart += other.kept_apart
