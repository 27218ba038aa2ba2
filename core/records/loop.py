"""The one pass that `filter`, `deplete` and `decontaminate` share: read, judge, write.

Threads take turns to cut a block of records from the input, and each parses and judges its own. The
calling thread gets the batches back in order, lets mates share their verdicts, and copies each
record to its outputs. The commands differ only in the `Judge`.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field

from sketchbound.files.frames import Frames
from sketchbound.files.in_order import in_order
from sketchbound.files.inputs import InputFile, Malformed, Tally
from sketchbound.files.scratch import Scratch
from sketchbound.formats.base import Block, Reading, Records
from sketchbound.formats.documents import at_row
from sketchbound.formats.recognition import FORMATS, read_records
from sketchbound.formats.stretches import Sink
from sketchbound.kernels.arrays import Workspace
from sketchbound.records import mates, read_lines
from sketchbound.records.copiers import copying
from sketchbound.records.findings import FindingsFile
from sketchbound.records.mates import Pairing
from sketchbound.records.parcels import Parcel, Portion
from sketchbound.records.verdicts import Judge, JudgedRecords, RecordTotals, Verdicts


@dataclass(frozen=True)
class Loop:
    """The settings of the loop that are the same for every parcel of a job."""

    judge: Judge
    reading: Reading
    pairing: Pairing = Pairing.SINGLE
    checks_names: bool = True
    """Whether mates must have names that agree."""
    warns_of_mates: bool = True
    """Whether to warn of inputs that seem to hold mates, though they are judged singly."""


@dataclass(frozen=True)
class Surroundings:
    """What the loop's caller provides for one parcel."""

    open_sink: Callable[[Portion], contextlib.AbstractContextManager[Sink]]
    scratch: Scratch
    """Where the judge's findings go, and the bins for a SAM or BAM file in any order."""
    report: Callable[[int], None]
    """A callback that is told how many stored bytes have been read. It may raise to stop the
    loop."""
    threads: int


@dataclass
class InputOutcome:
    """What became of one input, or of a range of it."""

    totals: RecordTotals = field(default_factory=RecordTotals)
    tally: Tally = field(default_factory=Tally)
    first_names: list[str] = field(default_factory=list)
    """The names of the first few reads, by which mates that were not declared can be noticed."""


@dataclass(frozen=True)
class ParcelOutcome:
    """What became of one parcel."""

    numbers: tuple[int, ...]
    inputs: list[InputOutcome]
    findings: Frames


def run_loop(loop: Loop, parcel: Parcel, around: Surroundings) -> ParcelOutcome:
    """Read and judge one parcel, and write its portion of every output."""
    outcomes = [InputOutcome() for _ in parcel.pieces]
    with contextlib.ExitStack() as stack:
        findings, copiers = FindingsFile(around.scratch, stack), []
        for portion in parcel.portions:
            sink = stack.enter_context(around.open_sink(portion))
            tally = outcomes[0].tally
            copiers.append(stack.enter_context(copying(parcel, portion, sink, loop.reading, tally)))
        for batch in stack.enter_context(
            contextlib.closing(_settled(loop, parcel, outcomes, around))
        ):
            for copier in copiers:
                copier.write(batch)
            findings.add(batch)
            outcomes[batch.input].totals.add(batch)
    return ParcelOutcome(parcel.numbers, outcomes, findings.frames)


def _settled(
    loop: Loop, parcel: Parcel, outcomes: list[InputOutcome], around: Surroundings
) -> Generator[JudgedRecords, None, None]:
    """Yield the parcel's records in order, with the verdicts that they share with their mates."""
    files, tally = [piece.file for piece in parcel.pieces], outcomes[0].tally
    judged = functools.partial(_judged, loop, parcel, outcomes, around)
    if loop.pairing is Pairing.PAIRED:
        yield from mates.in_two_files(judged(), files, loop.checks_names)
    elif loop.pairing is Pairing.INTERLEAVED:
        yield from mates.in_one_file(judged(), files[0], loop.checks_names, tally)
    elif not (FORMATS[files[0].format].pairs_itself and loop.reading.copies):
        yield from judged()
    elif files[0].is_scattered:
        yield from read_lines.standing_apart(judged, around.scratch)
    else:
        yield from read_lines.standing_together(judged(), files[0], tally)


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.space = Workspace()


def _judged(
    loop: Loop, parcel: Parcel, outcomes: list[InputOutcome], around: Surroundings
) -> Iterator[JudgedRecords]:
    """Yield the parcel's records in order, each with its own verdict."""
    own, tallies = _PerThread(), [Tally() for _ in parcel.pieces]
    wants_names = loop.pairing is not Pairing.SINGLE and loop.checks_names

    def judge(item: tuple[int, Block]) -> tuple[int, Records, Verdicts | Malformed]:
        records = item[1].parsed(own.space)
        if wants_names:
            _ = records.names  # found here, where threads share the work
        try:
            return item[0], records, loop.judge(records, own.space) if records else Verdicts.none()
        except Malformed as error:  # whose row is known only once those before are counted
            return item[0], records, error

    before = [0] * len(parcel.pieces)
    for input, records, verdicts in in_order(
        judge, _blocks(loop, parcel, tallies, own), around.threads
    ):
        piece = parcel.pieces[input]
        if isinstance(verdicts, Malformed):
            raise at_row(piece, before[input], verdicts)
        if before[input] < mates.NAMES_TO_TELL and not piece.start:
            _note_names(outcomes[input], piece.file, records, before[input])
        yield JudgedRecords(input, before[input], records, verdicts)
        before[input] += len(records)
        around.report(sum(tally.bytes_read for tally in tallies))
    for outcome, tally in zip(outcomes, tallies, strict=True):
        outcome.tally.oddities |= tally.oddities  # the larger, if the file is read twice
        outcome.tally.bytes_read = tally.bytes_read


def _blocks(
    loop: Loop, parcel: Parcel, tallies: list[Tally], own: _PerThread
) -> Iterator[tuple[int, Block]]:
    """Yield each block with the number of its input. Of two inputs, the one that has given fewer
    records is read next."""
    readers = {
        input: read_records(piece, loop.reading, tallies[input])
        for input, piece in enumerate(parcel.pieces)
    }
    if len(readers) == 1:
        yield from ((0, block) for block in readers[0])
        return
    counts = [0, 0]
    while readers:
        input = min(readers, key=counts.__getitem__)
        if 1 - input not in readers and counts[input] > counts[1 - input]:
            return  # they are out of step, as the caller will find
        if (block := next(readers[input], None)) is None:
            del readers[input]
            continue
        records = block.parsed(own.space)
        counts[input] += len(records)
        yield input, records


def _note_names(outcome: InputOutcome, file: InputFile, records: Records, before: int) -> None:
    """Keep the first few names of a file that could hold mates."""
    if FORMATS[file.format].interleaves and records.names is not None:
        outcome.first_names += records.names[: mates.NAMES_TO_TELL - before].to_pylist()
