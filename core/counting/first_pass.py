"""Pass 1: count the tokens, and sample both their occurrences and the distinct ones."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from sketchbound.counting.samplers import DistinctSampler, OccurrenceSampler, sample
from sketchbound.counting.samples import EMPTY, Sample, smallest
from sketchbound.counting.shard_totals import ShardRecord
from sketchbound.kernels.batch import Tokens
from sketchbound.kernels.hashing import Stream, derive


@dataclass(frozen=True)
class SampleSizes:
    """How many occurrences and distinct tokens to sample, and the random keys to do it by."""

    occurrences: int
    distinct: int
    seed: int
    stream: Stream = Stream.WARMUP
    """Which random keys are used. Any other stream gives samples that are independent of the
    build's own."""


@dataclass
class CorpusSamples:
    """What pass 1 found in some shards."""

    sizes: SampleSizes
    occurrences: Sample = EMPTY
    distinct: Sample = EMPTY
    records: dict[int, ShardRecord] = field(default_factory=dict)
    """What was read from each shard. It is kept by shard, so that one that is sampled twice counts
    once."""
    damaged: dict[str, str] = field(default_factory=dict)
    """What is wrong with each file that could not be read. If any, the samples are of no use."""

    def absorb(self, other: "CorpusSamples") -> None:
        """Add the samples of other shards, keeping the smallest keys of both."""
        for name in ("occurrences", "distinct"):
            both = [getattr(self, name), getattr(other, name)]
            setattr(self, name, smallest(both, getattr(self.sizes, name), in_order=True))
        self.records, self.damaged = self.records | other.records, other.damaged | self.damaged


class FirstPass:
    """One task's share of pass 1."""

    def __init__(self, sizes: SampleSizes) -> None:
        self._occurrences = OccurrenceSampler(sizes.occurrences, sizes.seed, sizes.stream)
        salt = None if sizes.stream == Stream.WARMUP else derive(sizes.seed, sizes.stream)
        self._distinct = DistinctSampler(sizes.distinct, salt)
        self._sizes = sizes
        self._records: dict[int, ShardRecord] = {}

    def read(self, shard: int, each: Iterable[Tokens], record: ShardRecord) -> None:
        self._occurrences.enter(shard)
        for tokens in each:
            record.add(*sample(tokens, record.tokens, self._occurrences, self._distinct))
        self._records[shard] = record

    def result(self) -> CorpusSamples:
        return CorpusSamples(
            self._sizes, self._occurrences.result(), self._distinct.result(), self._records
        )
