"""Exact counts of the tracked tokens, and how workers' counts add up."""

from dataclasses import dataclass, field

import numpy as np

from sketchbound.counting.reading import ShardRecord
from sketchbound.kernels.arrays import Ints
from sketchbound.sketches.base import is_repeat


@dataclass
class ExactCounts:
    counts: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    records: dict[int, ShardRecord] = field(default_factory=dict)

    def absorb(self, other: "ExactCounts") -> None:
        if not is_repeat(self.records, other.records):
            self.counts = self.counts + other.counts if self.records else other.counts
            self.records = self.records | other.records
