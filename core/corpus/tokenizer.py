"""What every kind of token provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sketchbound.arrays import Flags, Strings, Workspace
from sketchbound.batch import Batch
from sketchbound.corpus.model import Piece, Tally
from sketchbound.hashing import Stream, derive
from sketchbound.options import TokenOptions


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

    @abstractmethod
    def read(self, piece: Piece, tally: Tally, space: Workspace) -> Iterator[Batch]:
        """The tokens that start in `piece`, in order."""

    def read_all(self, pieces: Iterable[Piece], tally: Tally, space: Workspace) -> Iterator[Batch]:
        for piece in pieces:
            yield from self.read(piece, tally, space)

    @abstractmethod
    def split(self, texts: Strings) -> Iterator[Batch]:
        """All the tokens of some texts or sequences. None spans two of them."""

    @abstractmethod
    def encode(self, queries: Strings) -> Encoded:
        """Each query as one token, normalised as the corpus is."""
