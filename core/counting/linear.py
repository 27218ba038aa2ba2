"""Linear sketches: each worker fills a table of its own, and the tables add up by stripe."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sketchbound.arrays import Array
from sketchbound.counting.exact import is_repeat
from sketchbound.counting.scratch import Scratch, take
from sketchbound.sketches.base import Sketch
from sketchbound.sketches.stripe import Stripe

INLINE_BYTES = 1 << 18
"""A larger stripe travels by reference to scratch, since runners copy elements several times."""


@dataclass(frozen=True)
class StoredCounters:
    name: str
    dtype: str
    tokens: int


@dataclass
class StripeSum:
    """One stripe, summed over some shards. Counters in scratch files are added at the end."""

    shards: frozenset[int] = frozenset()
    counters: Array | None = None
    tokens: int = 0
    stored: list[StoredCounters] = field(default_factory=list)

    def absorb(self, other: "StripeSum") -> None:
        if is_repeat(self.shards, other.shards):
            return
        self.shards |= other.shards
        self.stored = self.stored + other.stored
        self.tokens += other.tokens
        if other.counters is not None:
            own = 0 if self.counters is None else self.counters
            self.counters = np.add(own, other.counters, dtype=np.int64)

    def finish(self, sketch: Sketch, index: int, seed: int) -> Stripe:
        stripe = Stripe(sketch, index)
        if self.counters is not None:
            stripe.merge(self.counters.copy(), self.tokens)
        for stored in self.stored:
            stripe.merge(take(stored.name, stripe.counters.shape, stored.dtype), stored.tokens)
        return stripe


class TableSink:
    """One worker's table."""

    def __init__(self, sketch: Sketch, scratch: Scratch) -> None:
        self._stripes = [Stripe(sketch, index) for index in range(sketch.layout.stripes)]
        self._per_stripe = sketch.layout.slices_per_stripe
        self._scratch = scratch
        self.bytes_out = 0

    def deliver(self, slice_index: int, addresses: Array) -> None:
        self._stripes[slice_index // self._per_stripe].add(slice_index, addresses)

    def parts(self, shards: frozenset[int]) -> Iterator[tuple[int, StripeSum]]:
        while self._stripes:
            stripe = self._stripes.pop()
            counters = stripe.counters
            if counters.nbytes <= INLINE_BYTES:
                yield stripe.index, StripeSum(shards, counters, stripe.tokens)
                continue
            name = self._scratch.put(f"stripe-{stripe.index}", counters)
            self.bytes_out += counters.nbytes
            stored = StoredCounters(name, counters.dtype.name, stripe.tokens)
            yield stripe.index, StripeSum(shards, stored=[stored])
