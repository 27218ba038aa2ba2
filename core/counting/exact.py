"""Exact counts of the tracked tokens, and how workers' counts add up."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sketchbound.counting.shard_totals import ShardRead, ShardRecord
from sketchbound.kernels.arrays import Ints
from sketchbound.kernels.hashindex import HashIndex
from sketchbound.sketches.sketch import is_repeat


@dataclass
class ExactCounts:
    """The counts of the tracked tokens in some shards, and what was read from each shard."""

    counts: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    records: dict[int, ShardRecord] = field(default_factory=dict)

    @classmethod
    def of(cls, index: HashIndex, shards: Iterable[ShardRead]) -> "ExactCounts":
        exact = cls(np.zeros(index.size, np.int64))
        for shard, batches, record in shards:
            for batch, _ in record.watch(batches):
                index.count(batch.hashes, exact.counts)
            exact.records[shard] = record
        return exact

    def absorb(self, other: "ExactCounts") -> None:
        if not is_repeat(self.records, other.records):
            self.counts = self.counts + other.counts if self.records else other.counts
            self.records = self.records | other.records
