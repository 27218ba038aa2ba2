"""What calibration works from: plain arrays, whichever sketch or store they came from."""

from collections.abc import Callable
from dataclasses import dataclass

from sketchbound.arrays import Hashes, Ints


@dataclass(frozen=True)
class Readings:
    """What a sketch says about some tokens."""

    values: Ints
    """The sketch's value U for each token. A count sketch's may be negative."""
    counters: Callable[[], Ints] | None = None
    """Fetches each token's counters, shape (tokens, depth). Only for cms, cu and cs."""


@dataclass(frozen=True)
class SketchFacts:
    """What a method may know about the sketch."""

    name: str
    never_underestimates: bool
    depth: int
    width: int
    sketched: int
    """Occurrences in the sketch: all tokens less the warm-up. No Y is larger."""
    table: Callable[[], Ints] | None = None
    """Fetches all counters, shape (depth, width). Only for cms, cu and cs."""


@dataclass(frozen=True)
class Evidence:
    """The tracked tokens with their true counts, and the samples as indices into them."""

    sketch: SketchFacts
    seed: int
    hashes: Hashes
    readings: Readings
    counts: Ints
    """Y: each tracked token's count outside the warm-up."""
    warmup_counts: Ints
    draws: Ints
    """The warm-up occurrences that may calibrate, in random order, repeats included."""
    vocabulary: Ints
    """A uniform sample of the corpus's distinct tokens."""
    queries: Ints | None
    """A uniform sample of the query set's distinct tokens; None if the build had no queries."""
    probes: Readings
    """Random tokens that are absent from the corpus."""


@dataclass(frozen=True)
class Bounds:
    """Intervals with both ends included, and a point estimate inside each."""

    estimate: Ints
    lower: Ints
    upper: Ints
