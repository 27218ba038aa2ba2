"""The lengths of intervals, judged by what the sketch says about the sampled tokens."""

import numpy as np

from sketchbound.answers.counted import CountedCorpus
from sketchbound.conformal.rule import Rule
from sketchbound.kernels.arrays import Ints

_SAMPLE = 20_000
_ALWAYS_USEFUL = 5


def lengths_at(counted: CountedCorpus, rule: Rule, rows: Ints) -> Ints:
    """Return the lengths that the intervals of the tracked tokens at `rows` would have, if they
    were answered from the sketch."""
    bounds = rule.apply(counted.readings(rows))
    return bounds.upper - bounds.lower + 1


def vocabulary_rows(counted: CountedCorpus) -> Ints:
    return np.flatnonzero(counted.tracked.in_vocabulary)[:_SAMPLE]


def typical_lengths(counted: CountedCorpus, rule: Rule) -> dict[str, float | None]:
    """Return the mean length for all distinct tokens, for their rarer half, and for the most
    frequent hundredth."""
    rows = vocabulary_rows(counted)
    if not rows.size:
        return {"mean": None, "rare": None, "frequent": None}
    lengths = lengths_at(counted, rule, rows[np.argsort(counted.counts[rows], kind="stable")])
    groups = {
        "mean": lengths,
        "rare": lengths[: (rows.size + 1) // 2],
        "frequent": lengths[-(rows.size // 100 + 1) :],
    }
    return {name: round(float(group.mean()), 2) for name, group in groups.items()}


def is_too_full(counted: CountedCorpus, rule: Rule) -> bool:
    """Return whether, for most occurrences, the interval is longer than both the count itself and
    _ALWAYS_USEFUL."""
    rows = counted.tracked.warmup[:_SAMPLE]
    useless = lengths_at(counted, rule, rows) > np.maximum(counted.counts[rows], _ALWAYS_USEFUL)
    return bool(rows.size and useless.mean() > 0.5)
