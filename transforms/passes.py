"""The two passes over the tasks."""

import pickle
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np

from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.first_pass import CorpusSamples, FirstPass, SampleSizes
from sketchbound.counting.plan import CountingPlan, plan_counting
from sketchbound.counting.reading import ShardRecord, total
from sketchbound.counting.resources import check_scratch_space
from sketchbound.counting.samples import Sample
from sketchbound.counting.second_pass import SecondPass
from sketchbound.errors import InputError
from sketchbound.kernels.arrays import Hashes
from sketchbound.kernels.hashindex import HashIndex
from sketchbound.sketches.kinds import KINDS
from sketchbound.tokens.tokenizer import Tokenizer
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.combiners import Absorb, absorb_all
from sketchbound.transforms.context import WorkerContext
from sketchbound.transforms.tasks import Task, bytes_read

SAMPLING, COUNTING = "sampling", "counting"
Wanted = tuple[Hashes, dict[int, ShardRecord]]
"""The tokens to count, and what pass 1 read."""


def sample_task(
    task: Task, tokenizer: Tokenizer, sizes: SampleSizes, channel: Channel
) -> CorpusSamples:
    with channel.working(SAMPLING, task.index) as report:
        first_pass = FirstPass(sizes)
        for shard in task.read(tokenizer, report):
            first_pass.read(*shard)
        samples = first_pass.result()
        report(bytes_read(samples.records.values()), final=True)
    return samples


@beam.ptransform_fn
def SampleTokens(tasks: Any, tokenizer: Tokenizer, sizes: SampleSizes, channel: Channel) -> Any:
    """Pass 1: from one or more tasks to one CorpusSamples."""
    samples = tasks | "Read" >> beam.Map(sample_task, tokenizer, sizes, channel)
    return samples | "Keep smallest keys" >> absorb_all(CorpusSamples)


def choose_plan(samples: CorpusSamples, queries: Sample, context: WorkerContext) -> CountingPlan:
    with context.channel.working("planning"):
        read = total(samples.records.values())
        if not read.tokens:
            skipped = read.tally.skipped_windows
            why = f" ({skipped:,} windows held other letters)" if skipped else ""
            raise InputError(
                f"nothing to count: {context.corpus_name} holds no {context.tokenizer.noun}{why}"
            )
        plan = plan_counting(samples, queries, context.sketch, context.intervals.alpha)
        check_scratch_space(context.scratch.url, context.sketch, read.tokens, plan.distinct, 0)
    return plan


def count_task(task: Task, plan: CountingPlan, context: WorkerContext) -> Iterator[Any]:
    with context.channel.working(COUNTING, task.index) as report:
        second = SecondPass(plan, plan.sketch.filler(context.scratch))
        for shard in task.read_again(context.tokenizer, report, plan.records):
            second.read(*shard)
        parts = list(second.parts())
        shuffled = len(pickle.dumps((parts, second.exact)))
        done = bytes_read(second.exact.records.values())
        report(done, final=True, shuffled=shuffled, scratch=second.filler.bytes_out)
    yield beam.pvalue.TaggedOutput("exact", second.exact)
    yield from parts


@beam.ptransform_fn
def CountTokens(tasks: Any, context: WorkerContext, plan: Any) -> Any:
    """Pass 2: from tasks to the ExactCounts, and each stripe's part by its number."""
    read = beam.FlatMap(count_task, beam.pvalue.AsSingleton(plan), context)
    counted = tasks | "Read" >> read.with_outputs("exact", main="stripes")
    keyed = counted.stripes | "Key" >> beam.Map(lambda pair: pair).with_output_types(
        tuple[int, Any]
    )
    return (
        counted.exact | "Add counts" >> absorb_all(ExactCounts),
        keyed | "Merge stripes" >> beam.CombinePerKey(Absorb(KINDS[context.sketch.sketch].part)),
    )


def recount_task(task: Task, wanted: Wanted, tokenizer: Tokenizer, channel: Channel) -> ExactCounts:
    """Pass 2 of `evaluate`: exact counts of a new sample, and no sketch."""
    hashes, expected = wanted
    with channel.working(COUNTING, task.index) as report:
        index, exact = HashIndex(hashes), ExactCounts(np.zeros(hashes.size, np.int64))
        for shard, batches, record in task.read_again(tokenizer, report, expected):
            for batch, _ in record.watch(batches):
                index.count(batch.hashes, exact.counts)
            exact.records[shard] = record
        report(bytes_read(exact.records.values()), final=True)
    return exact
