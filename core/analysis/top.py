"""The most frequent tokens: the warm-up all but surely holds them, so their counts are exact."""

import bisect
import math

import numpy as np
import pyarrow as pa

from sketchbound.answers.counted import CountedCorpus
from sketchbound.kernels.strings import take_strings
from sketchbound.settings.options import check_range


def complete_from(counted: CountedCorpus, alpha: float) -> int:
    """Return a count such that, with probability 1 - alpha or more, all tokens that reach it are
    tracked.

    With n of the corpus's N occurrences, the warm-up misses a token of count c or more with
    probability at most (1 - n / N)^c, and there are at most N / c such tokens. A merged result has
    no warm-up, so unless it tracks every token the count is above N.
    """
    if counted.complete:
        return 1
    if counted.merged:
        return counted.tokens + 1
    log_miss = math.log1p(-counted.tracked.warmup.size / counted.tokens)

    def is_safe(count: int) -> bool:
        return math.log(counted.tokens / count) + count * log_miss <= math.log(alpha)

    return bisect.bisect_left(range(counted.tokens + 1), True, 1, key=is_safe)


def top(counted: CountedCorpus, count: int, alpha: float) -> pa.Table:
    """Return the `count` most frequent tracked tokens. The metadata says which may be missing."""
    check_range("-n", count, 1, 1 << 62)
    least = max(1, np.sort(counted.counts)[-count:][0]) if counted.counts.size else 1
    rows = np.flatnonzero(counted.counts >= least)
    tokens = take_strings(counted.tracked.tokens, rows).cast(pa.string())
    table = pa.table({"token": tokens, "count": counted.counts[rows]})
    table = table.sort_by([("count", "descending"), ("token", "ascending")])[:count]
    tracked_from = complete_from(counted, alpha)
    left_out = np.sort(counted.counts)[: counted.counts.size - len(table)]
    threshold = max(tracked_from, int(left_out.max(initial=0)) + 1)
    claim = f"no token that occurs {threshold:,} times or more is missing"
    is_sample = not counted.complete and (
        not len(table) or table["count"][-1].as_py() < tracked_from
    )
    if counted.complete:
        claim = "none is missing" if threshold == 1 else claim
        statement = f"Every distinct token was counted exactly, and {claim}."
    elif counted.merged:
        statement = (
            "Counts are exact, but a merged result has only those that every part knew, so any "
            "token may be missing; 'sketchbound list' finds them all."
        )
    else:
        statement = f"Counts are exact. With {100 * (1 - alpha):.10g}% confidence, {claim}"
        statement += "; rarer ones may be." if is_sample else "."
        statement += " 'sketchbound list' gives a complete list."
    if is_sample:
        statement = f"This is a sample, and may not be the true top. {statement}"
    facts = {"alpha": repr(alpha), "complete_from": str(threshold), "is_sample": f"{is_sample:d}"}
    return table.replace_schema_metadata(facts | {"statement": statement})
