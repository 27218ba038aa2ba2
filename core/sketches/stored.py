"""What a sketch provides to be opened from its files, and added to others."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from sketchbound.kernels.arrays import Hashes, Ints
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.table import Table


@dataclass(frozen=True)
class FinishedStripe:
    """A stripe that is ready to be stored, and what was read from it."""

    parquet: Any
    """The bytes of the stripe's file."""
    stored: int
    """The size of that file in bytes, which is kept when the bytes are let go."""
    tokens: int
    """The number of occurrences that a build counted into the stripe."""
    values: Ints
    """The sketch's values at the locators that were asked about."""
    summary: Any
    """What the sketch's `contents` needs to know of the stripe."""
    slack: Ints | int = 0
    """The `Readings.slack` of `values`, if the stripe is a sum of tables."""


@dataclass(frozen=True)
class Warmup:
    """The tokens of a warm-up, whose occurrences there were left out of the table."""

    hashes: Hashes = field(default_factory=lambda: np.zeros(0, np.uint64))
    left_out: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The number of each token's occurrences that are not in the table."""
    counts: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """Each token's whole count, the occurrences that were left out included."""

    def within(self, layout: Layout, stripe: int) -> "Warmup":
        rows = np.flatnonzero(layout.stripes_at(self.hashes) == stripe)
        return Warmup(self.hashes[rows], self.left_out[rows], self.counts[rows])


@dataclass(frozen=True)
class StoredTable:
    """A filled table, as its files."""

    sketch: "SketchStorage"
    load: Callable[[int], bytes]
    """A function that returns the bytes of a stripe's file, by the stripe's number."""
    contents: Mapping[str, Ints]
    warmup: Warmup = field(default_factory=Warmup)

    def opened(self, memory: int | None = None) -> Table:
        """Return the table ready for lookups, holding at most `memory` bytes of it at once."""
        return self.sketch.table(self.load, self.contents, memory)


class SketchStorage(ABC):
    """A sketch as a stored result sees it: how it is opened, and how tables of it are added."""

    merges: ClassVar[bool] = True
    """Whether stored tables can be added up."""

    def __init__(self, layout: Layout, model: dict[str, Ints]) -> None:
        self.layout = layout
        self.model = model

    @abstractmethod
    def contents(self, stripes: Sequence[FinishedStripe]) -> dict[str, Ints]:
        """Return the named arrays that `table` needs besides the stripes' files."""

    @abstractmethod
    def table(
        self, load: Callable[[int], bytes], contents: Mapping[str, Ints], memory: int | None = None
    ) -> Table:
        """Open a table for lookups. `load` returns a stripe's file when it is needed, and `memory`
        is the most bytes to hold at once."""

    def stored(
        self, stripes: Sequence[FinishedStripe], load: Callable[[int], bytes]
    ) -> StoredTable:
        return StoredTable(self, load, self.contents(stripes))

    @classmethod
    def grouped(cls, addends: Sequence[StoredTable], distinct: float) -> list[list[StoredTable]]:
        """Return the groups of tables that a merge adds into one table each, the widest first.
        `distinct` estimates the distinct tokens of all of them together."""
        return by_columns(addends)

    @classmethod
    @abstractmethod
    def for_sum(cls, addends: Sequence[StoredTable]) -> Self:
        """Return the sketch that holds the sum of one group from `grouped`."""

    @abstractmethod
    def adder(self, addends: Sequence[StoredTable]) -> Callable[[int, Hashes], FinishedStripe]:
        """Return a function that adds up one stripe of `addends`, with their warm-ups put back.

        The function takes the stripe's number and the locators to read it at. It is for one thread,
        and is quickest when called in the stripes' order.
        """


def by_columns(addends: Sequence[StoredTable]) -> list[list[StoredTable]]:
    """Group the tables that have the same width, depth and slices, the widest first."""
    groups = defaultdict(list)
    for addend in addends:
        layout = addend.sketch.layout
        groups[-layout.width, layout.depth, layout.slices].append(addend)
    return [groups[key] for key in sorted(groups)]
