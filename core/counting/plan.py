"""Between the passes: choose the samples, the tokens to track and the sketch."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from sketchbound.counting.first_pass import CorpusSamples, SampleSizes
from sketchbound.counting.samples import Sample, concatenate
from sketchbound.counting.shard_totals import ShardRecord, total
from sketchbound.counting.warmup import Role, assign_roles, most_needed
from sketchbound.kernels.arrays import Array, Flags, Hashes, Ints, Strings
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashindex import HashIndex
from sketchbound.kernels.hashing import Stream, derive, random_keys
from sketchbound.kernels.strings import take_strings
from sketchbound.settings.options import IntervalOptions, SketchOptions
from sketchbound.sketches.kinds import BUILDERS
from sketchbound.sketches.sketch import SketchBuilder

PROBES = 20_000


@dataclass(frozen=True)
class Tracked:
    """The tokens that are counted exactly, in order of hash, and why each is."""

    hashes: Hashes
    tokens: Strings
    in_vocabulary: Flags
    in_queries: Flags
    warmup: Ints
    """The row of each of the warm-up's occurrences, in their random order."""
    roles: Array
    """The `Role` of each of those occurrences."""

    @property
    def warmup_counts(self) -> Ints:
        return np.bincount(self.warmup, minlength=self.hashes.size)

    @property
    def batch(self) -> Batch:
        return Batch.of(self.hashes, self.tokens)


@dataclass(frozen=True)
class CountingPlan:
    """All that pass 2 needs to know. It is the side input."""

    sketch: SketchBuilder
    seed: int
    tracked: Tracked
    locators: Hashes
    """The locators of the tracked tokens, and then of the probes, which stand for absent tokens."""
    left_out_shards: Ints
    left_out_positions: Ints
    records: dict[int, ShardRecord]
    vocabulary_fraction: float
    """Each distinct token's chance of being in the vocabulary sample."""
    distinct: float
    notes: tuple[str, ...]

    def left_out(self, shard: int) -> Ints:
        """The sorted positions of the shard's warm-up occurrences."""
        start, end = np.searchsorted(self.left_out_shards, (shard, shard + 1))
        return self.left_out_positions[start:end]

    def with_sketch(self, settled: SketchBuilder) -> "CountingPlan":
        """Return this plan with another sketch, which has the same slices and stripes."""
        return replace(self, sketch=settled)

    @functools.cached_property
    def warmup_counts(self) -> Ints:
        """How often each of `locators` occurs in the warm-up."""
        return np.bincount(self.tracked.warmup, minlength=self.locators.size)

    @functools.cached_property
    def index(self) -> HashIndex:
        return HashIndex(self.tracked.hashes, self.tracked.warmup_counts)

    def rows_in(self, stripe: int) -> Ints:
        """The rows of `locators` that fall in a stripe."""
        order, stripes = self._by_stripe
        return order[slice(*stripes.searchsorted((stripe, stripe + 1)))]

    @functools.cached_property
    def _by_stripe(self) -> tuple[Ints, Ints]:
        stripes = self.sketch.layout.stripes_at(self.locators)
        order = np.argsort(stripes)
        return order, stripes[order]


def sample_sizes(options: SketchOptions) -> SampleSizes:
    # One more distinct token than is wanted tells whether there are more, and about how many.
    distinct = max(options.vocabulary_sample, BUILDERS[options.sketch].least_sample) + 1
    return SampleSizes(most_needed(options), distinct, options.seed)


def _distinct_in(samples: CorpusSamples) -> float:
    keys = samples.distinct.keys
    return (
        keys.size
        if keys.size < samples.sizes.distinct
        else (keys.size - 1) * 2**64 / float(keys[-1])
    )


def plan_counting(
    samples: CorpusSamples,
    queries: Sample,
    options: SketchOptions,
    alpha: float = IntervalOptions.alpha,
) -> CountingPlan:
    tokens = total(samples.records.values()).tokens
    kind = BUILDERS[options.sketch]
    roles, notes = assign_roles(samples.occurrences.hashes, tokens, options, kind.trained)
    warmup = samples.occurrences.first(roles.size)
    vocabulary = samples.distinct.first(options.vocabulary_sample)
    complete = len(vocabulary) == len(samples.distinct)
    fraction = (
        1.0 if complete else min(float(samples.distinct.keys[len(vocabulary)]) / 2**64, 1 - 2**-53)
    )

    joined = concatenate([warmup, vocabulary, queries])
    hashes, firsts, rows = np.unique(joined.hashes, return_index=True, return_inverse=True)
    warmup_rows, vocabulary_rows, query_rows = np.split(
        rows, np.cumsum([len(warmup), len(vocabulary)])
    )
    tracked = Tracked(
        hashes,
        take_strings(joined.tokens, firsts),
        np.bincount(vocabulary_rows, minlength=hashes.size) > 0,
        np.bincount(query_rows, minlength=hashes.size) > 0,
        warmup_rows,
        roles,
    )

    distinct = len(vocabulary) / fraction if len(vocabulary) else tokens
    if options.vocabulary_sample < kind.least_sample:
        distinct = _distinct_in(samples)
    taught, counts = np.unique(warmup_rows[roles == Role.FIRST], return_counts=True)
    sketch = kind.create(options, distinct, alpha, take_strings(tracked.tokens, taught), counts)
    sketch.repeats = tokens / max(distinct, 1)
    locators = sketch.locators(tracked.batch)
    probes = sketch.probe_locators(
        random_keys(derive(options.seed, Stream.PROBES), PROBES), locators[vocabulary_rows]
    )
    order = np.lexsort((warmup.positions, warmup.shards))
    return CountingPlan(
        sketch,
        options.seed,
        tracked,
        np.concatenate((locators, probes)),
        warmup.shards[order],
        warmup.positions[order],
        samples.records,
        fraction,
        distinct,
        tuple(notes),
    )
