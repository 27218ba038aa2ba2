"""Adding up stored packed tables: which become one, and the cells of their sum."""

import functools
import itertools
from collections.abc import Iterable, Sequence

from sketchbound.sketches.packed.cell_order import Columns, added
from sketchbound.sketches.packed.table import Contents
from sketchbound.sketches.packed.widths import Fold, folds
from sketchbound.sketches.stored import StoredTable, by_columns


def grouped(addends: Sequence[StoredTable], distinct: float) -> list[list[StoredTable]]:
    """Sort tables into groups that can each be added into one table, the widest first.

    A table with a floor stays alone, since its empty cells stand for counts that it dropped.
    """
    floored = [[one] for one in addends if Contents.of(one.contents).floor > 1]
    whole = [one for one in addends if Contents.of(one.contents).floor == 1]
    nesting = sorted((one for one in whole if one.sketch.layout.nests), key=_width, reverse=True)
    alike = []
    for width, own in itertools.groupby(enumerate(nesting), lambda each: _width(each[1])):
        numbers, tables = zip(*own, strict=True)
        alike.append(Fold(numbers, width, cells_in(tables, distinct)))
    folded = [[nesting[at] for at in fold.members] for fold in folds(alike, distinct)]
    others = by_columns([one for one in whole if not one.sketch.layout.nests])
    return sorted([*folded, *others, *floored], key=lambda group: -min(map(_width, group)))


def cells_in(addends: Iterable[StoredTable], distinct: float) -> float:
    """Return about the most cells that the sum of some tables can have."""
    each = [Contents.of(one.contents).cells.total for one in addends]
    return max(*each, min(sum(each), distinct))


def summed(each: Iterable[Columns]) -> Columns:
    """Add up the cells of several tables. Those of like size are added first, as in a merge sort,
    so that the time does not grow with the square of their number."""
    held: list[Columns] = []
    for cells in each:
        while held and held[-1][0].size <= 2 * cells[0].size:
            cells = added(held.pop(), cells)
        held.append(cells)
    return functools.reduce(added, reversed(held))


def _width(table: StoredTable) -> int:
    return table.sketch.layout.width
