"""Pass 2: count the tracked tokens exactly, and sketch everything outside the warm-up."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.plan import CountingPlan
from sketchbound.counting.reading import ShardRecord, total
from sketchbound.errors import SketchboundError
from sketchbound.kernels.arrays import Ints
from sketchbound.kernels.batch import Batch
from sketchbound.sketches.base import Filler, FinishedStripe, Part


class SecondPass:
    """One task's share of pass 2."""

    def __init__(self, plan: CountingPlan, filler: Filler) -> None:
        self._plan, self.filler = plan, filler
        self._index = plan.index
        self.exact = ExactCounts(np.zeros(self._index.size, np.int64))

    def read(self, shard: int, batches: Iterable[Batch], record: ShardRecord) -> None:
        left_out = self._plan.left_out(shard)
        with self.filler.shard(shard):
            for batch, start in record.watch(batches):
                self._index.count(batch.hashes, self.exact.counts)
                low, high = left_out.searchsorted((start, start + batch.hashes.size))
                self.filler.add(batch, left_out[low:high] - start)
        self.exact.records[shard] = record

    def parts(self) -> Iterator[tuple[int, Part]]:
        return self.filler.parts(frozenset(self.exact.records))


def finish_stripe(plan: CountingPlan, index: int, part: Part) -> FinishedStripe:
    rows = plan.rows_in(index)
    return plan.sketch.finish(index, part, plan.seed, plan.places[rows], plan.warmup_counts[rows])


def within_limit(
    plan: CountingPlan,
    stripes: list[FinishedStripe],
    again: Callable[[CountingPlan, int], FinishedStripe],
) -> tuple[CountingPlan, list[FinishedStripe]]:
    """A size that was foreseen from a census can be passed. That is rare, so the stripes are
    then finished `again` one after another."""
    while len(stripes) == plan.sketch.layout.stripes and (smaller := plan.sketch.smaller(stripes)):
        plan = plan.with_sketch(smaller)
        stripes = [again(plan, index) for index in range(len(stripes))]
    return plan, stripes


def checked_values(
    plan: CountingPlan, exact: ExactCounts, stripes: Sequence[FinishedStripe]
) -> Ints:
    """The sketch's values at `plan.places`, once every token is accounted for."""
    read, recounted = total(plan.records.values()), total(exact.records.values())
    warmup = plan.tracked.warmup.size
    sketched = sum(stripe.tokens for stripe in stripes)
    if (
        read.tokens != warmup + sketched
        or not read.same_tokens(recounted)
        or len(stripes) != plan.sketch.layout.stripes
    ):
        raise SketchboundError(
            f"tokens were lost or repeated: pass 1 read {read.tokens:,} and pass 2 "
            f"{recounted.tokens:,}, with {warmup:,} in the warm-up and {sketched:,} in "
            f"{len(stripes)} stripes of the sketch; nothing was published"
        )
    values = np.zeros(plan.places.size, np.int64)
    for index, stripe in enumerate(stripes):
        values[plan.rows_in(index)] = stripe.values
    outside = exact.counts - plan.tracked.warmup_counts
    too_low = plan.sketch.never_underestimates and (values[: outside.size] < outside).any()
    if too_low or (outside < 0).any():
        raise SketchboundError("the sketch contradicts the exact counts; nothing was published")
    return values
