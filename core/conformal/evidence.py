"""What calibration works from: plain arrays, whichever sketch or store they came from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sketchbound.kernels.arrays import Flags, Hashes, Ints
from sketchbound.kernels.histogram import Frequencies


@dataclass(frozen=True)
class Readings:
    """What a sketch says about some tokens."""

    values: Ints
    """The sketch's value U for each token. A count sketch's may be negative."""
    counters: Callable[[], Ints] | None = None
    """A function that fetches each token's counters, in shape (tokens, depth). It is None unless a
    token has one counter in each row."""
    slack: Ints | None = None
    """The part of each value that no cell holds, and that only allows for counts that a floor may
    have dropped. None means 0."""

    @property
    def found(self) -> Ints:
        """The values without their slack, which is what the tokens' cells do hold."""
        return self.values if self.slack is None else self.values - self.slack


@dataclass(frozen=True)
class Collisions:
    """What a token may find in its cell besides its own count, in a table of one row."""

    cells: Frequencies
    """The histogram of the occupied cells' counts."""
    chance: float
    """An upper bound on the probability that a token falls in any one given cell."""
    floor: int
    """The count below which addresses were dropped. An empty cell reads as `floor` - 1."""
    hidden: float
    """An upper bound on the probability that a token shares its address with a dropped count."""
    slack: int = 0
    """The most that the floors of a sum of layers can hide together. `cells` leaves that out."""
    probes: int = 0
    """The number of random probes that `cells` was sampled at, or 0 if every cell was counted."""

    @property
    def rate(self) -> float:
        """An upper bound on the probability that another token changes a token's value."""
        return min(1.0, self.chance * self.cells.total + self.hidden)


@dataclass(frozen=True)
class SketchFacts:
    """What a method may know about the sketch."""

    name: str
    never_underestimates: bool
    linear: bool
    """Whether the table is a sum over occurrences, so that a token's error does not depend on its
    own count."""
    depth: int
    width: int
    sketched: int
    """The number of occurrences in the sketch: all of them less the warm-up. No Y is larger."""
    histograms: Callable[[], list[Frequencies]] | None = None
    """A function that returns the histogram of each row's counters. It is None unless a token has
    one counter in each row."""
    collisions: Collisions | None = None
    layers: int = 1
    """How many tables' values are added up."""

    @property
    def error_adds(self) -> bool:
        """Whether a value is at most the count plus what the token would read if it were absent."""
        return self.histograms is not None or self.layers > 1

    @property
    def floor(self) -> int:
        """The least count that cannot have been dropped. It is 1 if nothing was."""
        return self.collisions.floor + self.collisions.slack if self.collisions else 1


@dataclass(frozen=True)
class Evidence:
    """The tracked tokens with their true counts, and the samples as indices into them."""

    sketch: SketchFacts
    seed: int
    hashes: Hashes
    values: Ints
    """U: the sketch's value for each tracked token."""
    counts: Ints
    """Y: each tracked token's count outside the warm-up."""
    draws: Ints
    """The token of each warm-up occurrence that may calibrate, in random order, with repeats."""
    in_warmup: Flags
    """Whether each tracked token occurs anywhere in the warm-up."""
    vocabulary: Ints
    """A uniform sample of the corpus's distinct tokens."""
    queries: Ints
    """A uniform sample of the query set's distinct tokens, if the build had one."""
    probe_values: Ints
    """The sketch's value for each probe: a random hash that stands for an absent token."""
    merged: bool = False
    """Whether the result is a merge. It then has no warm-up, though tokens that were in every
    part's warm-up are still tracked."""


@dataclass(frozen=True)
class Points:
    """Pairs of a sketch value U and a true count Y. A token that was drawn twice is here twice."""

    values: Ints
    counts: Ints
    tokens: Ints
    """Each point's token, as its index in the `Evidence`. Each probe has a negative number."""

    def __len__(self) -> int:
        return self.values.size

    def __getitem__(self, rows: Ints | Flags | slice) -> "Points":
        return Points(self.values[rows], self.counts[rows], self.tokens[rows])

    def __add__(self, other: "Points") -> "Points":
        return Points(
            np.concatenate((self.values, other.values)),
            np.concatenate((self.counts, other.counts)),
            np.concatenate((self.tokens, other.tokens)),
        )


@dataclass(frozen=True)
class Training:
    """All that a method may look at before calibration."""

    points: Points
    sketch: SketchFacts
    alpha: float
    range_starts: Ints
    """The lowest count of each range of Y that is calibrated on its own."""
    any_mix: bool
    """Whether the queries may be any mix of tokens, and need not be distributed as `points` are."""


@dataclass(frozen=True)
class Bounds:
    """Intervals with both ends included, and a point estimate inside each."""

    estimate: Ints
    lower: Ints
    upper: Ints
