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
    """Fetches each token's counters, shape (tokens, depth). If it has one in each row."""
    slack: Ints | None = None
    """The part of each value that only stands for counts that a floor may have dropped."""

    @property
    def found(self) -> Ints:
        """What the token's cells do hold."""
        return self.values if self.slack is None else self.values - self.slack


@dataclass(frozen=True)
class Collisions:
    """In a table of one row, what a token may find in its cell besides itself."""

    cells: Frequencies
    """The counts of the occupied cells."""
    chance: float
    """No cell is likelier than this."""
    floor: int
    """Lower counts were dropped, and an empty cell reads as one less."""
    hidden: float
    """At least the chance of sharing an address with a dropped count."""
    slack: int = 0
    """In a sum of layers, the most that their floors hide. `cells` then leave that out."""
    probes: int = 0
    """If `cells` were not all counted, but sampled at so many random places."""

    @property
    def rate(self) -> float:
        """At least the chance that a token's value is touched by another token."""
        return min(1.0, self.chance * self.cells.total + self.hidden)


@dataclass(frozen=True)
class SketchFacts:
    """What a method may know about the sketch."""

    name: str
    never_underestimates: bool
    linear: bool
    """If so, a token's error does not depend on its count."""
    depth: int
    width: int
    sketched: int
    """Occurrences in the sketch: all tokens less the warm-up. No Y is larger."""
    histograms: Callable[[], list[Frequencies]] | None = None
    """Of each row's counters, if a token has one in each row."""
    collisions: Collisions | None = None
    layers: int = 1
    """How many tables' values are added up."""

    @property
    def error_adds(self) -> bool:
        """Whether a value is at most the count plus what the token would read if it were absent."""
        return self.histograms is not None or self.layers > 1

    @property
    def floor(self) -> int:
        return self.collisions.floor + self.collisions.slack if self.collisions else 1


@dataclass(frozen=True)
class Evidence:
    """The tracked tokens with their true counts, and the samples as indices into them."""

    sketch: SketchFacts
    seed: int
    hashes: Hashes
    values: Ints
    counts: Ints
    """Y: each tracked token's count outside the warm-up."""
    draws: Ints
    """The warm-up occurrences that may calibrate, in random order, repeats included."""
    in_warmup: Flags
    vocabulary: Ints
    """A uniform sample of the corpus's distinct tokens."""
    queries: Ints
    """A uniform sample of the query set's distinct tokens, if the build had one."""
    probe_values: Ints
    """Of random tokens that are absent from the corpus."""
    merged: bool = False
    """If so there is no warm-up, but the tokens that were in every part's are still tracked."""


@dataclass(frozen=True)
class Points:
    """Pairs of a sketch value U and a true count Y. A token that was drawn twice is here twice."""

    values: Ints
    counts: Ints
    tokens: Ints
    """Equal for points of the same token."""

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
    """Of the ranges of true count that are calibrated apart."""
    any_mix: bool
    """Whether the queries may be any mix of tokens, unlike these points."""


@dataclass(frozen=True)
class Bounds:
    """Intervals with both ends included, and a point estimate inside each."""

    estimate: Ints
    lower: Ints
    upper: Ints
