"""What every kind of token provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.as_text import text_chunks
from sketchbound.files.cutting import after_last_newline
from sketchbound.files.inputs import InputFile, Piece, Tally
from sketchbound.formats.base import Documents
from sketchbound.formats.documents import in_chunks, split_documents
from sketchbound.formats.plain_text import passages
from sketchbound.formats.recognition import FORMATS
from sketchbound.kernels.arrays import Flags, Strings, Workspace
from sketchbound.kernels.batch import Batch, Tokens, in_batches
from sketchbound.kernels.hashing import Stream, derive
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.positions import Offsets, line_offsets
from sketchbound.tokens.records import RecordTokens, Texts, as_one_record


@dataclass(frozen=True)
class Encoded:
    """Queries as tokens. `batch` has one token for each query that is `valid`."""

    batch: Batch
    valid: Flags


class Tokenizer(ABC):
    """Turns files, and queries, into hashes. Holds no state of a read, so threads may share it."""

    def __init__(self, options: TokenOptions, seed: int, words: tuple[str, ...] | None) -> None:
        self.options = options
        self.words = words
        self.salt = derive(seed, Stream.TOKENS)
        self.reach = options.k or options.ngram or 1
        """The bases, words or lines of one token."""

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

    def records(
        self,
        piece: Piece,
        tally: Tally,
        space: Workspace,
        per: str,
        with_names: bool = True,
        with_texts: bool = False,
        one_in: int | None = None,
    ) -> Iterator[RecordTokens]:
        """The same tokens by record. `per` says what a record of running text is. If only about
        `one_in` so many hashes are wanted, whole records may come `unhashed`, and more at once."""

        def split(documents: Documents) -> Iterator[RecordTokens]:
            found = self.of_texts(documents.texts, space)
            texts = Texts.of(documents, found.units) if with_texts else None
            found = found if documents.starts is None else found.in_records(documents.starts)
            yield replace(found, names=documents.names, texts=texts)

        if read := FORMATS[piece.file.format].documents:
            return split_documents(piece, tally, read(piece, tally, space), split)
        if per != "file":
            return split_documents(piece, tally, self.passages(piece, tally, per), split)
        return as_one_record(piece, self.text_parts(piece, tally, space), with_texts)

    def text_parts(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[RecordTokens]:
        """Of running text, each with one record."""
        for batch in in_batches(self.read_text(piece, tally, space), space):
            yield RecordTokens.of_units(batch.hashes, np.array([0, batch.hashes.size]))

    def offsets_in_file(self, file: InputFile) -> Iterator[tuple[Offsets, int]]:
        """Of running text a chunk at a time, with the characters of each."""
        return ((self.offsets(chunk), len(chunk)) for chunk in text_chunks(file, self._last_cut))

    def _last_cut(self, data: bytes) -> int:
        """Between two units."""
        return after_last_newline(data)

    def offsets(self, text: str) -> Offsets:
        """Of its units."""
        return line_offsets(text)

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
    def of_texts(self, texts: Strings, space: Workspace) -> RecordTokens:
        """The same at once, with each text as a record."""

    @abstractmethod
    def encode(self, queries: Strings) -> Encoded:
        """Each query as one token, normalised as the corpus is."""
