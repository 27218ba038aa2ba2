"""What every sketch provides. The passes, the store and the planner know no more than this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

from sketchbound.conformal.evidence import Readings, SketchFacts
from sketchbound.errors import SketchboundError
from sketchbound.files.scratch import Scratch
from sketchbound.kernels.arrays import Hashes, Ints, Strings
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.histogram import Frequencies
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.layout import Layout


class Part(Protocol):
    """What some shards add to one stripe. Parts add up in any order, and a repeat counts once."""

    def absorb(self, other: Self) -> None: ...


Added = TypeVar("Added", bound=Part)


def added_up(parts: Iterable[Added]) -> Added:
    """Of one or more. The first becomes the sum."""
    total = next(rest := iter(parts))
    for part in rest:
        total.absorb(part)
    return total


class Filler(ABC):
    """One task's share of the table, while it is being filled."""

    bytes_out = 0
    """Written to scratch."""

    def shard(self, index: int) -> AbstractContextManager[None]:
        """Surrounds the `add`s of one shard."""
        return nullcontext()

    @abstractmethod
    def add(self, batch: Batch, left_out: Ints) -> None:
        """Count all tokens but those at the sorted indices `left_out`."""

    @abstractmethod
    def parts(self, shards: frozenset[int]) -> Iterator[tuple[int, Part]]:
        """What the task, which read `shards`, adds to each stripe."""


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


class Table(ABC):
    """A filled sketch."""

    memory = 0
    """Its bytes, once it is all loaded."""

    @abstractmethod
    def facts(self, sketched: int) -> SketchFacts: ...

    @abstractmethod
    def read(self, batch: Batch) -> Readings: ...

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

    sketch: "Sketch"
    load: Callable[[int], bytes]
    contents: Mapping[str, Ints]
    warmup: Warmup = field(default_factory=Warmup)

    def opened(self) -> Table:
        return self.sketch.table(self.load, self.contents)


@dataclass(frozen=True)
class Needs:
    """Bytes of memory, known before the corpus is read."""

    table: int
    filling: int
    finishing: int


class Sketch(ABC):
    name: ClassVar[str]
    never_underestimates: ClassVar[bool] = False
    trained: ClassVar[bool] = False
    """Whether it learns from a first warm-up. Only then may `places` be other than hashes."""
    merges: ClassVar[bool] = True
    """Whether stored tables can be added up."""
    least_sample: ClassVar[int] = 0
    """Pass 1 samples at least this many distinct tokens, to tell how many there are."""
    takes_census: ClassVar[bool] = False
    """Whether its shape is settled only after pass 2, by `census`, `settled` and `smaller`."""
    address_type: ClassVar[type[np.unsignedinteger]] = np.uint32
    """How much of a place an update needs."""
    queued: ClassVar[int] = 1 << 23
    """About how many addresses wait in a task's queues."""

    def __init__(self, layout: Layout, model: dict[str, Ints]) -> None:
        self.layout = layout
        self.model = model

    @classmethod
    @abstractmethod
    def needs(cls, options: SketchOptions, distinct: float) -> Needs:
        """For at most `distinct` tokens. Refuses options that this sketch cannot follow."""

    @classmethod
    @abstractmethod
    def scratch_for(
        cls, options: SketchOptions, tokens: int, distinct: float, tables: int
    ) -> tuple[int, int]:
        """The scratch space that is certain to be needed, and the most that may be, where `tables`
        tasks must pass on their tables as files. `distinct` is 0 until it is known."""

    @classmethod
    @abstractmethod
    def create(
        cls, options: SketchOptions, distinct: float, alpha: float, taught: Strings, counts: Ints
    ) -> Self:
        """Given about how many tokens are distinct, and those of the first warm-up."""

    def places(self, batch: Batch) -> Hashes:
        return batch.hashes

    def probe_places(self, random: Hashes, typical: Hashes) -> Hashes:
        """Places for absent tokens, given random hashes and the places of some real tokens."""
        return random

    @abstractmethod
    def filler(self, scratch: Scratch) -> Filler: ...

    def census(self, index: int, part: Any) -> Any:
        """What the sum of a stripe's parts says about the corpus. Censuses add up, as parts do."""
        raise NotImplementedError

    def settled(self, census: Any, options: SketchOptions, alpha: float) -> Self:
        raise NotImplementedError

    def smaller(self, stripes: Sequence[FinishedStripe]) -> Self | None:
        """The sketch to finish instead, if these stripes came out over the limit."""
        return None

    @abstractmethod
    def finish(
        self, index: int, part: Any, seed: int, asked: Hashes, left_out: Ints
    ) -> FinishedStripe:
        """Make a stripe from the sum of its parts, and read it at the places `asked`, each of which
        had `left_out` occurrences in the warm-up."""

    @abstractmethod
    def contents(self, stripes: Sequence[FinishedStripe]) -> dict[str, Ints]:
        """What `table` needs besides the stripes' files."""

    @abstractmethod
    def table(self, load: Callable[[int], bytes], contents: Mapping[str, Ints]) -> Table:
        """Given the file of each stripe, when it is needed."""

    def adds_cell_by_cell(self, contents: Mapping[str, Ints]) -> bool:
        """Whether this table and another with the same columns can become one."""
        return True

    @classmethod
    @abstractmethod
    def for_sum(cls, addends: Sequence[StoredTable]) -> Self:
        """The sketch that holds some tables with the same columns."""

    @abstractmethod
    def sum_stripe(
        self, index: int, addends: Sequence[StoredTable], asked: Hashes
    ) -> FinishedStripe:
        """Add up one stripe of those tables, with their warm-ups put back."""


def is_repeat(held: Iterable[int], offered: Iterable[int]) -> bool:
    """Whether a sum already holds these shards. It cannot be mended if it holds only some."""
    held, offered = set(held), set(offered)
    if offered <= held:
        return True
    if offered & held:
        raise SketchboundError(
            f"the runner delivered shard {min(offered & held)} twice, inside sums that cannot be "
            "taken apart; nothing was published, so run again"
        )
    return False
