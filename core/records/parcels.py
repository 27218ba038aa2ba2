"""The plan of a job on records: what each output holds, and the parcels that fill them."""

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
class Portion:
    """What one parcel adds to one output. `matching`, `compression` and `mate` are the output's."""

    output: int
    """The number of the output's `Selection`."""
    inputs: tuple[int, ...]
    """The parcel's inputs that the records come from: (0,), (1,) or both."""
    matching: bool
    compression: str | None
    mate: int
    follows_a_file: bool
    """Whether this portion starts a file, and another input's records come before it in the
    output."""
    precedes_a_file: bool
    """Whether this portion ends a file, and another input's records come after it."""
    ends_output: bool


@dataclass(frozen=True)
class Parcel(PieceGroup):
    """What one run of the loop reads: an input, two inputs of mates, or a range of a large file."""

    numbers: tuple[int, ...]
    """The numbers of the parcel's inputs among all the job's inputs."""
    pieces: tuple[Piece, ...]
    portions: tuple[Portion, ...]


def whole_parcels(
    files: Sequence[InputFile], pairing: Pairing, outputs: Sequence[Selection]
) -> list[Parcel]:
    """Return a parcel for each input, or for each two inputs of mates."""
    step, taking = 2 if pairing is Pairing.PAIRED else 1, defaultdict(list)
    for number, output in enumerate(outputs):
        for first in dict.fromkeys(input - input % step for input in output.inputs):
            taking[first].append(number)
    parcels = []
    for first in range(0, len(files), step):
        numbers = tuple(range(first, first + step))
        pieces = tuple(Piece(files[at], 0, files[at].source.size) for at in numbers)
        portions = tuple(_portion(at, outputs[at], numbers) for at in taking[first])
        parcels.append(Parcel(numbers, pieces, portions))
    return parcels


def _portion(number: int, output: Selection, numbers: tuple[int, ...]) -> Portion:
    own = tuple(at for at, input in enumerate(numbers) if input in output.inputs)
    follows, precedes = output.inputs[0] < numbers[0], output.inputs[-1] > numbers[-1]
    facts = (output.matching, output.compression, output.mate)
    return Portion(number, own, *facts, follows, precedes, ends_output=not precedes)


def dealt_to_tasks(
    parcels: Sequence[Parcel],
    shards: Sequence[Shard],
    pairing: Pairing,
    reading: Reading,
    count: int,
) -> list[list[Parcel]]:
    """Deal the parcels into at most `count` tasks of about equal weight.

    A file that can be cut is cut where its shards are. Each task is one unbroken stretch of the
    input, so that an output has few parts to join.
    """
    ranges = defaultdict(list)
    for piece in (piece for shard in shards for piece in shard.pieces):
        ranges[piece.file].append(piece)
    tasks: defaultdict[int, list[Parcel]] = defaultdict(list)
    total, before = max(1, sum(parcel.weight for parcel in parcels)), 0

    def task_for(weight: int) -> int:
        nonlocal before
        before += weight
        return min(count - 1, (before - weight // 2) * count // total)

    for parcel in parcels:
        file = parcel.pieces[0].file
        can_be_joined = FORMATS[file.format].joins_parts or not reading.copies
        if pairing is not Pairing.SINGLE or not can_be_joined or len(ranges[file]) < 2:
            tasks[task_for(parcel.weight)].append(parcel)
            continue
        own = defaultdict(list)
        for piece in ranges[file]:
            own[task_for(piece.weight)].append(piece)
        for task, pieces in own.items():
            tasks[task].append(_range_of(parcel, Piece(file, pieces[0].start, pieces[-1].end)))
    return list(tasks.values())


def _range_of(parcel: Parcel, piece: Piece) -> Parcel:
    """Return the parcel that reads only this `piece` of a parcel's file."""
    is_first, is_last = piece.start == 0, piece.end == piece.file.source.size
    portions = tuple(
        replace(
            portion,
            follows_a_file=portion.follows_a_file and is_first,
            precedes_a_file=portion.precedes_a_file and is_last,
            ends_output=portion.ends_output and is_last,
        )
        for portion in parcel.portions
    )
    return Parcel(parcel.numbers, (piece,), portions)
