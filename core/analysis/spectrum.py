"""The spectrum, which gives the number of distinct tokens that have each count, and its total."""

import math

import numpy as np
import pyarrow as pa

from sketchbound.answers.counted import CountedCorpus
from sketchbound.display.shares import format_percent
from sketchbound.errors import InputError
from sketchbound.kernels.arrays import Floats, Ints
from sketchbound.kernels.histogram import Frequencies
from sketchbound.sketches.packed.collisions import unmixed, unmixed_total

_HALVINGS = 64


def population_bounds(
    sampled: Ints, fraction: float | Floats, alpha: float, listed: bool = False
) -> tuple[Ints, Ints]:
    """Return 1 - alpha confidence bounds on the size of a population, of which `sampled` members
    were seen, each with probability `fraction`.

    They invert both tails of the binomial, as Clopper and Pearson do for a proportion. If a number
    is `listed` only when it is not 0, they are conditional on that.
    """
    from scipy.special import betainc

    chances = np.minimum(fraction, 1 - 2**-53)

    def first_size(at_least: Ints, chance: float) -> Ints:
        """Return the smallest population of which `at_least` or more are sampled with more than
        this chance."""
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
    """Return the histogram of the sampled tokens' counts; then the estimates, lower bounds and
    upper bounds, for each of those counts and last for the total.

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


def reach(variance: Floats, alpha: float) -> Floats:
    """Return how far to either side an estimate with this variance may be off, at level 1 - alpha.

    Its error is a sum of rare jumps: of 1, or of 2 where two tokens of one count meet. Whichever
    gives the longer Poisson tail for this variance is taken.
    """
    from scipy.special import pdtrik

    level, jumps = 1 - alpha / 2, np.array([[1], [2]])
    means = np.maximum(variance / jumps**2, 1e-300)
    most = np.where(np.exp(-means) >= level, 0, np.ceil(pdtrik(level, means)))
    found: Floats = (jumps * (most - means)).max(axis=0).clip(0)
    return found


def _from_table(counts: Frequencies, even_width: int, alpha: float) -> tuple[Ints, Ints, Ints]:
    """Return the estimates, lower bounds and upper bounds, for each count and last for the total.

    The table has seen every token, but tokens that collided have left only the sum of their counts.
    They collided as often as they would in `even_width` equally likely columns.
    """
    estimate, variance = map(
        np.append, unmixed(counts, even_width), unmixed_total(counts, even_width)
    )
    far = reach(variance, alpha)
    middle, lower, upper = np.rint([estimate, estimate - far, estimate + far]).astype(np.int64)
    lower[-1] = max(lower[-1], counts.total)
    return middle, lower.clip(0), upper


def spectrum(counted: CountedCorpus, alpha: float) -> pa.Table:
    """Return the spectrum with its bounds, from the table if that has seen every count, and
    otherwise from the samples. The metadata holds the total."""
    sampled_share = 1.0
    if not counted.complete and (whole := counted.table.spectrum):
        counts = whole[0]
        estimate, lower, upper = _from_table(*whole, alpha)
    else:
        counts, estimate, lower, upper = _from_samples(counted, alpha)
        sampled_share = counted.vocabulary_fraction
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
            "sampled_share": repr(sampled_share),
        },
    )


def _facts(table: pa.Table) -> dict[str, float]:
    items = table.schema.metadata.items()
    return {name.decode(): float(value) for name, value in items if name != b"statement"}


def describe_distinct(table: pa.Table) -> str:
    facts = _facts(table)
    distinct = f"{facts['distinct']:,.0f} distinct tokens"
    confidence = f"with {100 * (1 - facts['alpha']):.10g}% confidence"
    if facts["complete"]:
        return f"Exactly {distinct}."
    if facts["distinct_lower"] == facts["distinct_upper"]:
        return f"{distinct}, {confidence}."
    bounds = f"{facts['distinct_lower']:,.0f} to {facts['distinct_upper']:,.0f}"
    return f"About {distinct}: {bounds}, {confidence}."


def sampling_warnings(table: pa.Table) -> list[str]:
    """Warn if a spectrum was scaled up from a sample, for where it is shown without its bounds."""
    share = _facts(table)["sampled_share"]
    if share >= 1:
        return []
    return [
        f"the histogram is scaled up from a sample of {format_percent(share)} of the distinct "
        "tokens, so it is noisy and may lack some counts; one build with --sketch packed counts "
        "them all, and a larger --vocabulary-sample is smoother"
    ]
