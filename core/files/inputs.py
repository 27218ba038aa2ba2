"""Descriptions of the input that travel to workers, and the totals that come back."""

import itertools
import threading
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sketchbound.errors import InputError

if TYPE_CHECKING:
    from sketchbound.files.pipes import Pipe

MAX_LINE = 1 << 20
"""The longest header, comment, word or line token, in bytes."""
MAX_DOCUMENT = 1 << 27
"""The longest FASTQ record or table row, in bytes."""
STRAYS = (
    "{count} byte(s) that are not UTF-8 were read as Windows-1252; "
    "if that is wrong, name the code page with --encoding"
)
"""The warning about stray bytes, for `Tally.note`."""
EMPTY = "empty"
"""The format of a file that holds no records."""
_FILES_NAMED = 5
_NOTING = threading.Lock()


@dataclass(frozen=True)
class Source:
    """A file that can be read more than once, or a pipe of which only the start can."""

    name: str
    """The name that messages and the manifest use. It holds no credentials."""
    url: str
    size: int
    stamp: str
    """Text that changes when the file does, such as its time or ETag. It may be empty."""
    within: str | None = field(default=None, compare=False)
    """The folder that the user named, if the file was found in it and not named itself."""
    pipe: "Pipe | None" = field(default=None, compare=False, repr=False)
    """The pipe, if the source is read as it arrives. `size` is then unknown, and given as 0."""


@dataclass(frozen=True)
class InputFile:
    """A source, with what its first bytes say about it."""

    source: Source
    format: str
    """A name in the table of formats."""
    compression: str | None = None
    encoding: str | None = None
    """The encoding to convert from. None means UTF-8, which is read as it is."""
    preamble: int = 0
    """The number of bytes before the first record."""
    splittable: bool = False
    """Whether the file can be cut into pieces that are read apart."""
    opening: int = 0
    """A checksum of the start of the content."""
    columns: tuple[str, ...] = ()
    id_column: str | None = None
    quotes: str | None = None
    quality_offset: int = 33
    is_scattered: bool = False
    """Whether the lines of one read may stand apart, in SAM or BAM."""

    @property
    def is_empty(self) -> bool:
        return self.format == EMPTY


@dataclass(frozen=True)
class Piece:
    """The stored bytes `start` to `end` of a file. Readers move both ends to the next safe cut."""

    file: InputFile
    start: int
    end: int

    @property
    def weight(self) -> int:
        """The rough number of bytes that the piece holds once decompressed."""
        return (self.end - self.start) * (4 if self.file.compression else 1)


class PieceGroup:
    """Pieces that are read as one task, and their totals."""

    pieces: tuple[Piece, ...]

    @property
    def size(self) -> int:
        return sum(piece.end - piece.start for piece in self.pieces)

    @property
    def weight(self) -> int:
        return sum(piece.weight for piece in self.pieces)


@dataclass(frozen=True)
class Shard(PieceGroup):
    """A piece of a large file, or several small files."""

    index: int
    pieces: tuple[Piece, ...]


@dataclass
class Tally:
    """Counts of what a reader met besides tokens."""

    bytes_read: int = 0
    records: int = 0
    skipped_windows: int = 0
    oddities: Counter[tuple[str, str]] = field(default_factory=Counter)
    """How often each oddity was met, by its message and the file's name.

    An oddity is something to warn of. The number replaces any "{count}" in its message.
    """

    def note(self, name: str, oddity: str, count: int = 1) -> None:
        """Record that the file `name` had an oddity `count` more times."""
        if count:
            with _NOTING:  # the threads that parse one input share its tally
                self.oddities[oddity, name] += count

    def add_strays(self, name: str, count: int) -> None:
        self.note(name, STRAYS, count)

    def merge(self, other: "Tally") -> None:
        self.bytes_read += other.bytes_read
        self.records += other.records
        self.skipped_windows += other.skipped_windows
        self.oddities.update(other.oddities)

    def warnings(self) -> list[str]:
        """Return the oddities as messages. Only the first few files with each oddity are named."""
        found = []
        for oddity, each in itertools.groupby(sorted(self.oddities.items()), lambda one: one[0][0]):
            files = [(name, count) for (_, name), count in each]
            for name, count in files[:_FILES_NAMED]:
                found.append(f"{name}: {oddity.replace('{count}', f'{count:,}')}")
            if len(files) > _FILES_NAMED:
                found.append(f"{len(files) - _FILES_NAMED:,} more files are like those")
        return found


class Malformed(InputError):
    """Bad content, found by code that does not know the file. The reader adds file and line."""

    def __init__(self, problem: str, offset: int = 0) -> None:
        super().__init__(problem)
        self.offset = offset
        """How many bytes into the data that was being parsed the problem lies."""
