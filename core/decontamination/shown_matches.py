"""Choosing the matches that the report shows.

Choosing among all matches gives the same as choosing in each batch, and then among those choices.
So workers keep excerpts of only a few matches, and the page does not depend on how the corpus was
cut.
"""

import numpy as np
import pyarrow as pa

from sketchbound.kernels.arrays import Array, Ints
from sketchbound.kernels.hashing import GOLDEN, mix_all

DRAWN, WEAKEST = 8, 4
"""How many matches of each benchmark are shown: those drawn at random, and the weakest."""


def drawn_rows(findings: pa.Table) -> Ints:
    """Draw some items of each benchmark by a hash of their number. Return each one's first row."""
    return _first_of_each_benchmark(findings, np.zeros(len(findings)), DRAWN)


def weakest_rows(findings: pa.Table) -> Ints:
    """Return the rows of each benchmark's matches with the lowest shares, if those are below 1."""
    shares = findings["share"].to_numpy()
    rows = _first_of_each_benchmark(findings, shares, WEAKEST)
    weakest: Ints = rows[shares[rows] < 1]
    return weakest


def rows_to_show(findings: pa.Table) -> Ints:
    return np.union1d(drawn_rows(findings), weakest_rows(findings))


def _first_of_each_benchmark(findings: pa.Table, keys: Array, count: int) -> Ints:
    """Return the `count` rows of each benchmark with the lowest keys, no two of the same item."""
    benchmarks, items = findings["benchmark"].to_numpy(), findings["item"].to_numpy()
    rows = np.lexsort((mix_all(items.astype(np.uint64) + GOLDEN), keys, benchmarks))
    rows = rows[np.sort(np.unique(items[rows], return_index=True)[1])]
    ranks = np.arange(rows.size) - benchmarks[rows].searchsorted(benchmarks[rows])
    first: Ints = rows[ranks < count]
    return first
