"""What every kind of token provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.as_text import text_chunks
from sketchbound.files.cuts import after_last_newline
from sketchbound.files.inputs import InputFile, Malformed, Piece, Tally
from sketchbound.formats.base import Documents, Reading, Records, RunningText
from sketchbound.formats.documents import at_row, blaming_the_longest, in_chunks
from sketchbound.formats.recognition import FORMATS, read_records
from sketchbound.kernels.arrays import Bytes, Flags, Strings, Workspace
from sketchbound.kernels.batch import Batch, Tokens, in_batches
from sketchbound.kernels.hashing import Stream, derive
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.positions import Offsets, line_offsets
from sketchbound.tokens.records import RecordTokens, Texts, as_one_record

TOO_SHORT = "{count} record(s) have fewer words than --ngram, and so hold no token to count"
TOO_FEW_LETTERS = "{count} record(s) have fewer letters than -k, and so hold no token to count"
_CHUNK = 1 << 17


@dataclass(frozen=True)
class Encoded:
    """Queries as tokens. `batch` has one token for each query that is `valid`."""

    batch: Batch
    valid: Flags


@contextmanager
def _naming_the_row(piece: Piece, before: int) -> Iterator[None]:
    try:
        yield
    except Malformed as error:
        raise at_row(piece, before, error) from None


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

        for piece in pieces:
            if (read := FORMATS[piece.file.format].documents) is None:
                yield from self.read_text(piece, tally, space)
                continue
            before = 0
            for documents in read(piece, tally, space):
                with _naming_the_row(piece, before), blaming_the_longest(documents):
                    yield from self._split_documents(documents, piece.file, tally, space)
                before += len(documents)
                tally.records += len(documents)

    def _split_documents(
        self, documents: Documents, file: InputFile, tally: Tally, space: Workspace
    ) -> Iterator[Tokens]:
        for texts in in_chunks(documents.texts):
            yield from self.split(texts, space)

    def records(
        self, piece: Piece, tally: Tally, space: Workspace, per: str, with_texts: bool = False
    ) -> Iterator[RecordTokens]:
        """Reads the same tokens by record, with the records' names. `per` says what a record of
        running text is."""
        before = 0
        for block in read_records(piece, Reading(self.options, per), tally):
            records, done = block.parsed(space), 0
            with _naming_the_row(piece, before):
                for found in self.of_records(records, space, with_texts):
                    names = (
                        found.names if records.names is None else records.names[done:][: len(found)]
                    )
                    yield replace(found, names=names)
                    done += len(found) if found.part is None or found.part.is_last else 0
            before += len(records)

    def of_records(
        self, records: Records, space: Workspace, with_texts: bool = False, sparse: bool = False
    ) -> Iterator[RecordTokens]:
        """Yields the tokens of some records, in order: many records at a time, or a long one in
        parts. If the caller wants only a `sparse` choice of hashes, they may come `unhashed`."""
        content = records.content
        if isinstance(content, RunningText):
            parts = self.text_parts(content.piece, content.tally, space)
            yield from as_one_record(content.piece, parts, with_texts)
        elif len(content):
            assert isinstance(content, Documents)
            with blaming_the_longest(content):
                documents = self.of_passages(content) if content.are_passages else content
                found = self.of_texts(documents.texts, space)
            texts = Texts.of(documents, found.units) if with_texts else None
            found = found if documents.starts is None else found.in_records(documents.starts)
            yield replace(found, texts=texts)

    def text_parts(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[RecordTokens]:
        """Of running text, each with one record."""
        for batch in in_batches(self.read_text(piece, tally, space), space):
            yield RecordTokens.of_units(batch.hashes, np.array([0, batch.hashes.size]))

    def offsets_in_file(self, file: InputFile) -> Iterator[tuple[Offsets, int]]:
        """Of running text a chunk at a time, with the characters of each."""
        return ((self.offsets(chunk), len(chunk)) for chunk in self.chunks_of_file(file))

    def chunks_of_file(self, file: InputFile) -> Iterator[str]:
        """Yields running text in chunks that are cut between two units."""
        return text_chunks(file, self._last_cut)

    def chunks_of_text(self, data: Bytes) -> Iterator[str]:
        """The same for UTF-8 in memory, since `offsets` needs many bytes for each character."""
        size = _CHUNK
        while data.size:
            head = data[:size].tobytes()
            end = len(head) if size >= data.size else self._last_cut(head)
            if end:
                yield head[:end].decode()
            data, size = data[end:], _CHUNK if end else 2 * size

    def _last_cut(self, data: bytes) -> int:
        """Between two units."""
        return after_last_newline(data)

    def offsets(self, text: str) -> Offsets:
        """Of its units."""
        return line_offsets(text)

    def of_passages(self, passages: Documents) -> Documents:
        """The texts of lines or paragraphs, which come with their line breaks."""
        return passages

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
