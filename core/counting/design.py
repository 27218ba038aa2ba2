"""Between the passes: choose the samples, the tokens to track and the sketch."""

from dataclasses import dataclass

import numpy as np

from sketchbound.arrays import Array, Flags, Hashes, Ints, Strings
from sketchbound.batch import Batch
from sketchbound.counting.reading import ShardRecord, total
from sketchbound.counting.samples import Sample, concatenate
from sketchbound.counting.survey import Survey, SurveySpec
from sketchbound.counting.warmup import Role, assign_roles, most_needed
from sketchbound.hashing import Stream, derive, random_keys
from sketchbound.options import COUNTER_BYTES, SketchOptions
from sketchbound.sketches.base import Sketch
from sketchbound.sketches.kinds import KINDS
from sketchbound.sketches.layout import Layout
from sketchbound.strings import take_strings

PROBES = 20_000
_DEFAULT_MAX_BYTES = 256 << 20
_COLUMNS_PER_DISTINCT = 2
_MIN_WIDTH = 1024


@dataclass(frozen=True)
class Tracked:
    """The tokens that are counted exactly, in order of hash, and why each is."""

    hashes: Hashes
    tokens: Strings
    in_vocabulary: Flags
    in_queries: Flags
    warmup: Ints
    """The warm-up's occurrences, as rows of the above, in their random order."""
    roles: Array

    @property
    def warmup_counts(self) -> Ints:
        return np.bincount(self.warmup, minlength=self.hashes.size)

    def batch(self, rows: Ints | None = None) -> Batch:
        whole = Batch(self.hashes, lambda some: take_strings(self.tokens, some))
        return whole.take(np.arange(self.hashes.size) if rows is None else rows)


@dataclass(frozen=True)
class Design:
    """All that pass 2 needs to know. It is the side input."""

    sketch: Sketch
    seed: int
    tracked: Tracked
    places: Hashes
    """Of the tracked tokens, then of the probes."""
    left_out_shards: Ints
    left_out_positions: Ints
    records: dict[int, ShardRecord]
    vocabulary_fraction: float
    """Each distinct token's chance of being in the vocabulary sample."""
    notes: tuple[str, ...]

    def left_out(self, shard: int) -> Ints:
        """The sorted positions of the shard's warm-up occurrences."""
        start, end = np.searchsorted(self.left_out_shards, (shard, shard + 1))
        return self.left_out_positions[start:end]


def survey_spec(options: SketchOptions) -> SurveySpec:
    # One more distinct token than is wanted tells whether there are more, and about how many.
    return SurveySpec(most_needed(options), options.vocabulary_sample + 1, options.seed)


def default_width(distinct: float, depth: int) -> int:
    most = _DEFAULT_MAX_BYTES // (COUNTER_BYTES * depth)
    return int(min(max(_COLUMNS_PER_DISTINCT * distinct, _MIN_WIDTH), most))


def make_design(survey: Survey, queries: Sample, options: SketchOptions) -> Design:
    tokens = total(survey.records.values()).tokens
    kind = KINDS[options.sketch]
    roles, notes = assign_roles(survey.occurrences.hashes, tokens, options, kind.trained)
    warmup = survey.occurrences.first(roles.size)
    vocabulary = survey.distinct.first(options.vocabulary_sample)
    complete = len(vocabulary) == len(survey.distinct)
    fraction = 1.0 if complete else min(float(survey.distinct.keys[-1]) / 2**64, 1 - 2**-53)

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
    layout = Layout.choose(options.depth, options.width or default_width(distinct, options.depth))
    taught, counts = np.unique(warmup_rows[roles == Role.FIRST], return_counts=True)
    sketch = kind.create(layout, take_strings(tracked.tokens, taught), counts, options.seed)
    places = sketch.places(tracked.batch())
    probes = sketch.probe_places(
        random_keys(derive(options.seed, Stream.PROBES), PROBES), places[vocabulary_rows]
    )
    order = np.lexsort((warmup.positions, warmup.shards))
    return Design(
        sketch,
        options.seed,
        tracked,
        np.concatenate((places, probes)),
        warmup.shards[order],
        warmup.positions[order],
        survey.records,
        fraction,
        tuple(notes),
    )
