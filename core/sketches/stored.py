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
    parquet: Any
    """The bytes of its file."""
    stored: int
    tokens: int
    values: Ints
    """At the places that were asked about."""
    summary: Any
    """What the sketch's `contents` needs to know of it."""
    slack: Ints | int = 0
    """Of `values`, in a sum of tables: as in `Readings`."""


@dataclass(frozen=True)
class Warmup:
    """The tokens that have occurrences outside a table."""

    hashes: Hashes = field(default_factory=lambda: np.zeros(0, np.uint64))
    left_out: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    counts: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """With those occurrences."""

    def within(self, layout: Layout, stripe: int) -> "Warmup":
        rows = np.flatnonzero(layout.stripes_at(self.hashes) == stripe)
        return Warmup(self.hashes[rows], self.left_out[rows], self.counts[rows])


@dataclass(frozen=True)
class StoredTable:
    """A filled table, as its files."""

    sketch: "SketchStorage"
    load: Callable[[int], bytes]
    contents: Mapping[str, Ints]
    warmup: Warmup = field(default_factory=Warmup)

    def opened(self, memory: int | None = None) -> Table:
        return self.sketch.table(self.load, self.contents, memory)


class SketchStorage(ABC):
    merges: ClassVar[bool] = True
    """Whether stored tables can be added up."""

    def __init__(self, layout: Layout, model: dict[str, Ints]) -> None:
        self.layout = layout
        self.model = model

    @abstractmethod
    def contents(self, stripes: Sequence[FinishedStripe]) -> dict[str, Ints]:
        """What `table` needs besides the stripes' files."""

    @abstractmethod
    def table(
        self, load: Callable[[int], bytes], contents: Mapping[str, Ints], memory: int | None = None
    ) -> Table:
        """Given the file of each stripe when it is needed, and the most to hold at once."""

    def stored(
        self, stripes: Sequence[FinishedStripe], load: Callable[[int], bytes]
    ) -> StoredTable:
        return StoredTable(self, load, self.contents(stripes))

    @classmethod
    def grouped(cls, addends: Sequence[StoredTable], distinct: float) -> list[list[StoredTable]]:
        """Those that become one table, the widest first, given the `distinct` tokens of all."""
        return by_columns(addends)

    @classmethod
    @abstractmethod
    def for_sum(cls, addends: Sequence[StoredTable]) -> Self:
        """The sketch that holds such a group."""

    @abstractmethod
    def adder(self, addends: Sequence[StoredTable]) -> Callable[[int, Hashes], FinishedStripe]:
        """For one thread: what adds up a stripe of those tables, with their warm-ups put back,
        and reads it at some places. It is quickest in the stripes' order."""


def by_columns(addends: Sequence[StoredTable]) -> list[list[StoredTable]]:
    """Those that have the same, the widest first."""
    groups = defaultdict(list)
    for addend in addends:
        layout = addend.sketch.layout
        groups[-layout.width, layout.depth, layout.slices].append(addend)
    return [groups[key] for key in sorted(groups)]
