"""Both passes over tokens that are already in memory, for experiments and simulations."""

import uuid

from sketchbound.answers.counted import CountedCorpus
from sketchbound.counting.first_pass import FirstPass
from sketchbound.counting.plan import CountingPlan, plan_counting, sample_sizes
from sketchbound.counting.reading import ShardRecord
from sketchbound.counting.samplers import DistinctSampler
from sketchbound.counting.samples import EMPTY
from sketchbound.counting.second_pass import SecondPass, finish_stripe, within_limit
from sketchbound.files.locations import remove
from sketchbound.files.scratch import Scratch
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import Stream, derive
from sketchbound.settings.options import IntervalOptions, SketchOptions
from sketchbound.sketches.base import FinishedStripe


def plan_in_memory(
    corpus: Batch,
    options: SketchOptions,
    queries: Batch | None,
    alpha: float = IntervalOptions.alpha,
) -> CountingPlan:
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
    """What a build of one shard gives."""
    plan = plan_in_memory(corpus, options, queries, alpha)
    scratch = Scratch(f"memory://sketchbound-{uuid.uuid4().hex}", one_process=True)
    try:
        second = SecondPass(plan, plan.sketch.filler(scratch))
        second.read(0, [corpus], ShardRecord())
        parts = dict(second.parts())
        if plan.sketch.empty_census:
            census = plan.sketch.empty_census()
            for index, part in parts.items():
                census.absorb(plan.sketch.census(index, part))
            plan = plan.with_sketch(plan.sketch.settled(census, options, alpha))

        def finish(plan: CountingPlan, index: int) -> FinishedStripe:
            return finish_stripe(plan, index, parts[index])

        plan, stripes = within_limit(plan, [finish(plan, at) for at in sorted(parts)], finish)
    finally:
        scratch.release()
        remove(scratch.url)
    return CountedCorpus.of_stripes(plan, second.exact, stripes, lambda at: stripes[at].parquet)
