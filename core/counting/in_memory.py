"""Both passes over tokens that are already in memory, for experiments and simulations."""

import uuid

import numpy as np

from sketchbound.batch import Batch
from sketchbound.counting.counter import Counter, StripeReading, checked_values
from sketchbound.counting.design import Design, make_design, survey_spec
from sketchbound.counting.reading import ShardRecord
from sketchbound.counting.samples import EMPTY, DistinctSampler
from sketchbound.counting.scratch import Scratch
from sketchbound.counting.survey import Surveyor
from sketchbound.hashing import Stream, derive
from sketchbound.locations import remove
from sketchbound.options import SketchOptions
from sketchbound.summary import CounterTable, Summary


def design_in_memory(corpus: Batch, options: SketchOptions, queries: Batch | None) -> Design:
    surveyor = Surveyor(survey_spec(options))
    surveyor.read(0, corpus.pieces(), ShardRecord())
    sample = EMPTY
    if queries is not None:
        sampler = DistinctSampler(options.query_sample, derive(options.seed, Stream.QUERIES))
        sampler.add(queries)
        sample = sampler.result()
    return make_design(surveyor.result(), sample, options)


def summarise(corpus: Batch, options: SketchOptions, queries: Batch | None = None) -> Summary:
    """What a build of one shard gives."""
    design = design_in_memory(corpus, options, queries)
    scratch = Scratch(f"memory://sketchbound-{uuid.uuid4().hex}", one_process=True)
    try:
        counter = Counter(design, scratch)
        counter.read(0, corpus.pieces(), ShardRecord())
        parts = dict(counter.parts())
        stripes = [parts[i].finish(design.sketch, i, options.seed) for i in sorted(parts)]
    finally:
        scratch.release()
        remove(scratch.url)
    readings = [StripeReading.of(stripe, design) for stripe in stripes]
    values = checked_values(design, counter.exact, readings)
    wide = any(stripe.counters.dtype != np.int32 for stripe in stripes)
    table = CounterTable(design.sketch, wide, lambda index: stripes[index].counters)
    return Summary.of(design, counter.exact.counts, values, table)
