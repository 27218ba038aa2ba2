"""Descriptions of the input that travel to workers, and the totals that come back."""

from dataclasses import dataclass, field

from sketchbound.errors import InputError

MAX_LINE = 1 << 20
"""The longest header, comment, word or line token, in bytes."""
MAX_DOCUMENT = 1 << 27
"""The longest FASTQ record or table row, in bytes."""


@dataclass(frozen=True)
class Source:
    """A file that can be read more than once."""

    name: str
    """What messages and the manifest call it; holds no credentials."""
    url: str
    size: int
    stamp: str
    """Changes when the file does."""


@dataclass(frozen=True)
class InputFile:
    """A source, with what its first bytes say about it."""

    source: Source
    format: str
    """A name in the table of formats, or "empty"."""
    compression: str | None = None
    encoding: str | None = None
    """None is UTF-8, read as it is."""
    preamble: int = 0
    """Bytes before the first record."""
    splittable: bool = False


@dataclass(frozen=True)
class Piece:
    """Stored bytes `start` to `end` of a file. Readers move both to the next safe cut."""

    file: InputFile
    start: int
    end: int


@dataclass(frozen=True)
class Shard:
    """A piece of a large file, or several small files."""

    index: int
    pieces: tuple[Piece, ...]

    @property
    def size(self) -> int:
        return sum(piece.end - piece.start for piece in self.pieces)

    @property
    def weight(self) -> int:
        """About how many bytes it holds once decompressed."""
        return sum((p.end - p.start) * (4 if p.file.compression else 1) for p in self.pieces)


@dataclass
class Tally:
    """What a reader met besides tokens."""

    bytes_read: int = 0
    records: int = 0
    skipped_windows: int = 0
    stray_bytes: dict[str, int] = field(default_factory=dict)
    """By file name, the bytes that were not UTF-8."""

    def add_strays(self, name: str, count: int) -> None:
        if count:
            self.stray_bytes[name] = self.stray_bytes.get(name, 0) + count

    def merge(self, other: "Tally") -> None:
        self.bytes_read += other.bytes_read
        self.records += other.records
        self.skipped_windows += other.skipped_windows
        for name, count in other.stray_bytes.items():
            self.add_strays(name, count)


class Malformed(InputError):
    """Bad content, found by code that does not know the file. The reader adds file and line."""

    def __init__(self, problem: str, offset: int = 0) -> None:
        super().__init__(problem)
        self.offset = offset
        """Bytes from the start of the data that the finder was given."""
