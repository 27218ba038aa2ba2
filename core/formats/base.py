"""What every format provides: how its files are recognised, read, cut, paired and copied."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from sketchbound.errors import InputError
from sketchbound.files.inputs import EMPTY, InputFile, Piece, Tally
from sketchbound.formats.stretches import Sink, Stretches, StretchWriter, Writer
from sketchbound.kernels.arrays import Bytes, Flags, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.strings import no_strings
from sketchbound.settings.options import DEFAULT_RECORD, TokenOptions

RECORD_BREAK = 0
"""The byte that stands before each record's letters, once its header has been removed."""
BLOCK_SIZE, LARGE_BLOCK_SIZE = 1 << 21, 1 << 24
"""The rough size of a `Block` in bytes. The usual size stays in the cache. The large one gives
enough lookups at once to a table that must be looked into slice by slice."""
Recognised = tuple[InputFile, list[str]]
"""A file's description, and any warnings about it."""


@dataclass(frozen=True)
class Letters:
    """Sequence letters as the file has them, with RECORD_BREAK in place of each header."""

    letters: Bytes
    raw: bytes | bytearray
    """The bytes that the letters were parsed from."""
    headers: Ints
    """The offset in `raw` at which each header starts."""


@dataclass(frozen=True)
class Documents:
    """The texts of some rows of a table, or records of an archive. No token spans two texts.

    A reader may reuse its buffers, so the texts are valid only until it yields the next batch.
    """

    texts: Strings
    starts: Ints | None = None
    """The number of each document's first text, or None if each document has just one."""
    names: Strings | None = None
    fields: Ints | None = None
    """The number of each text's column, or None if there is only one column."""
    are_passages: bool = False
    """Whether the texts are lines or paragraphs of running text, with their line breaks."""

    def __len__(self) -> int:
        return len(self.texts) if self.starts is None else self.starts.size


@dataclass(frozen=True)
class Sequences:
    """The letters of some whole reads or other sequences, with RECORD_BREAK before each."""

    letters: Bytes
    breaks: Ints
    """The offset of each RECORD_BREAK, and then the offset at which the letters end."""

    def __len__(self) -> int:
        return self.breaks.size - 1

    @functools.cached_property
    def lengths(self) -> Ints:
        return self.breaks[1:] - self.breaks[:-1] - 1


@dataclass(frozen=True)
class RunningText:
    """A file of plain text as one record, or a piece of one. Whoever needs its tokens reads it."""

    piece: Piece
    tally: Tally

    def __len__(self) -> int:
        return 1


@dataclass(frozen=True)
class AlignmentLines:
    """The facts that tie the lines of SAM or BAM into reads and pairs. Each line counts as one of
    the `Records`."""

    names: Hashes
    """A hash of each line's read name, or 0 where the name is unknown."""
    mates: Bytes
    """Which mate each line belongs to: 1 if its read is not paired, 2 for a first mate, and 4 for a
    second."""
    is_read: Flags
    """Whether each line is the read itself, and not a secondary, supplementary or repeated
    alignment of it."""


@dataclass(frozen=True)
class Records:
    """Some whole records of one input: what they say, and how they are stored."""

    content: Sequences | Documents | RunningText
    """The letters or texts. They may lie in the workspace that parsed them, whereas the other
    fields stay valid when that is reused."""
    stored: Any = None
    """The form from which the format's writer copies the records, if `Reading.copies` is set."""
    find_names: Callable[[], Strings | None] = lambda: None
    lines: AlignmentLines | None = None

    @classmethod
    def none(cls, stored: bytes) -> "Records":
        """Return a block with no records, only stored bytes that go with the record before."""
        return cls(Documents(no_strings()), Stretches.between_records(stored))

    @classmethod
    def of(cls, documents: Documents, stored: Any = None) -> "Records":
        return cls(documents, stored, lambda: documents.names)

    def __len__(self) -> int:
        return len(self.content)

    @functools.cached_property
    def names(self) -> Strings | None:
        return self.find_names()

    def parsed(self, space: Workspace) -> "Records":
        return self


class Block(Protocol):
    """Some whole records that a reader has cut from its input, but may not have parsed yet.

    Threads take turns to read, so a reader leaves all the work that it can to `parsed`, which they
    run in parallel.
    """

    def parsed(self, space: Workspace) -> Records: ...


@dataclass(frozen=True)
class Reading:
    """The settings of a reader of records."""

    tokens: TokenOptions
    per: str = DEFAULT_RECORD
    """The record of running text: a file, a paragraph or a line."""
    copies: bool = False
    """Whether the records will be written again, so that their stored form is needed."""
    block_size: int = BLOCK_SIZE


ReadRecords = Callable[[Piece, Reading, Tally], Iterator[Block]]


class NeedsColumn(InputError):
    """The file holds documents, and no column was named."""


def _never(file: InputFile, reading: Reading) -> bool:
    return False


@dataclass(frozen=True)
class Format:
    """All that the rest of the program knows of a file format. No other module tests its name."""

    name: str
    recognise: Callable[[InputFile, bytes, TokenOptions], Recognised | None]
    """The test of a file, given the start of its content. It returns None to pass the file on to
    the next format."""
    magics: tuple[bytes, ...] = ()
    """The bytes with which a binary format's content starts."""
    endings: tuple[str, ...] = ()
    """The endings of its files' names, before any compression's ending. The usual one is first."""
    holds_only_reads: bool = False
    """Whether its records are always a sequencer's reads, which come from both strands."""
    may_be_notes: bool = False
    """Whether a side file, such as a README or a sequence dictionary, may be mistaken for data in
    this format."""

    # How it is counted. With neither `letters` nor `documents`, the content is running text.
    letters: Callable[[Piece, TokenOptions, Tally, Workspace], Iterator[Letters]] | None = None
    documents: Callable[[Piece, Tally, Workspace], Iterator[Documents]] | None = None
    rows: Callable[[InputFile], Iterator[Any]] | None = None
    """A reader of JSON's rows as Python's objects."""
    batches: Callable[[InputFile, int], Iterator[Any]] | None = None
    """A reader of a typed table as Arrow's batches, of about the given number of bytes. It reads
    the columns that are named in the file's description, or all if none is."""
    tokens_per_byte: float = 0
    """An estimate of the tokens in a byte, so low that a corpus is never refused for scratch space
    that it would not use."""

    # How it is cut.
    records: ReadRecords | None = None
    cut_when_plain: bool = False
    """Whether a compressed file, once unpacked, can be cut into ranges for several workers."""
    is_one_record: Callable[[InputFile, Reading], bool] = _never
    needs_file: Callable[[InputFile, Reading], bool] = _never
    """Whether the reader goes back in its input, so that a pipe must be saved first."""

    # How it is paired.
    interleaves: bool = False
    """Whether its records are named reads, whose mates may follow each other in one file."""
    pairs_itself: bool = False
    """Whether the format says which records are mates, in `Records.lines`."""

    # How it is copied.
    writer: Callable[[InputFile, Sink, Tally], Writer] = StretchWriter
    joins_parts: bool = True
    """Whether the outputs for consecutive ranges of a file, put end to end, make a valid file."""
    joins_files: bool = False
    """Whether the outputs for several files, put end to end, make a valid file."""
    compresses_itself: bool = False
    """Whether compression is a part of the format, which an output's name cannot change."""

    @property
    def is_running_text(self) -> bool:
        return not (self.letters or self.documents or self.name == EMPTY)
