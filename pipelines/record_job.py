"""Running the loop over all of a job's inputs: in this process, or as a Beam pipeline."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from sketchbound.errors import warn
from sketchbound.files.compressors import compressing
from sketchbound.files.input_names import staying_unchanged
from sketchbound.files.inputs import InputFile, Tally
from sketchbound.files.scratch import Scratch
from sketchbound.formats.corpus import Corpus
from sketchbound.formats.stretches import Sink
from sketchbound.pipelines.destinations import Target
from sketchbound.pipelines.launcher import Launcher
from sketchbound.pipelines.progress import Meter, showing_progress
from sketchbound.records.findings import numbered_findings
from sketchbound.records.loop import InputOutcome, Loop, ParcelOutcome, Surroundings, run_loop
from sketchbound.records.mates import Pairing, parted_mates
from sketchbound.records.parcels import Parcel, Portion, whole_parcels
from sketchbound.records.verdicts import RecordTotals

_FEW_PARCELS, _LITTLE_INPUT = 16, 1 << 30
"""Up to this many parcels and bytes, starting Beam would cost more than reading the inputs at once
would gain."""


@dataclass(frozen=True)
class JobOutcome:
    """The outcome of the loop for all of a job's inputs."""

    files: Sequence[InputFile]
    totals: list[RecordTotals]
    """The totals of each input, in the order of `files`."""
    parcels: list[ParcelOutcome]

    @property
    def whole(self) -> RecordTotals:
        """The totals of all inputs together."""
        whole = RecordTotals()
        for each in self.totals:
            whole.absorb(each)
        return whole

    def findings(self) -> Iterator[tuple[InputFile, pa.Table]]:
        """Yield the judge's rows in order, with their file. The column `record` has a record's
        name, or else its number."""
        return ((self.files[number], rows) for number, rows in numbered_findings(self.parcels))


def run_record_job(
    launcher: Launcher, corpus: Corpus, loop: Loop, targets: Sequence[Target], doing: str
) -> JobOutcome:
    """Run the loop over the corpus to fill the targets, and give the readers' warnings. `doing`
    labels the progress, as in "filtering"."""
    parcels = whole_parcels(corpus.files, loop.pairing, [target.selection for target in targets])
    has_pipe = any(file.source.pipe for file in corpus.files)
    meter = Meter(doing, doing, 0 if has_pipe else sum(parcel.size for parcel in parcels))
    with staying_unchanged([file.source for file in corpus.files if not file.source.pipe]):
        if has_pipe or _runs_here(launcher, parcels, targets):
            outcomes = _run_here(launcher, parcels, loop, targets, meter)
        else:
            from sketchbound.pipelines.record_steps import run_on_beam

            outcomes = run_on_beam(launcher, corpus, parcels, loop, targets, meter)
    inputs, tally = [InputOutcome() for _ in corpus.files], Tally()
    for parcel in outcomes:
        for number, own in zip(parcel.numbers, parcel.inputs, strict=True):
            inputs[number].totals.absorb(own.totals)
            inputs[number].first_names += own.first_names
            tally.merge(own.tally)
    notes = tally.warnings()
    if loop.pairing is Pairing.SINGLE and loop.warns_of_mates:
        notes += parted_mates(corpus.files, [each.first_names for each in inputs])
    for message in notes:
        warn(message)
    return JobOutcome(corpus.files, [each.totals for each in inputs], outcomes)


def _runs_here(launcher: Launcher, parcels: Sequence[Parcel], targets: Sequence[Target]) -> bool:
    """Return whether to call the loop in this process, without Beam. Only then can an output stream
    flow while the input is still being read."""
    options = launcher.options
    if not launcher.is_plainly_local:
        return False
    if any(target.staging is None for target in targets):
        return True
    if launcher.workplace.resumable or options.shard_size or options.task_size:
        return False
    is_little = (
        len(parcels) <= _FEW_PARCELS and sum(parcel.weight for parcel in parcels) <= _LITTLE_INPUT
    )
    return len(parcels) == 1 or is_little


def _run_here(
    launcher: Launcher,
    parcels: Sequence[Parcel],
    loop: Loop,
    targets: Sequence[Target],
    meter: Meter,
) -> list[ParcelOutcome]:
    """Run the loop on one parcel after another, each on all the threads. An output stays open until
    its last parcel is done."""
    opened: dict[int, tuple[contextlib.ExitStack, Sink]] = {}
    outcomes, done = [], 0

    @contextlib.contextmanager
    def open_sink(portion: Portion) -> Iterator[Sink]:
        if portion.output not in opened:
            own = all_outputs.enter_context(contextlib.ExitStack())
            stream = own.enter_context(targets[portion.output].create())
            sink = own.enter_context(compressing(stream, portion.compression, launcher.workers))
            opened[portion.output] = own, sink
        yield opened[portion.output][1]
        if portion.ends_output:
            opened.pop(portion.output)[0].close()

    with contextlib.ExitStack() as all_outputs, showing_progress(meter, launcher.progress) as show:
        for parcel in parcels:
            around = Surroundings(
                open_sink,
                Scratch(launcher.scratch.url),
                lambda read, before=done: show(before + read),  # type: ignore[misc]
                launcher.workers,
            )
            outcomes.append(run_loop(loop, parcel, around))
            done += sum(each.tally.bytes_read for each in outcomes[-1].inputs)
    return outcomes
