"""Adding up stored packed tables: which become one, and the cells of their sum."""

import functools
import itertools
from collections.abc import Iterable, Sequence

from sketchbound.sketches.packed.cell_order import Columns, added
from sketchbound.sketches.packed.table import Contents
from sketchbound.sketches.packed.widths import Fold, folds
from sketchbound.sketches.stored import StoredTable, by_columns


def grouped(addends: Sequence[StoredTable], distinct: float) -> list[list[StoredTable]]:
    """With a floor, each table's empty cells stand for counts of their own, so it stays alone."""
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
    """About the most that their sum can have."""
    each = [Contents.of(one.contents).cells.total for one in addends]
    return max(*each, min(sum(each), distinct))


def summed(each: Iterable[Columns]) -> Columns:
    """Like sizes are added, as in a merge sort, so that many parts take no square of the time."""
    held: list[Columns] = []
    for cells in each:
        while held and held[-1][0].size <= 2 * cells[0].size:
            cells = added(held.pop(), cells)
        held.append(cells)
    return functools.reduce(added, reversed(held))


def _width(table: StoredTable) -> int:
    return table.sketch.layout.width
