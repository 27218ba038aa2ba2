"""What every kind of token provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sketchbound.errors import InputError
from sketchbound.files.inputs import Piece, Tally
from sketchbound.formats.documents import split_documents
from sketchbound.formats.recognition import FORMATS
from sketchbound.kernels.arrays import Flags, Strings, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import Stream, derive
from sketchbound.settings.options import TokenOptions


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
        named = {"column": self.options.column, "encoding": self.options.encoding}
        return [f"{name} {value}" for name, value in named.items() if value is not None]

    def read_all(self, pieces: Iterable[Piece], tally: Tally, space: Workspace) -> Iterator[Batch]:
        """The tokens that start in `pieces`, in order."""
        for piece in pieces:
            if documents := FORMATS[piece.file.format].documents:
                rows = documents(piece, self.options.column or "", tally)
                yield from split_documents(piece, rows, tally, self.split)
            else:
                yield from self.read_text(piece, tally, space)

    def read_text(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[Batch]:
        raise InputError(f"{piece.file.source.name}: is text, which holds no {self.noun}")

    @abstractmethod
    def split(self, texts: Strings) -> Iterator[Batch]:
        """All the tokens of some texts or sequences. None spans two of them."""

    @abstractmethod
    def encode(self, queries: Strings) -> Encoded:
        """Each query as one token, normalised as the corpus is."""
