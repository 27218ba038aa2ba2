"""What a filled sketch provides, to whoever asks it."""

from abc import ABC, abstractmethod

from sketchbound.conformal.evidence import Readings, SketchFacts
from sketchbound.kernels.arrays import Flags, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.histogram import Frequencies


class Table(ABC):
    """A filled sketch."""

    memory = 0
    """Its bytes, once it is all loaded."""

    @abstractmethod
    def facts(self, sketched: int) -> SketchFacts: ...

    @abstractmethod
    def read(self, batch: Batch, space: Workspace | None = None) -> Readings:
        """With `space`, they are valid until that is next given."""

    def finds(self, batch: Batch, space: Workspace | None = None) -> Flags:
        """Whether each token's cells hold anything, which may be quicker to tell."""
        return self.read(batch, space).found > 0

    def is_direct(self, with_counts: bool) -> bool:
        """Whether `read`, or else `finds`, goes straight to each token's cell. If not, each call
        visits every stripe, and may load it again, so it wants a million tokens or more."""
        return False

    @property
    def spectrum(self) -> tuple[Frequencies, int] | None:
        """If the table has seen them: the counts of all tokens, of which a few may have been added
        together, and the number of places that they were spread over."""
        return None

    @property
    def sketched_counts(self) -> Frequencies | None:
        """As `spectrum`, without the warm-up."""
        return None

    def wanted_memory(self, distinct: float, alpha: float) -> int:
        """The limit that would have cost no accuracy, if the table had a lower one; else 0."""
        return 0

    def memory_for(self, length: float, alpha: float, counts: Frequencies) -> int | None:
        """The limit that gives tokens with these counts a mean length, if the table can tell
        without a trial build."""
        return None
