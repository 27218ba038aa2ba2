"""A stored table's cells in order, a stripe at a time: how two tables are compared or added."""

from collections.abc import Iterator

import numpy as np

from sketchbound.kernels.arrays import Hashes, Ints
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.packed.stripe_file import cell_batches
from sketchbound.sketches.packed.stripe_totals import Cells
from sketchbound.sketches.stored import StoredTable, Warmup

Columns = tuple[Ints, Ints]
"""A table's occupied columns, ascending, and their counts."""
NO_CELLS: Columns = (np.zeros(0, np.int64), np.zeros(0, np.int64))


def packed_columns(layout: Layout, locators: Hashes) -> Ints:
    """Return the column of a packed table that each locator falls in."""
    slices = layout.slices_at(locators)
    starts, sizes = layout.edges[slices], np.diff(layout.edges)[slices].astype(np.uint64)
    return starts + (locators.astype(np.uint32) * sizes >> np.uint64(32)).astype(np.int64)


def added(first: Columns, second: Columns) -> Columns:
    """Return the sum of two sets of cells. A column may stand more than once in either."""
    total = Cells(*first).plus(*second)
    return total.addresses, total.counts


def _put_back(layout: Layout, warmup: Warmup, floor: int) -> Columns:
    """Return the cells that restore the warm-up to a table. A token that fell below the floor only
    for want of its warm-up comes back with its whole count."""
    kept = warmup.counts >= floor
    dropped = warmup.counts - warmup.left_out < floor
    counts = np.where(dropped, warmup.counts, warmup.left_out)[kept]
    columns = packed_columns(layout, layout.locators(warmup.hashes[kept]))
    order = np.argsort(columns)
    return columns[order], counts[order]


def _within(cells: Columns, start: int, stop: int) -> Columns:
    own = slice(*cells[0].searchsorted((start, stop)))
    return cells[0][own], cells[1][own]


class CellReader:
    """Reads ranges of a stored table's cells, with the warm-up put back.

    It reads on from where it last was, and holds one stripe's file, so each thread needs a shallow
    copy of an unused reader.
    """

    def __init__(self, table: StoredTable, onto: Layout | None = None, readers: int = 1) -> None:
        """Prepare to give cells as columns of `onto`, a layout that is the table's own or folds
        from it. `readers` is how many tables are read side by side."""
        self._stored, self._load, self._readers = table.sketch.layout, table.load, readers
        self.layout = onto or self._stored
        self._shift = (self._stored.width // self.layout.width).bit_length() - 1
        self._warmup = _put_back(self.layout, table.warmup, int(table.contents["floor"][0]))
        self._batches: Iterator[tuple[Columns, int]] = iter(())
        self._held, self._start, self._stop = NO_CELLS, 0, 0

    def between(self, start: int, stop: int) -> Columns:
        """Return the cells of the columns from `start` up to `stop`."""
        columns, counts = self._stored_cells(start << self._shift, stop << self._shift)
        columns >>= self._shift
        return added((columns, counts), _within(self._warmup, start, stop))

    def _stored_cells(self, start: int, stop: int) -> Columns:
        layout = self._stored
        stripe = (int(layout.edges.searchsorted(start, "right")) - 1) // layout.slices_per_stripe
        if start < self._start or self._stop <= layout.columns_of(stripe).start:
            self._batches, self._held = self._from_stripe(stripe), NO_CELLS
            self._stop = 0
        each = [_within(self._held, start, layout.width)]
        while self._stop < stop:
            cells, self._stop = next(self._batches)
            each.append(_within(cells, start, layout.width))
        columns, counts = map(np.concatenate, zip(*each, strict=True))
        last = int(columns.searchsorted(stop - 1))  # the next range may share a column with this
        self._held, self._start = (columns[last:].copy(), counts[last:].copy()), stop - 1
        return _within((columns, counts), start, stop)

    def _from_stripe(self, first: int) -> Iterator[tuple[Columns, int]]:
        """Yield batches of cells from stripe `first` on, each with the column before which all
        cells have now been given."""
        for stripe in range(first, self._stored.stripes):
            for cells in cell_batches(self._load(stripe), self._readers):
                yield cells, int(cells[0][-1]) + 1
            yield NO_CELLS, self._stored.columns_of(stripe).stop
