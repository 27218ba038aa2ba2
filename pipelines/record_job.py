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
from sketchbound.records.loop import InputOutcome, Loop, Surroundings, UnitOutcome, run_loop
from sketchbound.records.mates import Pairing, parted_mates
from sketchbound.records.units import Share, Unit, whole_units
from sketchbound.records.verdicts import RecordTotals

_FEW_UNITS, _LITTLE_INPUT = 16, 1 << 30
"""Up to this many units and bytes, starting Beam would cost more than reading the inputs at once
would gain."""


@dataclass(frozen=True)
class JobOutcome:
    """The outcome of the loop for all of a job's inputs."""

    files: Sequence[InputFile]
    totals: list[RecordTotals]
    """The totals of each input, in the order of `files`."""
    units: list[UnitOutcome]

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
        return ((self.files[number], rows) for number, rows in numbered_findings(self.units))


def run_record_job(
    launcher: Launcher, corpus: Corpus, loop: Loop, targets: Sequence[Target], doing: str
) -> JobOutcome:
    """Run the loop over the corpus to fill the targets, and give the readers' warnings. `doing`
    labels the progress, as in "filtering"."""
    units = whole_units(corpus.files, loop.pairing, [target.selection for target in targets])
    has_pipe = any(file.source.pipe for file in corpus.files)
    meter = Meter(doing, doing, 0 if has_pipe else sum(unit.size for unit in units))
    with staying_unchanged([file.source for file in corpus.files if not file.source.pipe]):
        if has_pipe or _runs_here(launcher, units, targets):
            outcomes = _run_here(launcher, units, loop, targets, meter)
        else:
            from sketchbound.pipelines.record_steps import run_on_beam

            outcomes = run_on_beam(launcher, corpus, units, loop, targets, meter)
    inputs, tally = [InputOutcome() for _ in corpus.files], Tally()
    for unit in outcomes:
        for number, own in zip(unit.numbers, unit.inputs, strict=True):
            inputs[number].totals.absorb(own.totals)
            inputs[number].first_names += own.first_names
            tally.merge(own.tally)
    notes = tally.warnings()
    if loop.pairing is Pairing.SINGLE and loop.warns_of_mates:
        notes += parted_mates(corpus.files, [each.first_names for each in inputs])
    for message in notes:
        warn(message)
    return JobOutcome(corpus.files, [each.totals for each in inputs], outcomes)


def _runs_here(launcher: Launcher, units: Sequence[Unit], targets: Sequence[Target]) -> bool:
    """Return whether to call the loop in this process, without Beam. Only then can an output stream
    flow while the input is still being read."""
    options = launcher.options
    if not launcher.is_plainly_local:
        return False
    if any(target.staging is None for target in targets):
        return True
    if launcher.workplace.resumable or options.shard_size or options.task_size:
        return False
    is_little = len(units) <= _FEW_UNITS and sum(unit.weight for unit in units) <= _LITTLE_INPUT
    return len(units) == 1 or is_little


def _run_here(
    launcher: Launcher, units: Sequence[Unit], loop: Loop, targets: Sequence[Target], meter: Meter
) -> list[UnitOutcome]:
    """Run the loop on one unit after another, each on all the threads. An output stays open until
    its last unit is done."""
    opened: dict[int, tuple[contextlib.ExitStack, Sink]] = {}
    outcomes, done = [], 0

    @contextlib.contextmanager
    def open_sink(share: Share) -> Iterator[Sink]:
        if share.output not in opened:
            own = all_outputs.enter_context(contextlib.ExitStack())
            stream = own.enter_context(targets[share.output].create())
            sink = own.enter_context(compressing(stream, share.compression, launcher.workers))
            opened[share.output] = own, sink
        yield opened[share.output][1]
        if share.ends_output:
            opened.pop(share.output)[0].close()

    with contextlib.ExitStack() as all_outputs, showing_progress(meter, launcher.progress) as show:
        for unit in units:
            around = Surroundings(
                open_sink,
                Scratch(launcher.scratch.url),
                lambda read, before=done: show(before + read),  # type: ignore[misc]
                launcher.workers,
            )
            outcomes.append(run_loop(loop, unit, around))
            done += sum(each.tally.bytes_read for each in outcomes[-1].inputs)
    return outcomes
