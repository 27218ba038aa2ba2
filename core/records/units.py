"""The plan of a job on records: what each output holds, and the units that fill them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sketchbound.files.inputs import InputFile, Piece, PieceGroup, Shard
from sketchbound.formats.base import Reading
from sketchbound.formats.recognition import FORMATS
from sketchbound.records.mates import Pairing


@dataclass(frozen=True)
class Selection:
    """The records that go into one output: a file, or a stream."""

    inputs: Sequence[int]
    """The numbers of the inputs that the records come from, in order. Mates are interleaved."""
    matching: bool
    """Whether the output takes the records that match, or else the others."""
    compression: str | None
    mate: int = 0
    """The mate to take from interleaved inputs: 1 or 2, or 0 for every record."""


@dataclass(frozen=True)
class Share:
    """What one unit adds to one output. `matching`, `compression` and `mate` are the output's."""

    output: int
    """The number of the output's `Selection`."""
    inputs: tuple[int, ...]
    """The unit's inputs that the records come from: (0,), (1,) or both."""
    matching: bool
    compression: str | None
    mate: int
    follows_a_file: bool
    """Whether this share starts a file, and another input's records come before it in the
    output."""
    precedes_a_file: bool
    """Whether this share ends a file, and another input's records come after it."""
    ends_output: bool


@dataclass(frozen=True)
class Unit(PieceGroup):
    """What one run of the loop reads: an input, two inputs of mates, or a range of a large file."""

    numbers: tuple[int, ...]
    """The numbers of the unit's inputs among all the job's inputs."""
    pieces: tuple[Piece, ...]
    shares: tuple[Share, ...]


def whole_units(
    files: Sequence[InputFile], pairing: Pairing, outputs: Sequence[Selection]
) -> list[Unit]:
    """Return a unit for each input, or for each two inputs of mates."""
    step, taking = 2 if pairing is Pairing.PAIRED else 1, defaultdict(list)
    for number, output in enumerate(outputs):
        for first in dict.fromkeys(input - input % step for input in output.inputs):
            taking[first].append(number)
    units = []
    for first in range(0, len(files), step):
        numbers = tuple(range(first, first + step))
        pieces = tuple(Piece(files[at], 0, files[at].source.size) for at in numbers)
        shares = tuple(_share(at, outputs[at], numbers) for at in taking[first])
        units.append(Unit(numbers, pieces, shares))
    return units


def _share(number: int, output: Selection, numbers: tuple[int, ...]) -> Share:
    own = tuple(at for at, input in enumerate(numbers) if input in output.inputs)
    follows, precedes = output.inputs[0] < numbers[0], output.inputs[-1] > numbers[-1]
    facts = (output.matching, output.compression, output.mate)
    return Share(number, own, *facts, follows, precedes, ends_output=not precedes)


def dealt_to_tasks(
    units: Sequence[Unit], shards: Sequence[Shard], pairing: Pairing, reading: Reading, count: int
) -> list[list[Unit]]:
    """Deal the units into at most `count` tasks of about equal weight.

    A file that can be cut is cut where its shards are. Each task is one unbroken stretch of the
    input, so that an output has few parts to join.
    """
    ranges = defaultdict(list)
    for piece in (piece for shard in shards for piece in shard.pieces):
        ranges[piece.file].append(piece)
    tasks: defaultdict[int, list[Unit]] = defaultdict(list)
    total, before = max(1, sum(unit.weight for unit in units)), 0

    def task_for(weight: int) -> int:
        nonlocal before
        before += weight
        return min(count - 1, (before - weight // 2) * count // total)

    for unit in units:
        file = unit.pieces[0].file
        can_be_joined = FORMATS[file.format].joins_parts or not reading.copies
        if pairing is not Pairing.SINGLE or not can_be_joined or len(ranges[file]) < 2:
            tasks[task_for(unit.weight)].append(unit)
            continue
        own = defaultdict(list)
        for piece in ranges[file]:
            own[task_for(piece.weight)].append(piece)
        for task, pieces in own.items():
            tasks[task].append(_range_of(unit, Piece(file, pieces[0].start, pieces[-1].end)))
    return list(tasks.values())


def _range_of(unit: Unit, piece: Piece) -> Unit:
    """Return the unit that reads only this `piece` of a unit's file."""
    is_first, is_last = piece.start == 0, piece.end == piece.file.source.size
    shares = tuple(
        replace(
            share,
            follows_a_file=share.follows_a_file and is_first,
            precedes_a_file=share.precedes_a_file and is_last,
            ends_output=share.ends_output and is_last,
        )
        for share in unit.shares
    )
    return Unit(unit.numbers, (piece,), shares)
