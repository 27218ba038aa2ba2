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
    """Add up one or more parts. The first is changed into the sum."""
    total = next(rest := iter(parts))
    for part in rest:
        total.absorb(part)
    return total


class Filler(ABC):
    """One task's share of the table, while it is being filled."""

    bytes_out = 0
    """The number of bytes that it has written to scratch."""

    def shard(self, index: int) -> AbstractContextManager[None]:
        """Return a context that must surround all the calls of `add` for one shard."""
        return nullcontext()

    @abstractmethod
    def add(self, batch: Batch, left_out: Ints) -> None:
        """Count all tokens but those at the sorted indices `left_out`."""

    @abstractmethod
    def parts(self, shards: frozenset[int]) -> Iterator[tuple[int, StripePart]]:
        """Yield each stripe's number, and what this task, which read `shards`, adds to it."""


@dataclass(frozen=True)
class Needs:
    """The bytes of memory that a sketch needs, as known before the corpus is read: for the whole
    table, for a task that fills it, and for a worker that finishes a stripe."""

    table: int
    filling: int
    finishing: int


class SketchBuilder(ABC):
    """A sketch as a build sees it: how it is sized, filled and finished."""

    name: ClassVar[str]
    never_underestimates: ClassVar[bool] = False
    trained: ClassVar[bool] = False
    """Whether the sketch learns from a first warm-up. Only then may `locators` differ from the
    layout's."""
    least_sample: ClassVar[int] = 0
    """Pass 1 samples at least this many distinct tokens, to tell how many there are."""
    address_type: ClassVar[type[np.unsignedinteger]] = np.uint32
    """The type that holds as many of a locator's low bits as an update needs."""
    queued: ClassVar[int] = 1 << 23
    """About how many addresses wait in a task's queues."""

    layout: Layout
    repeats = math.inf
    """About how often a distinct token occurs, on average, if that is known."""

    @classmethod
    @abstractmethod
    def needs(cls, options: SketchOptions, distinct: float) -> Needs:
        """Return the memory needed for at most `distinct` distinct tokens. Refuse options that this
        sketch cannot follow."""

    @classmethod
    @abstractmethod
    def scratch_for(
        cls, options: SketchOptions, tokens: int, distinct: float, tables: int
    ) -> tuple[int, int]:
        """Return the bytes of scratch that are certain to be needed, and the most that may be.

        `tables` is the number of tasks that must pass on their tables as files. `distinct` is 0
        until the number of distinct tokens is known.
        """

    @classmethod
    @abstractmethod
    def create(
        cls, options: SketchOptions, distinct: float, alpha: float, taught: Strings, counts: Ints
    ) -> Self:
        """Make a sketch for about `distinct` distinct tokens. A trained sketch learns from
        `taught`, the tokens of the first warm-up, and their `counts` there."""

    @classmethod
    def takes_census(cls, options: SketchOptions) -> bool:
        """Return whether the table's shape is settled only after pass 2, by `census`, `settled` and
        `smaller`."""
        return False

    def locators(self, batch: Batch) -> Hashes:
        return batch.hashes

    def probe_locators(self, random: Hashes, typical: Hashes) -> Hashes:
        """Return locators that stand for absent tokens, given random hashes and the locators of
        some real tokens."""
        return random

    @abstractmethod
    def filler(self, scratch: Scratch) -> Filler: ...

    def census(self, index: int, part: Any) -> Any:
        """Return what a summed stripe says about the corpus. Censuses add up, as parts do."""
        raise NotImplementedError

    def settled(self, census: Any, options: SketchOptions, alpha: float) -> Self:
        """Return the sketch in its final shape, given the sum of all the stripes' censuses."""
        raise NotImplementedError

    def smaller(self, stripes: Sequence[FinishedStripe]) -> Self | None:
        """Return the sketch to finish instead if these stripes came out over the limit, or None."""
        return None

    @abstractmethod
    def finish(
        self, index: int, part: Any, seed: int, asked: Hashes, left_out: Ints
    ) -> FinishedStripe:
        """Make a stripe from the sum of its parts, and read it at the locators `asked`.

        `left_out` has the number of occurrences that each of them had in the warm-up.
        """

    @abstractmethod
    def stored(
        self, stripes: Sequence[FinishedStripe], load: Callable[[int], bytes]
    ) -> StoredTable:
        """Return the finished stripes as one table. `load` gives a stripe's file by number."""


def is_repeat(held: Iterable[int], offered: Iterable[int]) -> bool:
    """Return whether a sum that has the shards `held` already has all the shards `offered`.

    Raise if it has only some of them, since a sum cannot be taken apart.
    """
    held, offered = set(held), set(offered)
    if offered <= held:
        return True
    if offered & held:
        raise SketchboundError(
            f"the runner delivered shard {min(offered & held)} twice, inside sums that cannot be "
            "taken apart; nothing was published, so run again"
        )
    return False
