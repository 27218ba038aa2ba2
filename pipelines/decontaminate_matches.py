"""Counting the matches that a job found, and writing them: on the workers, if they are many."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sketchbound.decontamination.leaks import MATCHES, ItemNames, Leaks
from sketchbound.files.folder import Folder
from sketchbound.files.frames import Frames
from sketchbound.formats.base import Reading
from sketchbound.pipelines.launcher import Launcher
from sketchbound.pipelines.progress import Meter
from sketchbound.pipelines.record_job import JobOutcome
from sketchbound.store.claims import FolderClaim
from sketchbound.store.row_parts import RowPart, staged_part

if TYPE_CHECKING:
    from sketchbound.transforms.job import ItemCollection, Job, Work

_NAME = "matches.parquet"
PART_BYTES = 1 << 27
"""The bytes of findings in scratch that make one part: about a million matches."""


@dataclass(frozen=True)
class _MatchWriter:
    """The writer of the parts of matches.parquet."""

    names: ItemNames
    reading: Reading
    staging: Folder

    def part(self, outcome: JobOutcome) -> tuple[RowPart, Leaks]:
        """Write the outcome's matches as one staged part, and return it with their counts."""
        leaks = Leaks.none(self.names)
        tables = map(self.names.matches, leaks.watch(outcome.findings(), self.reading))
        return staged_part(itertools.chain([MATCHES.empty_table()], tables), self.staging), leaks


def gather_matches(
    launcher: Launcher,
    outcome: JobOutcome,
    names: ItemNames,
    reading: Reading,
    report: FolderClaim | None,
) -> Leaks:
    """Count the matches, and write matches.parquet into any `report`. If the matches are many,
    matches.parquet is a folder of parts."""
    leaks = Leaks.none(names)
    if report is None:
        collections.deque(leaks.watch(outcome.findings(), reading), maxlen=0)
        return leaks
    writer, portions = _MatchWriter(names, reading, report.staging), list(_portions(outcome))
    is_many = len(portions) > 1
    parts = _on_workers(launcher, portions, writer) if is_many else [writer.part(outcome)]
    for number, (part, own) in enumerate(parts):
        name = f"{_NAME}/part-{number:05d}.parquet" if is_many else _NAME
        report.add(name, part.url, part.size)
        leaks.absorb(own)
    return leaks


def _portions(outcome: JobOutcome) -> Iterator[JobOutcome]:
    """Cut the outcome into portions: consecutive parcels whose findings fill about one part."""
    first = size = 0
    for end, parcel in enumerate(outcome.parcels, 1):
        size += parcel.findings.end
        if size >= PART_BYTES or (size and end == len(outcome.parcels)):
            yield _outcome_between(outcome, first, end)
            first, size = end, 0


def _outcome_between(outcome: JobOutcome, first: int, end: int) -> JobOutcome:
    """Return the outcome of the parcels from `first` up to `end`. Earlier parcels of the same file
    come too, without their findings, since the records' numbers follow on from theirs."""
    parcels = outcome.parcels
    earlier = [
        replace(parcel, findings=Frames("", 0, 0))
        for parcel in parcels[:first]
        if parcel.numbers == parcels[first].numbers
    ]
    own = [*earlier, *parcels[first:end]]
    low, high = own[0].numbers[0], own[-1].numbers[0] + 1
    renumbered = [replace(parcel, numbers=(parcel.numbers[0] - low,)) for parcel in own]
    return JobOutcome(outcome.files[low:high], outcome.totals[low:high], renumbered)


def _on_workers(
    launcher: Launcher, portions: Sequence[JobOutcome], writer: _MatchWriter
) -> list[tuple[RowPart, Leaks]]:
    """Write a part for each portion in a Beam pipeline, and return the parts in order."""
    from sketchbound.transforms.combiners import Sum
    from sketchbound.transforms.steps import Step

    def dataflow(
        tasks: ItemCollection[JobOutcome], job: Job
    ) -> ItemCollection[dict[int, tuple[RowPart, Leaks]]]:
        return tasks | Step(job, "listing", _write, job.scratch.save(writer)) | Sum(job)

    meter = Meter("listing", "writing the matches", len(portions), " parts")
    return [written for _, written in sorted(launcher.run(portions, dataflow, [meter]).items())]


def _write(
    portion: JobOutcome, work: Work, writer: _MatchWriter
) -> dict[int, tuple[RowPart, Leaks]]:
    from sketchbound.transforms.combiners import Collected

    written = Collected({work.index: writer.part(portion)})
    work.report(1)
    return written
