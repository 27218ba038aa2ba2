"""The second pass of `evaluate`: exact counts of a new sample, and no sketch."""

from typing import Any

import apache_beam as beam
import numpy as np

from sketchbound.arrays import Hashes
from sketchbound.corpus.sources import changed_input
from sketchbound.corpus.tokenizer import Tokenizer
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.reading import ShardRecord
from sketchbound.hashindex import HashIndex
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.combiners import Absorb
from sketchbound.transforms.passes import COUNTING
from sketchbound.transforms.tasks import Task, bytes_read

Wanted = tuple[Hashes, dict[int, ShardRecord]]
"""The tokens to count, and what pass 1 read."""


def recount_task(task: Task, wanted: Wanted, tokenizer: Tokenizer, channel: Channel) -> ExactCounts:
    hashes, expected = wanted
    with channel.working(COUNTING, task.index) as report:
        index, exact = HashIndex(hashes), ExactCounts(np.zeros(hashes.size, np.int64))
        for shard, batches, record in task.read(tokenizer, report):
            for batch, _ in record.watch(batches):
                index.count(batch.hashes, exact.counts)
            if not record.same_tokens(expected[shard]):
                raise changed_input(task.describe(shard))
            exact.records[shard] = record
        report(bytes_read(exact.records.values()), final=True)
    return exact


class RecountTokens(beam.PTransform):
    """From tasks to one ExactCounts."""

    def __init__(self, wanted: Any, tokenizer: Tokenizer, channel: Channel) -> None:
        self._wanted, self._tokenizer, self._channel = wanted, tokenizer, channel

    def expand(self, tasks: Any) -> Any:
        wanted = beam.pvalue.AsSingleton(self._wanted)
        counts = tasks | beam.Map(recount_task, wanted, self._tokenizer, self._channel)
        return counts | beam.CombineGlobally(Absorb(ExactCounts)).without_defaults()
