"""Tokens by record, with the place of each.

A *unit* is what tokens are made of: a base, a word or a line. A *chain* is a row of tokens that
each start one unit after the last. It ends at an unknown letter, a boundary or the end of a text.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numba.extending import overload

from sketchbound.files.inputs import InputFile, Piece
from sketchbound.formats.base import Documents
from sketchbound.kernels.arrays import Hashes, Ints, Strings, Workspace
from sketchbound.kernels.batch import Source, Windows
from sketchbound.kernels.jit import INLINE

BATCH = 1 << 21
"""About so many tokens are looked up at once. A longer sequence is taken in parts."""


def hash_at(source: Source, token: int, chain: int) -> np.uint64:
    """Of an array of hashes, or of a NamedTuple with such a method."""
    own = source[token] if isinstance(source, np.ndarray) else source.hash_at(token, chain)
    return np.uint64(own)


@overload(hash_at, strict=False, jit_options=INLINE)  # type: ignore[untyped-decorator]
def _hash_at_in_a_kernel(source: Any, token: Any, chain: Any) -> Any:
    if not hasattr(source, "instance_class"):
        return lambda source, token, chain: source[np.uint64(token)]
    own = source.instance_class.hash_at
    return lambda source, token, chain: own(source, token, chain)


@dataclass(frozen=True)
class Texts:
    """What some records' units were read from."""

    strings: Strings
    units: Ints
    """The first of each, and one last end."""
    fields: Ints
    """The number of each one's column."""
    items: Ints
    """How many texts of its record come before each in that column."""

    @classmethod
    def of(cls, documents: Documents, units: Ints) -> "Texts":
        rows = np.arange(len(documents.texts))
        fields = 0 * rows if documents.fields is None else documents.fields
        is_first = np.append(np.diff(fields, prepend=-1) != 0, True)
        is_first[rows if documents.starts is None else documents.starts] = True
        firsts = np.maximum.accumulate(rows * is_first[:-1])
        return cls(documents.texts, units, fields, rows - firsts)


@dataclass(frozen=True)
class RecordPart:
    is_last: bool
    file: InputFile | None = None
    """If the record is all of that file's text."""
    share: float = 1
    """Of that file, which this piece has."""


@dataclass(frozen=True)
class RecordTokens:
    """Of whole records, or of a `part` of one. It is valid only until a reader yields the next."""

    hashes: Hashes
    edges: Ints
    """Each record's first token, and one last end."""
    units: Ints
    """Each record's first unit, and one last end."""
    chains: Ints
    """Each chain's first token, and one last end."""
    offsets: Ints
    """Each chain's first unit. In a part, that may lie in the part before."""
    names: Strings | None = None
    kept_apart: Ints | None = None
    """For each record, how many n-grams were lost to boundaries inside its texts."""
    texts: Texts | None = None
    part: RecordPart | None = None
    unhashed: Source | None = None
    """If it is given, `hashes` is empty, and `hash_at` makes those that are wanted."""

    def __len__(self) -> int:
        return self.edges.size - 1

    @classmethod
    def of_units(cls, hashes: Hashes, edges: Ints) -> "RecordTokens":
        """Where every unit is a token."""
        chains = np.unique(edges)
        return cls(hashes, edges, edges, chains, chains[:-1])

    @classmethod
    def of_windows(cls, windows: Windows, units: Ints, space: Workspace) -> "RecordTokens":
        """Where no chain runs from one record into the next."""
        hashes, chains, offsets = windows.in_chains(space)
        return cls(hashes, chains[offsets.searchsorted(units)], units, chains, offsets)

    def in_records(self, starts: Ints) -> "RecordTokens":
        """With its records taken as the texts of larger ones, given the first of each."""
        ends, apart = np.append(starts, len(self)), self.kept_apart
        if apart is not None:
            apart = np.diff(np.append(0, np.cumsum(apart))[ends])
        return replace(self, edges=self.edges[ends], units=self.units[ends], kept_apart=apart)

    def names_or_nulls(self) -> Strings:
        return pa.nulls(len(self), pa.large_string()) if self.names is None else self.names

    def kept(self) -> "RecordTokens":
        """A copy that stays valid."""
        names = None if self.names is None else pa.concat_arrays([self.names])
        texts = self.texts and replace(self.texts, strings=pa.concat_arrays([self.texts.strings]))
        return replace(self, hashes=self.hashes.copy(), names=names, texts=texts)


def as_one_record(
    piece: Piece, parts: Iterable[RecordTokens], with_texts: bool
) -> Iterator[RecordTokens]:
    """A piece of running text, named by its file. A small file is a whole record, unless its text
    is wanted, which only a part can tell where to find."""
    name = pa.array([piece.file.source.name], pa.large_string())
    part = RecordPart(False, piece.file, (piece.end - piece.start) / piece.file.source.size)
    each = (replace(one.kept(), names=name, part=part) for one in parts)
    empty = RecordTokens.of_units(np.zeros(0, np.uint64), np.zeros(2, np.int64))
    held, is_whole = next(each, replace(empty, names=name)), part.share == 1 and not with_texts
    for following in each:
        yield held
        held, is_whole = following, False
    yield replace(held, part=None if is_whole else replace(part, is_last=True))


def _end_to_end(each: Sequence[Ints]) -> Ints:
    """Of lists of edges that each start at 0."""
    before = np.cumsum([0, *(own[-1] for own in each)])
    return np.concatenate([before[:1], *(own[1:] + before[at] for at, own in enumerate(each))])


def _joined(each: Sequence[RecordTokens]) -> RecordTokens:
    if len(each) == 1:
        return each[0]
    before, texts = np.cumsum([0, *(one.units[-1] for one in each)]), None
    if given := [one.texts for one in each if one.texts]:
        texts = Texts(
            pa.concat_arrays([one.strings for one in given]),
            _end_to_end([one.units for one in given]),
            np.concatenate([one.fields for one in given]),
            np.concatenate([one.items for one in given]),
        )
    apart = [
        np.zeros(len(one), np.int64) if one.kept_apart is None else one.kept_apart for one in each
    ]
    return RecordTokens(
        np.concatenate([one.hashes for one in each]),
        _end_to_end([one.edges for one in each]),
        _end_to_end([one.units for one in each]),
        _end_to_end([one.chains for one in each]),
        np.concatenate([one.offsets + before[at] for at, one in enumerate(each)]),
        pa.concat_arrays([one.names_or_nulls() for one in each]),
        np.concatenate(apart),
        texts,
    )


def gathered(each: Iterable[RecordTokens]) -> Iterator[RecordTokens]:
    """The small ones together, since a lookup of few tokens costs more for each."""
    held, size = list[RecordTokens](), 0
    for records in each:
        own = max(records.hashes.size, len(records))
        stands_alone = records.part or own >= BATCH // 4
        if held and (stands_alone or size + own > BATCH):
            yield _joined(held)
            held, size = [], 0
        if stands_alone:
            yield records
        elif len(records):
            held, size = [*held, records.kept()], size + own
    if held:
        yield _joined(held)
