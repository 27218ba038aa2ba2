"""What every kind of token provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.errors import InputError
from sketchbound.files.inputs import Piece, Tally
from sketchbound.formats.base import Documents
from sketchbound.formats.documents import in_chunks, split_documents
from sketchbound.formats.plain_text import passages
from sketchbound.formats.recognition import FORMATS
from sketchbound.kernels.arrays import Flags, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.batch import Batch, Tokens, in_batches
from sketchbound.kernels.hashing import Stream, derive
from sketchbound.settings.options import TokenOptions


@dataclass(frozen=True)
class Encoded:
    """Queries as tokens. `batch` has one token for each query that is `valid`."""

    batch: Batch
    valid: Flags


@dataclass(frozen=True)
class Stretch:
    """Consecutive tokens, of which those before the first start continue the last record."""

    hashes: Hashes
    starts: Ints
    """The first token of each record that begins here."""
    names: Strings
    """Of those records; null for one that only has its number."""

    def parts(self, size: int) -> Iterator["Stretch"]:
        """The same, at most `size` tokens at a time."""
        places = range(0, max(1, self.hashes.size), size)
        firsts = [*self.starts.searchsorted(places).tolist(), self.starts.size]
        for at, first, end in zip(places, firsts, firsts[1:], strict=False):
            own = self.hashes[at : at + size]
            yield Stretch(own, self.starts[first:end] - at, self.names[first:end])


class Tokenizer(ABC):
    """Turns files, and queries, into hashes. Holds no state of a read, so threads may share it."""

    def __init__(self, options: TokenOptions, seed: int, words: tuple[str, ...] | None) -> None:
        self.options = options
        self.words = words
        self.salt = derive(seed, Stream.TOKENS)

    @property
    @abstractmethod
    def noun(self) -> str:
        """What a token is called, such as '21-mer'."""

    @property
    @abstractmethod
    def requirement(self) -> str:
        """What a query must be to count as a token."""

    @property
    @abstractmethod
    def rules(self) -> str:
        """The settings by which text becomes tokens, in words."""

    @property
    def _text_rules(self) -> list[str]:
        named = {
            "column": " and ".join(self.options.columns) or None,
            "encoding": self.options.encoding,
        }
        return [f"{name} {value}" for name, value in named.items() if value is not None]

    def read_all(self, pieces: Iterable[Piece], tally: Tally, space: Workspace) -> Iterator[Tokens]:
        """The tokens that start in `pieces`, in order."""

        def split(documents: Documents) -> Iterator[Tokens]:
            for texts in in_chunks(documents.texts):
                yield from self.split(texts, space)

        for piece in pieces:
            if read := FORMATS[piece.file.format].documents:
                yield from split_documents(piece, tally, read(piece, tally, space), split)
            else:
                yield from self.read_text(piece, tally, space)

    def records(self, piece: Piece, tally: Tally, space: Workspace, per: str) -> Iterator[Stretch]:
        """The same tokens by record. `per` says what a record of running text is."""

        def split(documents: Documents) -> Iterator[Stretch]:
            hashes, starts = self.stretch(documents.texts, space)
            if documents.starts is not None:
                starts = np.append(starts, hashes.size)[documents.starts]
            unnamed = pa.nulls(starts.size, pa.large_string())
            yield Stretch(hashes, starts, unnamed if documents.names is None else documents.names)

        if read := FORMATS[piece.file.format].documents:
            yield from split_documents(piece, tally, read(piece, tally, space), split)
        elif per != "file":
            yield from split_documents(piece, tally, self.passages(piece, tally, per), split)
        else:
            name = pa.array([piece.file.source.name], pa.large_string())
            yield Stretch(np.zeros(0, np.uint64), np.zeros(1, np.int64), name)
            for batch in in_batches(self.read_text(piece, tally, space), space):
                yield Stretch(batch.hashes, np.zeros(0, np.int64), name[:0])

    def passages(self, piece: Piece, tally: Tally, per: str) -> Iterator[Documents]:
        return passages(piece, tally, per)

    def warnings(self, sample: Strings) -> list[str]:
        """About a corpus, given some of its tokens."""
        return []

    def loses_characters(self, queries: Strings) -> Flags | None:
        """For each query, whether some of it is no part of any token. None if none can be so."""
        return None

    def spans_gap(self, queries: Strings) -> Flags:
        """For each query that is no token, whether it is a window over an unknown letter."""
        return np.zeros(len(queries), np.bool_)

    def read_text(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[Tokens]:
        raise InputError(f"{piece.file.source.name}: is text, which holds no {self.noun}")

    @abstractmethod
    def split(self, texts: Strings, space: Workspace | None = None) -> Iterator[Tokens]:
        """All the tokens of some texts or sequences. None spans two of them."""

    @abstractmethod
    def stretch(self, texts: Strings, space: Workspace) -> tuple[Hashes, Ints]:
        """The same at once, with the index of each text's first."""

    @abstractmethod
    def encode(self, queries: Strings) -> Encoded:
        """Each query as one token, normalised as the corpus is."""
