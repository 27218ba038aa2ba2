"""The two passes over the tasks."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np

from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.first_pass import CorpusSamples, FirstPass, SampleSizes, SmallestKeys
from sketchbound.counting.plan import CountingPlan, plan_counting
from sketchbound.counting.reading import ShardRecord, total
from sketchbound.counting.resources import check_scratch_space
from sketchbound.counting.samples import EMPTY
from sketchbound.counting.second_pass import SecondPass
from sketchbound.errors import InputError
from sketchbound.files.scratch import Parcel
from sketchbound.kernels.hashindex import HashIndex
from sketchbound.sketches.kinds import KINDS
from sketchbound.transforms.combiners import AbsorbPerKey
from sketchbound.transforms.context import Job, WorkerContext
from sketchbound.transforms.hands import Hand, Report, play
from sketchbound.transforms.steps import FlatMap
from sketchbound.transforms.tasks import Task

SAMPLING, COUNTING = "sampling", "counting"
Wanted = tuple[HashIndex, dict[int, ShardRecord]]
"""The tokens to count, and what pass 1 read."""


def sample_hand(hand: Hand, sizes: SampleSizes, job: Job) -> list[tuple[int, Parcel[Any]]]:
    elsewhere = SmallestKeys()

    def sample(task: Task, report: Report) -> Parcel[CorpusSamples]:
        first_pass = FirstPass(sizes, elsewhere)
        for shard in task.read(job.tokenizer, report):
            first_pass.read(*shard)
        samples = first_pass.result()
        if job.tasks > hand.count:
            elsewhere.add(samples)
        return job.scratch.wrap(samples)

    return play(hand, SAMPLING, sample, job)


@beam.ptransform_fn
def SampleTokens(hands: Any, sizes: SampleSizes, job: Job) -> Any:
    """Pass 1: from hands to one parcel of CorpusSamples."""
    samples = hands | "Read" >> FlatMap(sample_hand, sizes, job)
    return samples | "Keep smallest keys" >> job.absorb_all(CorpusSamples)


def choose_plan(
    sampled: Parcel[CorpusSamples], asked: Parcel[CorpusSamples] | None, context: WorkerContext
) -> Parcel[CountingPlan]:
    with context.channel.working("planning"):
        samples, queries = sampled.open(), asked.open().distinct if asked else EMPTY
        read = total(samples.records.values())
        if not read.tokens:
            skipped = read.tally.skipped_windows
            why = f" ({skipped:,} windows held other letters)" if skipped else ""
            raise InputError(
                f"nothing to count: {context.corpus_name} holds no {context.tokenizer.noun}{why}"
            )
        plan = plan_counting(samples, queries, context.sketch, context.intervals.alpha)
        check_scratch_space(context.scratch.url, context.sketch, read.tokens, plan.distinct, 0)
        return context.scratch.wrap(plan)


def count_hand(hand: Hand, planned: Parcel[CountingPlan], context: WorkerContext) -> Iterator[Any]:
    scratch = context.scratch

    def count(task: Task, report: Report) -> tuple[Parcel[Any], dict[int, Parcel[Any]]]:
        plan = planned.shared()
        second = SecondPass(plan, plan.sketch.filler(scratch))
        for shard in task.read_again(context.tokenizer, report, plan.records):
            second.read(*shard)
        parts = {stripe: scratch.wrap(part) for stripe, part in second.parts()}
        report(scratch=second.filler.bytes_out)
        return scratch.wrap(second.exact), parts

    for task, (exact, parts) in play(hand, COUNTING, count, context):
        yield beam.pvalue.TaggedOutput("exact", (task, exact))
        yield from ((stripe, task, part) for stripe, part in parts.items())


@beam.ptransform_fn
def CountTokens(hands: Any, context: WorkerContext, plan: Any) -> Any:
    """Pass 2: from hands to the ExactCounts, and each stripe's part by its number, in parcels."""
    read = FlatMap(count_hand, beam.pvalue.AsSingleton(plan), context)
    counted = hands | "Read" >> read.with_outputs("exact", main="stripes")
    merge = AbsorbPerKey(KINDS[context.sketch.sketch].part, context.scratch, context.tasks)
    return (
        counted.exact | "Add counts" >> context.absorb_all(ExactCounts),
        counted.stripes | "Merge stripes" >> merge,
    )


def recount_hand(hand: Hand, wanted: Parcel[Wanted], job: Job) -> list[tuple[int, Parcel[Any]]]:
    """Pass 2 of `evaluate`: exact counts of a new sample, and no sketch."""

    def recount(task: Task, report: Report) -> Parcel[ExactCounts]:
        index, expected = wanted.shared()
        exact = ExactCounts(np.zeros(index.size, np.int64))
        for shard, batches, record in task.read_again(job.tokenizer, report, expected):
            for batch, _ in record.watch(batches):
                index.count(batch.hashes, exact.counts)
            exact.records[shard] = record
        return job.scratch.wrap(exact)

    return play(hand, COUNTING, recount, job)
