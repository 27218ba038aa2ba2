"""Adding up stored tables that have the same columns."""

import functools
from collections.abc import Sequence

from sketchbound.sketches.layout import Layout
from sketchbound.sketches.packed.walking import CellReader, Columns, added
from sketchbound.sketches.stored import StoredTable


def summed_cells(layout: Layout, index: int, addends: Sequence[StoredTable]) -> Columns:
    """Of one stripe of `layout`."""
    wanted = layout.columns_of(index)
    each = (CellReader(addend).between(wanted.start, wanted.stop) for addend in addends)
    return functools.reduce(added, each)
