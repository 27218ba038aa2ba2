"""Exact counts of the tracked tokens, and how workers' counts add up."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sketchbound.arrays import Ints
from sketchbound.counting.reading import ShardRecord
from sketchbound.errors import SketchboundError


def is_repeat(held: Iterable[int], offered: Iterable[int]) -> bool:
    """Whether a sum already holds these shards. It cannot be mended if it holds only some."""
    held, offered = set(held), set(offered)
    if offered <= held:
        return True
    if offered & held:
        raise SketchboundError(
            f"the runner delivered shard {min(offered & held)} twice, inside sums that cannot be "
            "taken apart; nothing was published, so run again"
        )
    return False


@dataclass
class ExactCounts:
    counts: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    records: dict[int, ShardRecord] = field(default_factory=dict)

    def absorb(self, other: "ExactCounts") -> None:
        if not is_repeat(self.records, other.records):
            self.counts = self.counts + other.counts if self.records else other.counts
            self.records = self.records | other.records
