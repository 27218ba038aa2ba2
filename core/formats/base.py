"""What every format provides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Piece, Tally
from sketchbound.kernels.arrays import Bytes, Ints, Strings, Workspace
from sketchbound.settings.options import TokenOptions

RECORD_BREAK = 0
Recognised = tuple[InputFile, list[str]]
"""A file's description, and any warnings about it."""


@dataclass(frozen=True)
class Letters:
    """Sequence letters as the file has them, with RECORD_BREAK in place of each header."""

    letters: Bytes
    raw: bytes
    headers: Ints
    """Where in `raw` each of those headers starts."""


@dataclass(frozen=True)
class Documents:
    """Some rows of a table, or records of an archive. No token spans two texts.

    A reader may reuse its buffers, so the texts are valid only until it yields the next.
    """

    texts: Strings
    starts: Ints | None = None
    """Each document's first text. None if each has just one."""
    names: Strings | None = None
    fields: Ints | None = None
    """The number of each text's column. None if there is only one."""

    def __len__(self) -> int:
        return len(self.texts) if self.starts is None else self.starts.size


class NeedsColumn(InputError):
    """The file holds documents, and no column was named."""


@dataclass(frozen=True)
class Format:
    """With neither `letters` nor `documents`, the content is running text."""

    name: str
    recognise: Callable[[InputFile, bytes, TokenOptions], Recognised | None]
    """Given the start of a file's content. None passes the file on to the next format."""
    letters: Callable[[Piece, TokenOptions, Tally, Workspace], Iterator[Letters]] | None = None
    documents: Callable[[Piece, Tally, Workspace], Iterator[Documents]] | None = None
    magics: tuple[bytes, ...] = ()
    """How a binary format's content starts."""
    tokens_per_byte: float = 0
    """Few enough that a corpus is never refused for scratch space that it would not use."""
