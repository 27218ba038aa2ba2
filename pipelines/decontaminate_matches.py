"""Counting the matches that a job found, and writing them: here, or if many, on the workers."""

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
"""Of findings in scratch, which is about a million matches."""


@dataclass(frozen=True)
class _Writing:
    """What is the same for every part."""

    names: ItemNames
    reading: Reading
    staging: Folder

    def part(self, outcome: JobOutcome) -> tuple[RowPart, Leaks]:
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
    """Counts the matches, and gives any `report` its matches.parquet. If they are many, that is a
    folder of parts."""
    leaks = Leaks.none(names)
    if report is None:
        collections.deque(leaks.watch(outcome.findings(), reading), maxlen=0)
        return leaks
    writing, shares = _Writing(names, reading, report.staging), list(_shares(outcome))
    parts = _on_workers(launcher, shares, writing) if shares[1:] else [writing.part(outcome)]
    for number, (part, own) in enumerate(parts):
        name = f"{_NAME}/part-{number:05d}.parquet" if shares[1:] else _NAME
        report.add(name, part.url, part.size)
        leaks.absorb(own)
    return leaks


def _shares(outcome: JobOutcome) -> Iterator[JobOutcome]:
    """Yields runs of units whose findings fill about a part."""
    first = size = 0
    for end, unit in enumerate(outcome.units, 1):
        size += unit.findings.end
        if size >= PART_BYTES or (size and end == len(outcome.units)):
            yield _share(outcome, first, end)
            first, size = end, 0


def _share(outcome: JobOutcome, first: int, end: int) -> JobOutcome:
    """Earlier units of the first one's file come too, since its records' numbers follow theirs."""
    units = outcome.units
    earlier = [
        replace(unit, findings=Frames("", 0, 0))
        for unit in units[:first]
        if unit.numbers == units[first].numbers
    ]
    own = [*earlier, *units[first:end]]
    low, high = own[0].numbers[0], own[-1].numbers[0] + 1
    renumbered = [replace(unit, numbers=(unit.numbers[0] - low,)) for unit in own]
    return JobOutcome(outcome.files[low:high], outcome.totals[low:high], renumbered)


def _on_workers(
    launcher: Launcher, shares: Sequence[JobOutcome], writing: _Writing
) -> list[tuple[RowPart, Leaks]]:
    from sketchbound.transforms.combiners import Sum
    from sketchbound.transforms.steps import Step

    def dataflow(
        tasks: ItemCollection[JobOutcome], job: Job
    ) -> ItemCollection[dict[int, tuple[RowPart, Leaks]]]:
        return tasks | Step(job, "listing", _write, job.scratch.save(writing)) | Sum(job)

    meter = Meter("listing", "writing the matches", len(shares), " parts")
    return [written for _, written in sorted(launcher.run(shares, dataflow, [meter]).items())]


def _write(share: JobOutcome, work: Work, writing: _Writing) -> dict[int, tuple[RowPart, Leaks]]:
    from sketchbound.transforms.combiners import Collected

    written = Collected({work.index: writing.part(share)})
    work.report(1)
    return written
