"""The walk, which holds each cell of one side, the *asker*, against the other side's table.

A column stands for a range of the hashes in its band. Two tables' ranges need not line up, so an
asker's cell is given the sum of all the other's cells that it overlaps. A shared token is then
always found. A token that is not shared may be found by chance, and the walk measures that chance.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from sketchbound.kernels.arrays import Buffer, Ints, Workspace
from sketchbound.kernels.histogram import Frequencies
from sketchbound.kernels.jit import kernel
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.packed.cell_order import CellReader
from sketchbound.sketches.sketch import is_repeat

GRID = 512
"""Counts below this are tallied in a dense array. Higher counts are listed as pairs."""
_SUMS = Buffer(np.int64)
_BEYOND = Buffer(np.int64)
_LOWS = Buffer(np.int64)
_HIGHS = Buffer(np.int64)


@dataclass(frozen=True)
class Pairs:
    """How often each pair of counts occurs."""

    counts: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    """A row for each pair: the asker's count, and the sum that it finds in the other table."""
    times: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __add__(self, other: "Pairs") -> "Pairs":
        """Return the pairs of both tallies, sorted, with each pair once."""
        counts, times = np.vstack((self.counts, other.counts)), np.append(self.times, other.times)
        order = np.lexsort(counts.T[::-1])
        firsts = np.flatnonzero(np.diff(counts[order], axis=0, prepend=-1).any(axis=1))
        totals = np.add.reduceat(times[order], firsts) if times.size else times
        return Pairs(counts[order[firsts]], totals)

    def of_first(self) -> Frequencies:
        """Return how often each first count occurs, whatever the second count is."""
        values, firsts = np.unique(self.counts[:, 0], return_index=True)
        return Frequencies(values, np.add.reduceat(self.times, firsts))


@dataclass
class Overlap:
    """The tallies from walking some ranges of the asker's columns."""

    ranges: frozenset[int]
    """The numbers of the tasks that walked them, so that a repeated task is counted once."""
    pairs: Pairs
    """The count of each occupied cell, paired with the sum that it finds in the other table."""
    found: Ints
    """How many columns, occupied or not, find a sum of 1, of 2, and so on. The last entry holds all
    sums from `GRID` up."""

    def absorb(self, other: "Overlap") -> None:
        if not is_repeat(self.ranges, other.ranges):
            self.ranges |= other.ranges
            self.pairs, self.found = self.pairs + other.pairs, self.found + other.found


class Walk:
    """One task's part of the walk. The asker must have at least as many bands as the other
    table."""

    def __init__(self, asker: Layout, other: CellReader) -> None:
        self._bands, self._their_bands = asker.band_edges, other.layout.band_edges
        self._other, self._space = other, Workspace()
        self._grid, self._found = np.zeros((GRID, GRID), np.int64), np.zeros(GRID + 1, np.int64)
        self._beyond = Pairs()

    def add(self, start: int, stop: int, columns: Ints, counts: Ints) -> None:
        """Walk the asker's columns from `start` up to `stop`. `columns` lists the occupied columns
        of that range in order, and `counts` has their counts."""
        while start < stop:
            band = int(self._bands.searchsorted(start, "right")) - 1
            end = min(stop, int(self._bands[band + 1]))
            own = slice(*columns.searchsorted((start, end)))
            self._add_in_band(band, start, end, columns[own], counts[own])
            start = end

    def _add_in_band(self, band: int, start: int, stop: int, columns: Ints, counts: Ints) -> None:
        first, end = self._bands[band : band + 2].tolist()
        band %= self._their_bands.size - 1
        their_first, their_end = self._their_bands[band : band + 2].tolist()
        size, their_size = end - first, their_end - their_first
        low, high = (start - first) * their_size // size, -((first - stop) * their_size // size)
        theirs, their_counts = self._other.between(their_first + low, their_first + high)

        lows, highs = self._space.get(_LOWS, theirs.size), self._space.get(_HIGHS, theirs.size)
        offset = (low * size - (start - first) * their_size) / their_size
        _project(theirs, their_first + low, size / their_size, offset, start, stop, lows, highs)
        _tally_columns(lows, highs, their_counts, self._found)
        sums = self._space.get(_SUMS, columns.size)
        _sum_overlapping(columns, lows, highs, their_counts, sums)
        rows = self._space.get(_BEYOND, columns.size)
        if (rows := rows[: _tally_pairs(counts, sums, self._grid, rows)]).size:
            self._beyond += Pairs(np.column_stack((counts[rows], sums[rows])), np.ones_like(rows))

    def result(self, number: int) -> Overlap:
        """Return the tallies so far, as those of the task with this `number`."""
        pairs = Pairs(np.argwhere(self._grid), self._grid[self._grid > 0]) + self._beyond
        return Overlap(frozenset([number]), pairs, self._found[1:])


@kernel
def _project(
    columns: Ints, origin: int, ratio: float, offset: float, start: int, stop: int,
    lows: Ints, highs: Ints,
) -> None:  # fmt: skip
    """Map the other table's `columns` onto the asker's columns.

    Fill `lows` and `highs` with the first and last asker's column that each overlaps, kept from
    `start` to below `stop`. The other's column `origin` begins `offset` columns after `start`, and
    each of its columns is as wide as `ratio` of the asker's.
    """
    last = stop - start - 1
    for i in range(columns.size):
        at = columns[i] - origin
        lows[i] = start + min(max(math.floor(offset + at * ratio), 0), last)
        highs[i] = start + min(max(math.ceil(offset + (at + 1) * ratio) - 1, 0), last)


@kernel
def _tally_columns(lows: Ints, highs: Ints, counts: Ints, found: Ints) -> None:
    """Add to `found[s]` the number of the asker's columns that find the sum s in the other table.

    The other's cells have these `counts`, and each spans the asker's columns from `lows` to
    `highs`. Only the first and last column of a span can lie in another span too. `found[0]` means
    nothing.
    """
    column, total = -1, 0
    for i in range(counts.size):
        if lows[i] != column:
            found[np.uint64(min(total, GRID))] += 1
            total = 0
        total += counts[i]
        if highs[i] > lows[i]:
            found[np.uint64(min(total, GRID))] += 1
            total = counts[i]
            found[np.uint64(min(total, GRID))] += highs[i] - lows[i] - 1
        column = highs[i]
    found[min(total, GRID)] += 1


@kernel
def _sum_overlapping(columns: Ints, lows: Ints, highs: Ints, counts: Ints, sums: Ints) -> None:
    """Fill `sums` with the total of the `counts` whose span, from `lows` to `highs`, covers each of
    the asker's `columns`.

    The two sorted lists are merged. Which list advances next is unpredictable, so it is computed
    and not branched on.
    """
    sums[:] = 0
    own = other = 0
    while own < columns.size and other < counts.size:
        i, j = np.uint64(own), np.uint64(other)
        sums[i] += counts[j] * ((lows[j] <= columns[i]) & (columns[i] <= highs[j]))
        is_passed = highs[j] <= columns[i]
        own, other = own + 1 - is_passed, other + is_passed


@kernel
def _tally_pairs(counts: Ints, sums: Ints, grid: Ints, beyond: Ints) -> int:
    """Tally each pair of a count and a sum in `grid`. List the rows of the pairs that are too large
    for the grid in `beyond`, and return how many there are."""
    size = 0
    for i in range(counts.size):
        if max(counts[i], sums[i]) < GRID:
            grid[np.uint64(counts[i]), np.uint64(sums[i])] += 1
        else:
            beyond[size] = i
            size += 1
    return size
