"""Adding up stored tables that have the same columns."""

from collections.abc import Sequence

import numpy as np

from sketchbound.kernels.arrays import Hashes, Ints
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.packed.storing import cell_batches
from sketchbound.sketches.stored import StoredTable, Warmup

Columns = tuple[Ints, Ints]
"""The occupied ones, ascending, and their counts."""


def packed_columns(layout: Layout, places: Hashes) -> Ints:
    slices = layout.slices_at(places)
    starts, ends = layout.edges[slices], layout.edges[slices + 1]
    return starts + (places.astype(np.uint32).astype(np.int64) * (ends - starts) >> 32)


def _added(each: Sequence[Columns]) -> Columns:
    columns, counts = map(np.concatenate, zip(*each, strict=True))
    order = np.argsort(columns, kind="stable")  # which merges runs that are already in order
    firsts = np.flatnonzero(np.diff(columns[order], prepend=-1))
    return columns[order[firsts]], np.add.reduceat(counts[order], firsts) if order.size else counts


def _put_back(layout: Layout, warmup: Warmup, floor: int) -> Columns:
    """A token that was dropped only for want of its warm-up comes back with its whole count."""
    kept = warmup.counts >= floor
    dropped = warmup.counts - warmup.left_out < floor
    counts = np.where(dropped, warmup.counts, warmup.left_out)
    return packed_columns(layout, warmup.hashes[kept]), counts[kept]


def summed_cells(layout: Layout, index: int, addends: Sequence[StoredTable], floor: int) -> Columns:
    """Of one stripe of `layout`. No addend has more stripes than that."""
    wanted, total = layout.columns_of(index), []
    for addend in addends:
        stored = addend.load(index * addend.sketch.layout.stripes // layout.stripes)
        total.append(_put_back(layout, addend.warmup.within(layout, index), floor))
        for columns, counts in cell_batches(stored):
            own = slice(*columns.searchsorted((wanted.start, wanted.stop)))
            total.append((columns[own], counts[own]))
        total = [_added(total)]
    return total[0]
