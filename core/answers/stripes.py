"""The steps from pass 2's stripes to a counted corpus: take a census, settle the table's shape, and
finish each stripe.

A pipeline calls these as its steps, and a simulation in a loop.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sketchbound.answers.counted import CountedCorpus
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.plan import CountingPlan
from sketchbound.counting.shard_totals import total
from sketchbound.errors import SketchboundError
from sketchbound.kernels.arrays import Ints
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.sketch import StripePart
from sketchbound.sketches.stored import FinishedStripe, StoredTable


def take_census(plan: CountingPlan, index: int, part: StripePart) -> StripePart:
    census: StripePart = plan.sketch.census(index, part)
    return census


def settle(
    plan: CountingPlan, census: StripePart, options: SketchOptions, alpha: float
) -> CountingPlan:
    """Return the plan with the table's final shape, chosen from the census of all the stripes."""
    return plan.with_sketch(plan.sketch.settled(census, options, alpha))


def finish_stripe(plan: CountingPlan, index: int, part: StripePart) -> FinishedStripe:
    """Make a stripe from the sum of its parts, and read the tracked tokens and probes in it."""
    rows = plan.rows_in(index)
    return plan.sketch.finish(index, part, plan.seed, plan.locators[rows], plan.warmup_counts[rows])


@dataclass(frozen=True)
class Finished:
    """A counted corpus, and the files of its table."""

    counted: CountedCorpus
    stored: StoredTable


def assemble(
    plan: CountingPlan,
    exact: ExactCounts,
    stripes: Sequence[FinishedStripe],
    again: Callable[[CountingPlan, int], FinishedStripe],
    load: Callable[[int], bytes],
) -> Finished:
    """Check the finished stripes, and put them together as a counted corpus.

    The table can come out larger than its census foresaw, and so over its limit. That is rare, so
    the stripes of a smaller table are then finished one after another, by `again`. `load` returns a
    stripe's latest file.
    """
    while len(stripes) == plan.sketch.layout.stripes and (smaller := plan.sketch.smaller(stripes)):
        plan = plan.with_sketch(smaller)
        stripes = [again(plan, index) for index in range(len(stripes))]
    values, stored = checked_values(plan, exact, stripes), plan.sketch.stored(stripes, load)
    return Finished(CountedCorpus.of(plan, exact.counts, values, stored.opened()), stored)


def checked_values(
    plan: CountingPlan, exact: ExactCounts, stripes: Sequence[FinishedStripe]
) -> Ints:
    """Return the sketch's values at `plan.locators`.

    Raise if any token is not accounted for, or if the values contradict the exact counts.
    """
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
            f"{recounted.tokens:,}, with {warmup:,} set aside and {sketched:,} in "
            f"{len(stripes)} stripes of the sketch; nothing was published"
        )
    values = np.zeros(plan.locators.size, np.int64)
    for index, stripe in enumerate(stripes):
        values[plan.rows_in(index)] = stripe.values
    outside = exact.counts - plan.tracked.warmup_counts
    too_low = plan.sketch.never_underestimates and (values[: outside.size] < outside).any()
    if too_low or (outside < 0).any():
        raise SketchboundError("the sketch contradicts the exact counts; nothing was published")
    return values
