"""The verdicts on all records, by their place in their file: there mates find each other's."""

import bisect
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sketchbound.display.text import plural
from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Piece
from sketchbound.files.scratch import Saved, Scratch, read_into
from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes, Strings
from sketchbound.records.alignments import ALIGNMENTS, by_name
from sketchbound.records.mates import Pairing, are_mates, has_mate_names, mate_keys
from sketchbound.records.routing import Router

_COMPARED_AT_ONCE = 1 << 21
NameOf = Callable[[Piece, int], str | None]
"""The name of one of a piece's records, for a message."""


def needs_names(file: InputFile, pairing: Pairing) -> bool:
    return file.format in ALIGNMENTS or (pairing is not Pairing.SINGLE and has_mate_names(file))


@dataclass(frozen=True)
class Judged:
    """The verdicts on one piece. All that grows with it waits in scratch."""

    piece: Piece
    records: int
    without_tokens: int
    matches: Saved[Bytes]
    """A bit for each record."""
    matching_names: Saved[Hashes] | None = None
    """Of an alignment file."""
    mate_keys: str | None = None
    """The URL of an array, with one for each record."""

    @classmethod
    def of(
        cls,
        piece: Piece,
        matches: Flags,
        names: Strings | None,
        without_tokens: int,
        scratch: Scratch,
    ) -> "Judged":
        """`names` are given where `needs_names`."""
        matching_names = keys = None
        if piece.file.format in ALIGNMENTS:
            matches, hashes = by_name(matches, names)
            matching_names = scratch.save(hashes)
        elif names is not None:
            keys = scratch.put("names", mate_keys(names))
        bits = scratch.save(np.packbits(matches))
        return cls(piece, matches.size, without_tokens, bits, matching_names, keys)


class FileVerdicts:
    """Those on all pieces of one file. Records are numbered from 0."""

    def __init__(self, name: str, judged: Iterable[Judged]) -> None:
        self.name = name
        self.judged = sorted(judged, key=lambda each: each.piece.start)
        self._firsts = [0, *itertools.accumulate(each.records for each in self.judged)]
        self.records = self._firsts[-1]
        self.without_tokens = sum(each.without_tokens for each in self.judged)
        self.has_keys = all(each.mate_keys for each in self.judged)

    def first_from(self, byte: int) -> int:
        """The first record of the pieces that start there or later."""
        return self._firsts[bisect.bisect_left(self.judged, byte, key=lambda j: j.piece.start)]

    def matches(self, start: int, end: int) -> Flags:
        each = (np.unpackbits(j.matches.load())[a:b] for j, a, b in self._spread(start, end))
        return np.concatenate([np.zeros(0, np.uint8), *each]).view(np.bool_)

    def keys(self, start: int, end: int) -> Hashes:
        keys: Array = np.empty(end - start, np.uint64)
        filled = 0
        for judged, first, last in self._spread(start, end):
            own = keys[filled : (filled := filled + last - first)]
            read_into(own, str(judged.mate_keys), first * keys.itemsize)
        return keys

    def describe(self, record: int, name_of: NameOf) -> str:
        [(judged, at, _)] = self._spread(record, record + 1)
        name = name_of(judged.piece, at) if self.has_keys else None
        return f"record {record + 1:,} of {self.name}" + (f" ('{name[:200]}')" if name else "")

    def _spread(self, start: int, end: int) -> list[tuple[Judged, int, int]]:
        """The pieces that hold those records, with the range of them in each."""
        found, at = [], bisect.bisect_right(self._firsts, start) - 1
        while start < end:
            first, stop = self._firsts[at], min(end, self._firsts[at + 1])
            found += [(self.judged[at], start - first, stop - first)] * (stop > start)
            start, at = stop, at + 1
        return found


class Ledger:
    def __init__(self, names: Sequence[str], judged: Iterable[Judged], pairing: Pairing) -> None:
        """`names` are those of the inputs, in order."""
        self._pairing, self._numbers = pairing, {name: at for at, name in enumerate(names)}
        own: dict[str, list[Judged]] = {name: [] for name in names}
        for each in judged:
            own[each.piece.file.source.name].append(each)
        self.files = [FileVerdicts(name, pieces) for name, pieces in own.items()]

    def router_for(self, pieces: Sequence[Piece]) -> Router:
        """For consecutive pieces of one file. A record matches if it or its mate does."""
        number = self._numbers[pieces[0].file.source.name]
        file = self.files[number]
        start, end = file.first_from(pieces[0].start), file.first_from(pieces[-1].start + 1)
        if self._pairing is Pairing.INTERLEAVED:
            both = file.matches(start - start % 2, end + end % 2)
            matches = np.repeat(both[::2] | both[1::2], 2)[start % 2 :][: end - start]
        else:
            matches = file.matches(start, end)
        if self._pairing is Pairing.PAIRED:
            matches |= self.files[number ^ 1].matches(start, end)
        names = file.judged[0].matching_names if file.judged else None
        return Router(file.name, matches, names.load() if names else None)

    def check_mates(self, name_of: NameOf, report: Callable[[], None]) -> None:
        """Refuses mates that are out of step, at the first record that shows it."""
        if self._pairing is Pairing.PAIRED:
            for first, second in zip(self.files[::2], self.files[1::2], strict=True):
                _check_paired(first, second, name_of, report)
        elif self._pairing is Pairing.INTERLEAVED:
            for file in self.files:
                _check_interleaved(file, name_of, report)


def _windows(records: int, report: Callable[[], None]) -> Iterable[tuple[int, int]]:
    for start in range(0, records, _COMPARED_AT_ONCE):
        report()
        yield start, min(records, start + _COMPARED_AT_ONCE)


def _check_paired(
    first: FileVerdicts, second: FileVerdicts, name_of: NameOf, report: Callable[[], None]
) -> None:
    shorter, longer = sorted((first, second), key=lambda file: file.records)
    for start, end in _windows(shorter.records * (first.has_keys and second.has_keys), report):
        if not (agree := are_mates(first.keys(start, end), second.keys(start, end))).all():
            one, other = (f.describe(start + int(agree.argmin()), name_of) for f in (first, second))
            raise _out_of_step(f"{one} and {other} have different names")
    if shorter.records < longer.records:
        raise _out_of_step(
            f"{longer.describe(shorter.records, name_of)} has no mate: that file has "
            f"{plural(longer.records, 'record')}, and {shorter.name} has {shorter.records:,}"
        )


def _check_interleaved(file: FileVerdicts, name_of: NameOf, report: Callable[[], None]) -> None:
    for start, end in _windows((file.records - file.records % 2) * file.has_keys, report):
        keys = file.keys(start, end)
        if not (agree := are_mates(keys[::2], keys[1::2])).all():
            at = start + 2 * int(agree.argmin())
            one, other = file.describe(at, name_of), file.describe(at + 1, name_of)
            raise _out_of_step(f"{one} and {other} have different names")
    if file.records % 2:
        raise _out_of_step(f"{file.describe(file.records - 1, name_of)}, the last, has no mate")


def _out_of_step(problem: str) -> InputError:
    return InputError(
        f"the mates are out of step: {problem}; pair the reads again (as with seqkit pair), or "
        "filter them singly"
    )
