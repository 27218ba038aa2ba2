"""The number of distinct tokens and the abundance histogram."""

import math

import numpy as np
import pyarrow as pa

from sketchbound.answers.counted import CountedCorpus
from sketchbound.errors import InputError
from sketchbound.kernels.arrays import Floats, Ints
from sketchbound.kernels.histogram import Frequencies

_HALVINGS = 64
_COMMON = 256


def population_bounds(
    sampled: Ints, fraction: float | Floats, alpha: float, listed: bool = False
) -> tuple[Ints, Ints]:
    """Bounds on how many there are, when each was sampled with probability `fraction`.

    They invert both tails of the binomial, as Clopper and Pearson do for a proportion. If a
    number is `listed` only when it is not 0, they are conditional on that.
    """
    from scipy.special import betainc

    chances = np.minimum(fraction, 1 - 2**-53)

    def first_size(at_least: Ints, chance: float) -> Ints:
        """The smallest population that gives `at_least` sampled with more than this chance."""
        low = at_least.astype(float)
        high = (low + 10 * np.sqrt(low) - 3 * np.log(alpha) + 10) / chances
        for _ in range(_HALVINGS):
            middle = np.floor((low + high) / 2)
            some = -np.expm1(middle * np.log1p(-chances)) if listed else 1
            reached = betainc(at_least, middle - at_least + 1, chances) > chance * some
            low, high = np.where(reached, low, middle + 1), np.where(reached, middle, high)
        return low.astype(np.int64)

    lower = np.where(sampled > 0, first_size(np.maximum(sampled, 1), alpha / 2), 0)
    return lower, first_size(sampled + 1, 1 - alpha / 2) - 1


def _from_samples(counted: CountedCorpus, alpha: float) -> tuple[Frequencies, Ints, Ints, Ints]:
    """The counts sampled; then estimates and bounds for each, and for the total.

    The vocabulary sample takes any token with one chance, and the warm-up all but surely takes a
    frequent one. Each token stands for as many as the inverse of its chance of being in either.
    """
    tracked, fraction = counted.tracked, counted.vocabulary_fraction
    if not tracked.in_vocabulary.any():
        raise InputError("the result has no vocabulary sample; build with --vocabulary-sample N")
    counts = Frequencies.of(counted.counts[tracked.in_vocabulary | (counted.warmup_counts > 0)])
    escaped = np.exp(counts.values * math.log1p(-tracked.warmup.size / counted.tokens))
    chances = 1 - (1 - fraction) * escaped
    lower, upper = population_bounds(counts.times, chances, alpha, listed=True)
    estimate = np.diff(np.rint(np.cumsum(counts.times / chances)), prepend=0).astype(np.int64)
    least, most = population_bounds(tracked.in_vocabulary.sum(keepdims=True), fraction, alpha)
    estimate = np.append(estimate.clip(lower, upper), counted.distinct or 0)
    return counts, estimate, np.append(lower, least), np.append(upper, most)


def _poisson(mean: Floats, level: float) -> Ints:
    from scipy.special import pdtrik

    mean = np.maximum(mean, 1e-300)
    return np.where(np.exp(-mean) >= level, 0, np.ceil(pdtrik(level, mean))).astype(np.int64)


def _from_table(counts: Frequencies, places: int, alpha: float) -> tuple[Ints, Ints, Ints]:
    """Estimates and bounds for each count, then for the total.

    The table has seen every token, but two that share a place have left their own counts for
    their sum. The numbers that do are about Poisson; those that leave may do so in twos.
    """
    values, times = counts.values, counts.times.astype(float)
    gained = np.zeros(values.size)
    common = np.argsort(-times, kind="stable")[:_COMMON]
    weights = times.copy()
    weights[common] /= 2
    for row in common:
        at = np.minimum(values.searchsorted(values + values[row]), values.size - 1)
        listed = values[at] == values + values[row]
        gained[at[listed]] += weights[listed] * times[row] / places
    load = -math.log1p(-counts.total / places)
    lost, low, high = times * math.expm1(load), alpha / 4, 1 - alpha / 4
    hidden = np.array([load * places - counts.total])
    estimate = np.append(np.rint(times + lost - gained), round(load * places)).astype(np.int64)
    lower = counts.times + 2 * _poisson(lost / 2, low) - _poisson(gained, high)
    upper = counts.times + 2 * _poisson(lost / 2, high) - _poisson(gained, low)
    lower = np.append(lower, counts.total + _poisson(hidden, alpha / 2)).clip(0)
    upper = np.append(upper, counts.total + _poisson(hidden, 1 - alpha / 2))
    return estimate.clip(lower, upper), lower, upper


def spectrum(counted: CountedCorpus, alpha: float) -> pa.Table:
    if not counted.complete and (whole := counted.table.spectrum):
        counts = whole[0]
        estimate, lower, upper = _from_table(*whole, alpha)
    else:
        counts, estimate, lower, upper = _from_samples(counted, alpha)
    return pa.table(
        {
            "count": counts.values,
            "distinct": estimate[:-1],
            "lower": lower[:-1],
            "upper": upper[:-1],
            "sampled": counts.times,
        },
        metadata={
            "alpha": repr(alpha),
            "distinct": str(counted.distinct),
            "distinct_lower": str(lower[-1]),
            "distinct_upper": str(upper[-1]),
            "complete": str(int(counted.complete)),
        },
    )


def describe_distinct(table: pa.Table) -> str:
    facts = {name.decode(): float(value) for name, value in table.schema.metadata.items()}
    if facts["distinct_lower"] == facts["distinct_upper"]:
        exactly = "Exactly" if facts["complete"] else "Almost surely"
        return f"{exactly} {facts['distinct']:,.0f} distinct tokens."
    return (
        f"About {facts['distinct']:,.0f} distinct tokens: {facts['distinct_lower']:,.0f} to "
        f"{facts['distinct_upper']:,.0f}, with {100 * (1 - facts['alpha']):.10g}% confidence."
    )
