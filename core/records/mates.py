"""Giving mates one verdict, where they stand in two files or follow each other in one.

Records are judged as they are read. A batch then waits here until its mates have been judged too.
"""

import enum
import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import pyarrow as pa

from sketchbound.display.text import plural
from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Tally
from sketchbound.formats.recognition import FORMATS
from sketchbound.kernels.arrays import Strings
from sketchbound.kernels.strings import no_strings
from sketchbound.records.mate_names import are_mates, mates_in_a_row
from sketchbound.records.verdicts import JudgedRecords, Marks

NAMES_TO_TELL = 8
"""This many names from the start of a file tell whether it seems to hold mates."""
_ORPHANS = "{count} read(s) have no mate beside them, and were judged alone"
_RECORDS_TO_FIND_A_PAIR = 1000


class Pairing(enum.Enum):
    """How the mates of paired reads are arranged in the inputs."""

    SINGLE = "single"
    PAIRED = "paired"
    """Inputs come in twos, and the n-th record of one is the mate of the n-th of the other."""
    INTERLEAVED = "interleaved"
    """Mates follow each other."""

    @classmethod
    def of(cls, paired: bool, interleaved: bool) -> "Pairing":
        if paired and interleaved:
            raise InputError("give only one of --paired and --interleaved")
        return cls.PAIRED if paired else cls.INTERLEAVED if interleaved else cls.SINGLE


def check_pairing(pairing: Pairing, files: Sequence[InputFile]) -> None:
    """Refuse inputs that cannot be paired in this way."""
    if pairing is Pairing.SINGLE:
        return
    for file in files:
        if FORMATS[file.format].pairs_itself:
            raise InputError(
                f"{file.source.name}: is {file.format.upper()}, whose mates stay together by "
                f"their name; leave out --{pairing.value}"
            )
    if pairing is Pairing.PAIRED and len(files) % 2:
        raise InputError(
            f"--paired takes different files in twos, and {files[-1].source.name} is left over; "
            "for mates in one file, give --interleaved"
        )


def has_mate_names(file: InputFile) -> bool:
    """Return whether a file's records have names by which mates can be checked."""
    return FORMATS[file.format].interleaves or file.id_column is not None


def parted_mates(files: Sequence[InputFile], first_names: Sequence[list[str]]) -> list[str]:
    """Return at most one warning of inputs that were judged singly, though their first names are
    those of mates."""
    names = [pa.array(own, pa.large_string()) for own in first_names]
    found = [
        f"{one.source.name} and {two.source.name} seem to hold mates, which were judged singly and "
        "so may be out of step now; give --paired to keep them together"
        for (one, first), (two, second) in itertools.pairwise(zip(files, names, strict=True))
        if len(first) == len(second) > 1 and are_mates(first, second).all()
    ]
    found += [
        f"{file.source.name} seems to hold mates that follow each other, which were judged singly "
        "and so may be parted now; give --interleaved to keep them together"
        for file, own in zip(files, names, strict=True)
        if len(own) > 2 and mates_in_a_row(own).all()
    ]
    return found[:1]


@dataclass
class _MateFile:
    """The records of one of two files of mates that have been judged but not yet passed on."""

    name: str
    waiting: deque[JudgedRecords] = field(default_factory=deque)
    settled: Marks = field(default_factory=lambda: np.zeros(0, np.uint64))
    """The marks that the first waiting records share with their mates."""
    ahead: Marks = field(default_factory=lambda: np.zeros(0, np.uint64))
    """The marks of the later waiting records, whose mates are still to come."""
    names_ahead: Strings = field(default_factory=no_strings)

    def add(self, batch: JudgedRecords, with_names: bool) -> None:
        self.waiting.append(batch)
        self.ahead = np.concatenate((self.ahead, batch.verdicts.marks))
        if with_names and len(batch):
            self.names_ahead = pa.concat_arrays([self.names_ahead, batch.records.names])

    def settle(self, shared: Marks) -> Iterator[JudgedRecords]:
        """Give the next records the marks `shared` with their mates. Yield each finished batch."""
        self.ahead, self.names_ahead = self.ahead[shared.size :], self.names_ahead[shared.size :]
        self.settled = np.concatenate((self.settled, shared))
        while self.waiting and len(self.waiting[0]) <= self.settled.size:
            batch = self.waiting.popleft()
            marks, self.settled = np.split(self.settled, [len(batch)])
            yield replace(batch, verdicts=replace(batch.verdicts, marks=marks))

    def describe(self, pairs: int, at: int) -> str:
        """Name the record that is `at` in `ahead` for an error, after this many whole `pairs`."""
        name = self.names_ahead[at].as_py() if at < len(self.names_ahead) else None
        return f"record {pairs + at + 1:,} of {self.name}" + (f" ('{name[:200]}')" if name else "")


def in_two_files(
    batches: Iterable[JudgedRecords], files: Sequence[InputFile], checks_names: bool
) -> Iterator[JudgedRecords]:
    """Yield the batches of two files of mates, with each record given its mate's marks too. Refuse
    mates that are out of step, at the first record that shows it."""
    one, two = both = [_MateFile(file.source.name) for file in files]
    with_names, pairs = checks_names and all(map(has_mate_names, files)), 0
    for batch in batches:
        both[batch.input].add(batch, with_names)
        count = min(one.ahead.size, two.ahead.size)
        if with_names:
            agree = are_mates(one.names_ahead[:count], two.names_ahead[:count])
            if not agree.all():
                first, second = (file.describe(pairs, int(agree.argmin())) for file in both)
                raise _out_of_step(f"{first} and {second} have different names", by_names=True)
        shared, pairs = one.ahead[:count] | two.ahead[:count], pairs + count
        yield from one.settle(shared)
        yield from two.settle(shared)
    for longer, shorter in ((one, two), (two, one)):
        if longer.ahead.size:
            raise _out_of_step(
                f"{longer.describe(pairs, 0)} has no mate: {shorter.name} ends after "
                f"{plural(pairs, 'record')}"
            )


def in_one_file(
    batches: Iterable[JudgedRecords], file: InputFile, checks_names: bool, tally: Tally
) -> Iterator[JudgedRecords]:
    """Yield the batches of an interleaved file, with each record given its mate's marks too.

    A read whose neighbours have other names is judged alone. Without names, records pair up by
    their order, and a record that is left over is refused.
    """
    with_names, name = checks_names and has_mate_names(file), file.source.name
    records = paired = 0
    for batch in _paired_up(batches, with_names):
        assert batch.mates is not None
        records, paired = records + len(batch), paired + int(np.count_nonzero(batch.mates))
        if not paired and records >= _RECORDS_TO_FIND_A_PAIR:
            break
        yield batch
    if with_names and records > 1 and not paired:
        problem = f"no two neighbours among the first {records:,} records of {name} have one name"
        raise _out_of_step(problem, by_names=True)
    if not with_names and records > paired:
        raise _out_of_step(f"record {records:,} of {name}, the last, has no mate")
    tally.note(name, _ORPHANS, records - paired)


def _paired_up(batches: Iterable[JudgedRecords], with_names: bool) -> Iterator[JudgedRecords]:
    """Yield the batches with their `mates`, holding back any whose last record may yet be
    paired."""
    waiting: list[JudgedRecords] = []  # the first ends in a record whose mate may yet come
    for batch in batches:
        marks, mates = batch.verdicts.marks, np.zeros(len(batch), np.uint8)
        batch = replace(batch, mates=mates)
        if len(batch):
            _pair_up(waiting[0] if waiting else None, batch, with_names)
            yield from waiting
            waiting = []
        if waiting or (marks.size and not mates[-1]):
            waiting.append(batch)
        else:
            yield batch
    yield from waiting


def _pair_up(earlier: JudgedRecords | None, batch: JudgedRecords, with_names: bool) -> None:
    """Fill in `mates` and share the marks, for a batch and for the last record of the `earlier`
    one."""
    parts = [(batch, slice(None))]
    if earlier is not None:
        parts.insert(0, (earlier, slice(len(earlier) - 1, None)))
    marks = np.concatenate([one.verdicts.marks[rows] for one, rows in parts])
    if with_names:
        each = [cast(Strings, one.records.names)[rows] for one, rows in parts]
        mates = mates_in_a_row(pa.concat_arrays(each))
    else:
        mates = np.zeros(marks.size, np.uint8)
        mates[:-1:2], mates[1::2] = 1, 2
    marks[mates == 1] = marks[mates == 2] = marks[mates == 1] | marks[mates == 2]
    for (one, rows), own in zip(parts[::-1], (slice(-len(batch), None), slice(1)), strict=False):
        assert one.mates is not None
        one.verdicts.marks[rows], one.mates[rows] = marks[own], mates[own]


def _out_of_step(problem: str, by_names: bool = False) -> InputError:
    remedy = "pair the reads again (as with seqkit pair), or judge them singly"
    if by_names:
        remedy = f"if they are mates all the same, give --no-check-names; if not, {remedy}"
    return InputError(f"the mates are out of step: {problem}; {remedy}")
