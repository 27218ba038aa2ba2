"""Both passes over tokens that are already in memory, for experiments and simulations."""

import uuid

from sketchbound.answers.counted import CountedCorpus
from sketchbound.answers.stripes import assemble, finish_stripe, settle, take_census
from sketchbound.counting.first_pass import FirstPass
from sketchbound.counting.plan import CountingPlan, plan_counting, sample_sizes
from sketchbound.counting.samplers import DistinctSampler
from sketchbound.counting.samples import EMPTY
from sketchbound.counting.second_pass import SecondPass
from sketchbound.counting.shard_totals import ShardRecord
from sketchbound.files.locations import remove
from sketchbound.files.scratch import Scratch
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import Stream, derive
from sketchbound.settings.options import IntervalOptions, SketchOptions
from sketchbound.sketches.sketch import added_up
from sketchbound.sketches.stored import FinishedStripe


def plan_in_memory(
    corpus: Batch,
    options: SketchOptions,
    queries: Batch | None,
    alpha: float = IntervalOptions.alpha,
) -> CountingPlan:
    """Run pass 1 over `corpus`, sample any `queries`, and return the plan for pass 2."""
    first_pass = FirstPass(sample_sizes(options))
    first_pass.read(0, [corpus], ShardRecord())
    sample = EMPTY
    if queries is not None:
        sampler = DistinctSampler(options.query_sample, derive(options.seed, Stream.QUERIES))
        sampler.add(queries)
        sample = sampler.result()
    return plan_counting(first_pass.result(), sample, options, alpha)


def count_in_memory(
    corpus: Batch,
    options: SketchOptions,
    queries: Batch | None = None,
    alpha: float = IntervalOptions.alpha,
) -> CountedCorpus:
    """Run both passes over `corpus`, and return what a build with it as its only shard would."""
    plan = plan_in_memory(corpus, options, queries, alpha)
    scratch, files = Scratch(f"memory://sketchbound-{uuid.uuid4().hex}"), dict[int, bytes]()

    def finish(plan: CountingPlan, index: int) -> FinishedStripe:
        stripe = finish_stripe(plan, index, parts[index])
        files[index] = stripe.parquet
        return stripe

    try:
        second = SecondPass(plan, plan.sketch.filler(scratch))
        second.read(0, [corpus], ShardRecord())
        parts = dict(second.parts())
        if plan.sketch.takes_census(options):
            census = added_up(take_census(plan, *each) for each in parts.items())
            plan = settle(plan, census, options, alpha)
        stripes = [finish(plan, index) for index in sorted(parts)]
        return assemble(plan, second.exact, stripes, finish, files.__getitem__).counted
    finally:
        remove(scratch.url)
