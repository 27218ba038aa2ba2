"""The loop as a Beam pipeline: tasks run it on their parcels, and the parts are then joined."""

import contextlib
import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sketchbound.files.compressors import compressing
from sketchbound.files.folder import Folder
from sketchbound.files.locations import write_in_pieces
from sketchbound.files.machine import available_cores
from sketchbound.files.scratch import Scratch
from sketchbound.files.streams import fetched_ahead
from sketchbound.files.urls import is_local
from sketchbound.formats.corpus import Corpus
from sketchbound.formats.stretches import Sink
from sketchbound.pipelines.destinations import Target
from sketchbound.pipelines.launcher import Launcher
from sketchbound.pipelines.progress import Meter
from sketchbound.pipelines.runner_options import is_remote
from sketchbound.records.loop import Loop, ParcelOutcome, Surroundings, run_loop
from sketchbound.records.parcels import Parcel, Portion, dealt_to_tasks
from sketchbound.records.parts import OutputPart, joined_parts
from sketchbound.transforms.combiners import Collected, Sum
from sketchbound.transforms.job import ItemCollection, Job, Work
from sketchbound.transforms.steps import Step, Tasks


@dataclass(frozen=True)
class _OutputFolders:
    """The folders where one output's `parts` are written and where they are joined. A stream has no
    `staging`, since its parts are not joined into a file."""

    parts: Folder
    staging: Folder | None


@dataclass(frozen=True)
class _TaskOutcome:
    parcels: list[ParcelOutcome]
    parts: list[tuple[int, OutputPart]]
    """The parts that the task wrote, in order, each with the number of its output."""


_Outcomes = Collected[int, _TaskOutcome]
_Joined = Collected[int, list[OutputPart]]
"""The one joined file of each output, or the parts of a stream, by the output's number."""


def run_on_beam(
    launcher: Launcher,
    corpus: Corpus,
    parcels: Sequence[Parcel],
    loop: Loop,
    targets: Sequence[Target],
    meter: Meter,
) -> list[ParcelOutcome]:
    """Run the loop on the parcels in a Beam pipeline, fill the targets, and return the outcomes."""
    folders = [_folders_for(target, launcher) for target in targets]
    fair_share = max(1, corpus.weight) / launcher.workers

    def dataflow(
        tasks: ItemCollection[list[Parcel]], job: Job
    ) -> ItemCollection[tuple[_Outcomes, _Joined]]:
        saved = job.scratch.save(folders)
        run = Step(job, meter.step, _run_parcels, job.scratch.save(loop), saved, fair_share)
        outcomes = tasks | run | "Outcomes" >> Sum(job)
        joiners = max(1, min(len(targets), max(job.workers, job.tasks)))
        outputs = [range(first, len(targets), joiners) for first in range(joiners)]
        join = Step(job, "joining", _join, outcomes, saved)
        joined = (
            tasks.pipeline | "Outputs" >> Tasks(job, outputs) | join | "Files" >> Sum(job, joiners)
        )
        both: ItemCollection[tuple[_Outcomes, _Joined]] = joined | Step(
            job, "ending", _end, outcomes
        )
        return both

    count = launcher.task_count(corpus.weight)
    tasks = dealt_to_tasks(parcels, corpus.shards, loop.pairing, loop.reading, count)
    outcomes, joined = launcher.run(tasks, dataflow, [meter])
    for number, target in enumerate(targets):
        if target.add:
            target.add(joined[number][0].url, joined[number][0].size)
            continue
        with target.create() as stream:
            for chunk in (chunk for part in joined[number] for chunk in part.chunks()):
                write_in_pieces(stream, chunk)
            stream.flush()
    return [parcel for _, task in sorted(outcomes.items()) for parcel in task.parcels]


def _folders_for(target: Target, launcher: Launcher) -> _OutputFolders:
    """Choose a target's folders. Parts are written where the output will stay, unless they would
    have to be fetched back from a store to be joined."""
    staging = target.staging
    if staging and (is_local(staging.url) or is_remote(launcher.options)):
        return _OutputFolders(staging, staging)
    return _OutputFolders(launcher.scratch / "parts", staging)


def _run_parcels(
    parcels: list[Parcel], work: Work, loop: Loop, folders: list[_OutputFolders], fair_share: float
) -> _Outcomes:
    """Run the loop on a task's parcels, writing a part of each of their outputs. A task with more
    than a worker's `fair_share` of the bytes leaves other workers idle, and so takes their
    cores."""
    shares = sum(parcel.weight for parcel in parcels) / fair_share
    threads = max(1, min(math.ceil(shares - 0.25), available_cores()))
    outcome, done = _TaskOutcome([], []), 0

    @contextlib.contextmanager
    def open_sink(portion: Portion) -> Iterator[Sink]:
        with Scratch(folders[portion.output].parts.url).create("part") as (url, stream):
            with compressing(stream, portion.compression, threads, portion.ends_output) as sink:
                yield sink
            outcome.parts.append((portion.output, OutputPart(url, stream.tell())))

    def report(before: int, most: int, read: int) -> None:
        work.report(before + min(read, most))

    for parcel, _ in zip(
        parcels, fetched_ahead([parcel.pieces[0] for parcel in parcels]), strict=True
    ):
        around = Surroundings(
            open_sink, work.scratch, functools.partial(report, done, parcel.size), threads
        )
        outcome.parcels.append(run_loop(loop, parcel, around))
        work.report(done := done + parcel.size)
    return Collected({work.index: outcome})


def _join(
    numbers: range, work: Work, outcomes: _Outcomes, folders: list[_OutputFolders]
) -> _Joined:
    """Join the parts of each of the outputs with these `numbers`."""
    parts = defaultdict(list)
    for _, task in sorted(outcomes.items()):
        for number, part in task.parts:
            if number in numbers:
                parts[number].append(part)
    joined = _Joined()
    for number, own in parts.items():
        staging = folders[number].staging
        joined[number] = [joined_parts(own, staging, work.report)] if staging else own
    return joined


def _end(joined: _Joined, _: Work, outcomes: _Outcomes) -> tuple[_Outcomes, _Joined]:
    return outcomes, joined
