"""The most frequent tokens: the warm-up all but surely holds them, so their counts are exact."""

import math

import numpy as np
import pyarrow as pa

from sketchbound.options import check_range
from sketchbound.strings import take_strings
from sketchbound.summary import Summary


def complete_from(summary: Summary, alpha: float) -> int:
    """A count from which, with probability 1 - alpha, every token is tracked.

    The warm-up misses a token of count c with probability at most (1 - n / N)^c, and at most
    N / c tokens have that count or more.
    """
    if summary.complete:
        return 1
    log_miss = math.log1p(-summary.tracked.warmup.size / summary.tokens)
    low, high = 1, summary.tokens + 1
    while low < high:
        count = (low + high) // 2
        if math.log(summary.tokens / count) + count * log_miss <= math.log(alpha):
            high = count
        else:
            low = count + 1
    return low


def top(summary: Summary, count: int, alpha: float) -> pa.Table:
    check_range("-n", count, 1, 1 << 62)
    floor = max(1, np.sort(summary.counts)[-count:][0]) if summary.counts.size else 1
    rows = np.flatnonzero(summary.counts >= floor)
    tokens = take_strings(summary.tracked.tokens, rows).cast(pa.string())
    table = pa.table({"token": tokens, "count": summary.counts[rows]})
    table = table.sort_by([("count", "descending"), ("token", "ascending")])[:count]
    threshold = complete_from(summary, alpha)
    if summary.complete:
        statement = "Every distinct token was counted exactly, so none is missing."
    else:
        statement = (
            f"Counts are exact. With {100 * (1 - alpha):.10g}% confidence, no token that occurs "
            f"{threshold:,} times or more is missing"
        )
        short = not len(table) or table["count"][-1].as_py() < threshold
        statement += "; rarer ones may be, and a larger --warmup finds them." if short else "."
    return table.replace_schema_metadata(
        {"alpha": repr(alpha), "complete_from": str(threshold), "statement": statement}
    )
