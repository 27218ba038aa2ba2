"""What a sketch provides to be built. The passes and the planner know no more than this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

from sketchbound.errors import SketchboundError
from sketchbound.files.scratch import Scratch
from sketchbound.kernels.arrays import Hashes, Ints, Strings
from sketchbound.kernels.batch import Batch
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.stored import FinishedStripe, StoredTable


class StripePart(Protocol):
    """What some shards add to one stripe. Parts add up in any order, and a repeat counts once."""

    def absorb(self, other: Self) -> None: ...


Added = TypeVar("Added", bound=StripePart)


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
    def parts(self, shards: frozenset[int]) -> Iterator[tuple[int, StripePart]]:
        """What the task, which read `shards`, adds to each stripe."""


@dataclass(frozen=True)
class Needs:
    """Bytes of memory, known before the corpus is read."""

    table: int
    filling: int
    finishing: int


class SketchBuilder(ABC):
    name: ClassVar[str]
    never_underestimates: ClassVar[bool] = False
    trained: ClassVar[bool] = False
    """Whether it learns from a first warm-up. Only then may `locators` differ from the layout's."""
    least_sample: ClassVar[int] = 0
    """Pass 1 samples at least this many distinct tokens, to tell how many there are."""
    address_type: ClassVar[type[np.unsignedinteger]] = np.uint32
    """How much of a place an update needs."""
    queued: ClassVar[int] = 1 << 23
    """About how many addresses wait in a task's queues."""

    layout: Layout
    repeats = math.inf
    """About how often a distinct token occurs, on average, if that is known."""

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

    @classmethod
    def takes_census(cls, options: SketchOptions) -> bool:
        """Whether its shape is settled only after pass 2, by `census`, `settled` and `smaller`."""
        return False

    def locators(self, batch: Batch) -> Hashes:
        return batch.hashes

    def probe_locators(self, random: Hashes, typical: Hashes) -> Hashes:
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
    def stored(
        self, stripes: Sequence[FinishedStripe], load: Callable[[int], bytes]
    ) -> StoredTable:
        """Its finished stripes, whose files `load` gives, as one table."""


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
