"""The interface that every kind of token provides, and the reading of documents that they share."""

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
from sketchbound.tokens.offsets import Offsets, line_offsets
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
    """Turn a `Malformed` into an error that names the file and row. `before` rows of the piece came
    before the documents in hand."""
    try:
        yield
    except Malformed as error:
        raise at_row(piece, before, error) from None


class Tokenizer(ABC):
    """A way to turn files, and queries, into hashes. It holds no state while it reads, so threads
    may share it."""

    def __init__(self, options: TokenOptions, seed: int, words: tuple[str, ...] | None) -> None:
        self.options = options
        self.words = words
        self.salt = derive(seed, Stream.TOKENS)
        self.reach = options.k or options.ngram or 1
        """The number of units (bases, words or lines) in one token."""

    @property
    @abstractmethod
    def noun(self) -> str:
        """The name of a token in messages, such as '21-mer'."""

    @property
    @abstractmethod
    def requirement(self) -> str:
        """The words that say what a query must be to count as a token."""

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
        """Yield the tokens that start in `pieces`, in order."""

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
        """Yield the piece's tokens by record, with the records' names. `per` says what a record of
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
        """Yield the tokens of some records, in order: many records at a time, or a long one in
        parts. A caller that needs only a few of the hashes says `sparse`, and may then get
        `RecordTokens.unhashed` instead."""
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
        """Yield the tokens of a piece of running text a chunk at a time, each as one record."""
        for batch in in_batches(self.read_text(piece, tally, space), space):
            yield RecordTokens.of_units(batch.hashes, np.array([0, batch.hashes.size]))

    def offsets_in_file(self, file: InputFile) -> Iterator[tuple[Offsets, int]]:
        """Yield, for each chunk of a file of running text, the offsets of its units in the chunk
        and its length in characters."""
        return ((self.offsets(chunk), len(chunk)) for chunk in self.chunks_of_file(file))

    def chunks_of_file(self, file: InputFile) -> Iterator[str]:
        """Yield a file of running text in chunks that are cut between two units."""
        return text_chunks(file, self._last_cut)

    def chunks_of_text(self, data: Bytes) -> Iterator[str]:
        """Yield UTF-8 text in chunks that are cut between two units. A long text is not given to
        `offsets` whole, since that needs many bytes for each character."""
        size = _CHUNK
        while data.size:
            head = data[:size].tobytes()
            end = len(head) if size >= data.size else self._last_cut(head)
            if end:
                yield head[:end].decode()
            data, size = data[end:], _CHUNK if end else 2 * size

    def _last_cut(self, data: bytes) -> int:
        """Return the last offset at which `data` can be cut between two units, or 0 if none."""
        return after_last_newline(data)

    def offsets(self, text: str) -> Offsets:
        """Return the offsets, in characters, at which each unit of `text` starts and ends."""
        return line_offsets(text)

    def of_passages(self, passages: Documents) -> Documents:
        """Return the texts to tokenise for records that are lines or paragraphs, which come with
        their line breaks."""
        return passages

    def warnings(self, sample: Strings) -> list[str]:
        """Return any warnings about a corpus, given a sample of its tokens."""
        return []

    def loses_characters(self, queries: Strings) -> Flags | None:
        """Flag each query that has characters, such as punctuation, which tokenising drops. Return
        None if this kind of token drops none."""
        return None

    def spans_gap(self, queries: Strings) -> Flags:
        """Flag, among queries that are no tokens, each window that holds an unknown letter."""
        return np.zeros(len(queries), np.bool_)

    def read_text(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[Tokens]:
        """Yield the tokens that start in a piece of running text."""
        raise InputError(f"{piece.file.source.name}: is text, which holds no {self.noun}")

    @abstractmethod
    def split(self, texts: Strings, space: Workspace | None = None) -> Iterator[Tokens]:
        """Yield all the tokens of some texts or sequences. No token spans two of them."""

    @abstractmethod
    def of_texts(self, texts: Strings, space: Workspace) -> RecordTokens:
        """Return all the tokens of some texts or sequences at once, with each text as a record."""

    @abstractmethod
    def encode(self, queries: Strings) -> Encoded:
        """Turn each query into one token, normalised as the corpus is."""
