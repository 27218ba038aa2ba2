"""Choosing the matches that the report shows.

The choice among all matches is the same as that among each batch's choice. So workers keep excerpts
of only a few, and the page does not depend on how the corpus was cut.
"""

import numpy as np
import pyarrow as pa

from sketchbound.kernels.arrays import Array, Ints
from sketchbound.kernels.hashing import GOLDEN, mix_all

DRAWN, WEAKEST = 8, 4
"""How many matches of each benchmark are shown, of either kind."""


def drawn_rows(findings: pa.Table) -> Ints:
    """For some items of each benchmark, drawn by a hash of their number, the first match."""
    return _first_of_each_benchmark(findings, np.zeros(len(findings)), DRAWN)


def weakest_rows(findings: pa.Table) -> Ints:
    """The matches of each benchmark with the lowest shares, if those are below 1."""
    shares = findings["share"].to_numpy()
    rows = _first_of_each_benchmark(findings, shares, WEAKEST)
    weakest: Ints = rows[shares[rows] < 1]
    return weakest


def rows_to_show(findings: pa.Table) -> Ints:
    return np.union1d(drawn_rows(findings), weakest_rows(findings))


def _first_of_each_benchmark(findings: pa.Table, keys: Array, count: int) -> Ints:
    """The rows with the lowest keys, no two of which are of one item."""
    benchmarks, items = findings["benchmark"].to_numpy(), findings["item"].to_numpy()
    rows = np.lexsort((mix_all(items.astype(np.uint64) + GOLDEN), keys, benchmarks))
    rows = rows[np.sort(np.unique(items[rows], return_index=True)[1])]
    ranks = np.arange(rows.size) - benchmarks[rows].searchsorted(benchmarks[rows])
    first: Ints = rows[ranks < count]
    return first
