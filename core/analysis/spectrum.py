"""The number of distinct tokens and the abundance histogram, from the vocabulary sample."""

import numpy as np
import pyarrow as pa

from sketchbound.answers.counted import CountedCorpus
from sketchbound.errors import InputError
from sketchbound.kernels.arrays import Ints

_HALVINGS = 64


def population_bounds(sampled: Ints, fraction: float, alpha: float) -> tuple[Ints, Ints]:
    """Bounds on how many there are, when each was sampled with probability `fraction`.

    They invert both tails of the binomial, as Clopper and Pearson do for a proportion.
    """
    if fraction == 1:
        return sampled, sampled
    from scipy.special import betainc

    def first_size(at_least: Ints, chance: float) -> Ints:
        """The smallest population that gives `at_least` sampled with more than this chance."""
        low = at_least.astype(float)
        high = (low + 10 * np.sqrt(low) - 3 * np.log(alpha) + 10) / fraction
        for _ in range(_HALVINGS):
            middle = np.floor((low + high) / 2)
            reached = betainc(at_least, middle - at_least + 1, fraction) > chance
            low, high = np.where(reached, low, middle + 1), np.where(reached, middle, high)
        return low.astype(np.int64)

    lower = np.where(sampled > 0, first_size(np.maximum(sampled, 1), alpha / 2), 0)
    return lower, first_size(sampled + 1, 1 - alpha / 2) - 1


def spectrum(counted: CountedCorpus, alpha: float) -> pa.Table:
    counts = counted.counts[counted.tracked.in_vocabulary]
    if not counts.size:
        raise InputError("the result has no vocabulary sample; build with --vocabulary-sample N")
    abundances, sampled = np.unique(counts, return_counts=True)
    fraction = counted.vocabulary_fraction
    lower, upper = population_bounds(np.append(sampled, counts.size), fraction, alpha)
    return pa.table(
        {
            "count": abundances,
            "distinct": np.rint(sampled / fraction).astype(np.int64),
            "lower": lower[:-1],
            "upper": upper[:-1],
            "sampled": sampled,
        },
        metadata={
            "alpha": repr(alpha),
            "distinct": str(counted.distinct),
            "distinct_lower": str(lower[-1]),
            "distinct_upper": str(upper[-1]),
        },
    )


def describe_distinct(table: pa.Table) -> str:
    facts = {name.decode(): float(value) for name, value in table.schema.metadata.items()}
    if facts["distinct_lower"] == facts["distinct_upper"]:
        return f"Exactly {facts['distinct']:,.0f} distinct tokens."
    return (
        f"About {facts['distinct']:,.0f} distinct tokens: {facts['distinct_lower']:,.0f} to "
        f"{facts['distinct_upper']:,.0f}, with {100 * (1 - facts['alpha']):.10g}% confidence."
    )
