"""The memory that a wanted interval length needs.

A packed table tells that itself. For the other sketches, a scale model of the corpus is built at
several widths. The model has fewer distinct tokens, with counts spread like those of the vocabulary
sample. A table that is narrower in the same proportion carries the same load, and gives the same
lengths.
"""

import math
from dataclasses import replace

import numpy as np

from sketchbound.analysis.lengths import lengths_at, vocabulary_rows
from sketchbound.answers.counted import CountedCorpus
from sketchbound.answers.in_memory import count_in_memory
from sketchbound.conformal.calibration import calibrate
from sketchbound.errors import InputError, warn
from sketchbound.kernels.arrays import Ints, Strings
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import Stream, derive, random_keys
from sketchbound.kernels.histogram import Frequencies
from sketchbound.kernels.strings import strings_from
from sketchbound.settings.options import IntervalOptions, SketchOptions
from sketchbound.sketches.dense.counters import COUNTER_BYTES

_MOST_TOKENS, _FEWEST_TOKENS = 200_000, 8000
_MOST_OCCURRENCES = 6_000_000
_LOADS = (1 / 64, 4096.0)  # distinct tokens per column
_STEPS = 10
_MARGIN, _CLIFF = 1.2, 10


def _blank(rows: Ints) -> Strings:
    return strings_from(np.empty(0, np.uint8), np.zeros(rows.size + 1, np.int64))


def _scale_model(counted: CountedCorpus) -> tuple[Batch, int, float]:
    """Return the model's occurrences, the number of its distinct tokens, and the factor by which
    its counts were divided."""
    counts = np.sort(counted.counts[counted.tracked.in_vocabulary])
    size = int(np.clip(_MOST_OCCURRENCES / counts.mean(), _FEWEST_TOKENS, _MOST_TOKENS))
    counts = counts[(2 * np.arange(size) + 1) * counts.size // (2 * size)]
    shrink = max(1.0, counts.sum() / _MOST_OCCURRENCES)
    salt = derive(counted.seed, Stream.EVALUATION)
    hashes = np.repeat(random_keys(salt, size), np.ceil(counts / shrink).astype(np.int64))
    np.random.default_rng(int(salt)).shuffle(hashes)
    return Batch(hashes, _blank), size, shrink


def _counts(counted: CountedCorpus) -> Frequencies:
    """Return the estimated histogram of the counts that a build would put in its table."""
    if seen := counted.table.sketched_counts:
        return seen
    sampled = Frequencies.of(counted.counts[counted.tracked.in_vocabulary])
    times = np.ceil(sampled.times / counted.vocabulary_fraction).astype(np.int64)
    return Frequencies(sampled.values, times)


def memory_for(
    counted: CountedCorpus, sketch: SketchOptions, options: IntervalOptions, length: float
) -> int:
    """Return the `--memory`, in bytes, that gives the distinct tokens this mean interval length."""
    if counted.distinct is None:
        raise InputError("sizing needs a vocabulary sample; build with --vocabulary-sample N")
    if memory := counted.table.memory_for(length, options.alpha, _counts(counted)):
        return memory
    if sketch.sketch == "learned" or options.guarantee == "queries":
        raise InputError(
            "sizing simulates tokens without their text or a query set, so it cannot advise on "
            "the learned sketch or the queries guarantee; ask about another"
        )
    model, size, shrink = _scale_model(counted)
    sampled = min(int(counted.tracked.in_vocabulary.sum()), size)
    share = counted.tracked.warmup.size / counted.tokens
    warmup = min(counted.tracked.warmup.size, int(max(share, 0.01) * model.hashes.size))
    sketch = replace(
        sketch,
        memory=None,
        warmup=warmup,
        warmup_distinct=None,
        warmup_rule="two-step",
        vocabulary_sample=sampled,
    )

    def length_at(load: float) -> float:
        trial = count_in_memory(model, replace(sketch, width=max(1, round(size / load))))
        mean = lengths_at(trial, calibrate(trial.evidence, options), vocabulary_rows(trial)).mean()
        return float((mean - 1) * shrink + 1)

    low, high = _LOADS
    for _ in range(_STEPS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if length_at(middle) <= length else (low, middle)
    if low == _LOADS[0] and length_at(low) > length:
        raise InputError(
            f"no {sketch.sketch} sketch of a sensible size gives a mean length of {length:g}; "
            "build with --sketch packed, which does"
        )
    shorter, longer = length_at(low / _MARGIN), length_at(low * _MARGIN)
    if longer > _CLIFF * shorter:
        # Collisions with frequent tokens hit about alpha of the rare ones here, so one build's
        # intervals must allow for them and the next one's need not.
        low /= _MARGIN
        warn(
            f"near this size the mean length jumps from about {shorter:,.0f} to {longer:,.0f}, "
            "and no size reliably gives one in between; the advice is for the shorter"
        )
    return math.ceil(counted.distinct / low) * counted.facts.depth * COUNTER_BYTES
