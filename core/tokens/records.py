"""Tokens grouped by record, with the offset of each token in its record.

A *unit* here is what tokens are made of: a base, a word or a line. A *chain* is a series of tokens
that each start one unit after the last. It ends at an unknown letter, a boundary or the end of a
text. For example, the 3-mers of ACGTNACG form two chains: ACG and CGT from unit 0, and ACG from
unit 5.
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
"""The rough number of tokens that are looked up at once. A longer sequence is taken in parts."""


def hash_at(source: Source, token: int, chain: int) -> np.uint64:
    """Return the hash of the token with this number, which lies in this chain. `source` is an array
    of hashes, or a NamedTuple whose own `hash_at` computes them."""
    own = source[token] if isinstance(source, np.ndarray) else source.hash_at(token, chain)
    return np.uint64(own)


@overload(hash_at, strict=False, jit_options=INLINE)  # type: ignore[untyped-decorator]
def _hash_at_in_a_kernel(source: Any, token: Any, chain: Any) -> Any:
    """Give numba the form of `hash_at` that suits the type of `source`."""
    if not hasattr(source, "instance_class"):
        return lambda source, token, chain: source[np.uint64(token)]
    own = source.instance_class.hash_at
    return lambda source, token, chain: own(source, token, chain)


@dataclass(frozen=True)
class Texts:
    """The texts that some records' units were read from."""

    strings: Strings
    units: Ints
    """The number of each text's first unit, and then the number of all units."""
    fields: Ints
    """The number of each text's column."""
    items: Ints
    """For each text, how many texts of its record come before it in the same column."""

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
    """The mark of tokens that are only a part of their record."""

    is_last: bool
    file: InputFile | None = None
    """The file, if the record is all the text of one file."""
    share: float = 1
    """The share of that file's bytes that lie in the piece which is being read."""


@dataclass(frozen=True)
class RecordTokens:
    """The tokens of some whole records, or of a `part` of one record.

    A reader reuses its buffers, so they are valid only until it yields the next. Tokens and units
    are numbered from 0 through all the records.
    """

    hashes: Hashes
    edges: Ints
    """The number of each record's first token, and then the number of all tokens."""
    units: Ints
    """The number of each record's first unit, and then the number of all units."""
    chains: Ints
    """The number of each chain's first token, and then the number of all tokens."""
    offsets: Ints
    """The number of each chain's first unit. In a part, that unit may lie in the part before."""
    names: Strings | None = None
    kept_apart: Ints | None = None
    """The number of n-grams that each record lost to boundaries inside its texts. For a chunk of
    running text, it is only 1 if there is such a boundary and 0 if not."""
    texts: Texts | None = None
    part: RecordPart | None = None
    unhashed: Source | None = None
    """A source from which `hash_at` makes the hashes that are wanted. If it is given, `hashes` is
    empty."""

    def __len__(self) -> int:
        return self.edges.size - 1

    @classmethod
    def of_units(cls, hashes: Hashes, edges: Ints) -> "RecordTokens":
        """Describe records in which every unit is a token, as with lines or single words."""
        chains = np.unique(edges)
        return cls(hashes, edges, edges, chains, chains[:-1])

    @classmethod
    def of_windows(cls, windows: Windows, units: Ints, space: Workspace) -> "RecordTokens":
        """Hash `windows`, and divide them among the records that start at `units`. No chain may go
        on from one record into the next."""
        hashes, chains, offsets = windows.in_chains(space)
        return cls(hashes, chains[offsets.searchsorted(units)], units, chains, offsets)

    def in_records(self, starts: Ints) -> "RecordTokens":
        """Group these records, which are texts, into larger records that begin at the texts
        `starts`."""
        ends, apart = np.append(starts, len(self)), self.kept_apart
        if apart is not None:
            apart = np.diff(np.append(0, np.cumsum(apart))[ends])
        return replace(self, edges=self.edges[ends], units=self.units[ends], kept_apart=apart)

    def names_or_nulls(self) -> Strings:
        return pa.nulls(len(self), pa.large_string()) if self.names is None else self.names

    def kept(self) -> "RecordTokens":
        """Return a copy that stays valid after the reader has moved on."""
        names = None if self.names is None else pa.concat_arrays([self.names])
        texts = self.texts and replace(self.texts, strings=pa.concat_arrays([self.texts.strings]))
        return replace(self, hashes=self.hashes.copy(), names=names, texts=texts)


def as_one_record(
    piece: Piece, parts: Iterable[RecordTokens], with_texts: bool
) -> Iterator[RecordTokens]:
    """Yield the tokens of a piece of running text as parts of one record, named by its file.

    A small file comes as a whole record instead, unless `with_texts`: only a `RecordPart` names the
    file from which the text can be read again.
    """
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
    """Join lists of edges that each start at 0, shifting each to start where the last one ends."""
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
    """Yield the same records with small batches joined, since a lookup of few tokens costs more for
    each."""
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
