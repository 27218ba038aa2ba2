"""Linear sketches: each worker fills a table of its own, and the tables add up by stripe."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sketchbound.files.scratch import Scratch, read_into
from sketchbound.kernels.arrays import Array, Hashes, Ints
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.dense.counters import COUNTER_BYTES, DenseSketch, Stripe
from sketchbound.sketches.router import Router, queue_length
from sketchbound.sketches.sketch import Filler, Needs, is_repeat
from sketchbound.sketches.stored import FinishedStripe

INLINE_BYTES = 1 << 13
"""The largest stripe that travels inside an element. A larger one waits in scratch, since runners
copy elements several times."""


@dataclass(frozen=True)
class StoredCounters:
    """One task's counters for one stripe, as a file in scratch."""

    url: str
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


class LinearSketch(DenseSketch):
    linear = True
    queued = 1 << 25  # long queues make loading a slice worth while

    @classmethod
    def needs(cls, options: SketchOptions, distinct: float) -> Needs:
        layout = cls.layout_for(options, distinct)
        table = layout.depth * layout.width * COUNTER_BYTES
        queues = 4 * layout.slices * queue_length(layout, cls.queued)
        return Needs(table, table + queues, 3 * table // layout.stripes)

    @classmethod
    def scratch_for(
        cls, options: SketchOptions, tokens: int, distinct: float, tables: int
    ) -> tuple[int, int]:
        size = tables * cls.needs(options, 0).table
        return size, size

    def filler(self, scratch: Scratch) -> Filler:
        return _TableFiller(self, scratch)

    def finish(
        self, index: int, part: StripeSum, seed: int, asked: Hashes, left_out: Ints
    ) -> FinishedStripe:
        stripe = Stripe(self, index)
        if part.counters is not None:
            stripe.merge(part.counters.copy(), part.tokens)
        for stored in part.stored:
            counters = np.empty(stripe.counters.shape, stored.dtype)
            read_into(counters, stored.url, 0)
            stripe.merge(counters, stored.tokens)
        return stripe.finished(asked)


class _TableFiller(Router):
    """A filler that counts into a whole table of its own."""

    def __init__(self, sketch: LinearSketch, scratch: Scratch) -> None:
        self._stripes = [Stripe(sketch, index) for index in range(sketch.layout.stripes)]
        super().__init__(sketch, scratch)

    def make_room(self, full: int) -> None:
        self._stripes[full // self.sketch.layout.slices_per_stripe].add(full, self.take(full))

    def parts(self, shards: frozenset[int]) -> Iterator[tuple[int, StripeSum]]:
        self.flush()
        while self._stripes:
            stripe = self._stripes.pop()
            counters = stripe.counters
            if counters.nbytes <= INLINE_BYTES:
                yield stripe.index, StripeSum(shards, counters, stripe.tokens)
                continue
            url = self.scratch.put(f"stripe-{stripe.index}", counters)
            self.bytes_out += counters.nbytes
            stored = StoredCounters(url, counters.dtype.name, stripe.tokens)
            yield stripe.index, StripeSum(shards, stored=[stored])
