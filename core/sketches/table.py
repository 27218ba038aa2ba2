"""What a filled sketch provides, to whoever asks it."""

from abc import ABC, abstractmethod

from sketchbound.conformal.evidence import Readings, SketchFacts
from sketchbound.kernels.arrays import Flags, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.histogram import Frequencies


class Table(ABC):
    """A filled sketch."""

    memory = 0
    """The table's size in bytes, once it is all loaded."""

    @abstractmethod
    def facts(self, sketched: int) -> SketchFacts:
        """Return what calibration may know of the table, which holds `sketched` occurrences."""

    @abstractmethod
    def read(self, batch: Batch, space: Workspace | None = None) -> Readings:
        """Look up each token. With `space`, the readings are valid until it is next passed in."""

    def finds(self, batch: Batch, space: Workspace | None = None) -> Flags:
        """Return whether each token's cells hold anything, which may be quicker than `read`."""
        return self.read(batch, space).found > 0

    def is_direct(self, with_counts: bool) -> bool:
        """Return whether a lookup goes straight to each token's cell: by `read` if `with_counts`,
        and otherwise by `finds`.

        If it does not, each call visits every stripe and may load it again, so a call should have a
        million tokens or more.
        """
        return False

    @property
    def spectrum(self) -> tuple[Frequencies, int] | None:
        """The histogram of all the tokens' counts and its `even_width`, or None if the table has
        not seen them.

        Tokens that collided appear as one, with the sum of their counts. They collided as often as
        they would in `even_width` equally likely columns.
        """
        return None

    @property
    def sketched_counts(self) -> Frequencies | None:
        """The estimated histogram of the tokens' counts outside the warm-up, corrected for
        collisions. It is None whenever `spectrum` is None."""
        return None

    def wanted_memory(self, distinct: float, alpha: float) -> int:
        """Return the memory limit that would have cost no accuracy, if the table had a lower limit.
        Otherwise return 0."""
        return 0

    def memory_for(self, length: float, alpha: float, counts: Frequencies) -> int | None:
        """Return the memory limit at which tokens with these `counts` get intervals of this mean
        `length`, or None if the table cannot tell without a trial build."""
        return None
