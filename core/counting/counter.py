"""Pass 2: count the tracked tokens exactly, and sketch everything outside the warm-up."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from sketchbound.arrays import Ints
from sketchbound.batch import Batch
from sketchbound.counting.design import Design
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.linear import StripeSum, TableSink
from sketchbound.counting.reading import ShardRecord, total
from sketchbound.counting.scratch import Scratch
from sketchbound.counting.sequential import SpillSink, StripeSpill
from sketchbound.errors import SketchboundError
from sketchbound.hashindex import HashIndex
from sketchbound.sketches.router import Router
from sketchbound.sketches.stripe import Stripe

StripePart = StripeSum | StripeSpill


class Counter:
    """One worker's share of pass 2."""

    def __init__(self, design: Design, scratch: Scratch) -> None:
        sketch = design.sketch
        self._design = design
        self._index = HashIndex(design.tracked.hashes, design.tracked.warmup_counts)
        self.exact = ExactCounts(np.zeros(self._index.size, np.int64))
        self.sink = TableSink(sketch, scratch) if sketch.linear else SpillSink(sketch, scratch)
        self._router = Router(sketch, self.sink.deliver)

    def read(self, shard: int, batches: Iterable[Batch], record: ShardRecord) -> None:
        left_out = self._design.left_out(shard)
        sink = self.sink
        with (
            sink.shard(shard, self._router.flush) if isinstance(sink, SpillSink) else nullcontext()
        ):
            for batch, start in record.watch(batches):
                self._index.count(batch.hashes, self.exact.counts)
                low, high = left_out.searchsorted((start, start + batch.hashes.size))
                self._router.add(self._design.sketch.places(batch), left_out[low:high] - start)
        self.exact.records[shard] = record

    def parts(self) -> Iterator[tuple[int, StripePart]]:
        """What this worker adds to each stripe."""
        self._router.flush()
        return self.sink.parts(frozenset(self.exact.records))


@dataclass(frozen=True)
class StripeReading:
    """What a finished stripe says about the tracked tokens and probes that fall in it."""

    stripe: int
    tokens: int
    rows: Ints
    values: Ints

    @classmethod
    def of(cls, stripe: Stripe, design: Design) -> "StripeReading":
        rows = np.flatnonzero(design.sketch.layout.stripes_at(design.places) == stripe.index)
        return cls(stripe.index, stripe.tokens, rows, stripe.values(design.places[rows]))


def checked_values(design: Design, exact: ExactCounts, readings: Iterable[StripeReading]) -> Ints:
    """The sketch's values at `design.places`, once every token is accounted for."""
    by_stripe = {reading.stripe: reading for reading in readings}
    values = np.zeros(design.places.size, np.int64)
    for reading in by_stripe.values():
        values[reading.rows] = reading.values
    read, recounted = total(design.records.values()), total(exact.records.values())
    warmup = design.tracked.warmup.size
    sketched = sum(reading.tokens for reading in by_stripe.values())
    if (
        read.tokens != warmup + sketched
        or not read.same_tokens(recounted)
        or len(by_stripe) != design.sketch.layout.stripes
    ):
        raise SketchboundError(
            f"tokens were lost or repeated: pass 1 read {read.tokens:,} and pass 2 "
            f"{recounted.tokens:,}, with {warmup:,} in the warm-up and {sketched:,} in "
            f"{len(by_stripe)} stripes of the sketch; nothing was published"
        )
    outside = exact.counts - design.tracked.warmup_counts
    too_low = design.sketch.never_underestimates and (values[: outside.size] < outside).any()
    if too_low or (outside < 0).any():
        raise SketchboundError("the sketch contradicts the exact counts; nothing was published")
    return values
