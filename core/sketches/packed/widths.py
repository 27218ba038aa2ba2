"""The widths of the tables that nest, and which of them a merge folds into one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sketchbound.settings.options import DEFAULT_ERROR_RATE, SketchOptions
from sketchbound.sketches.layout import ADDRESSES, BANDS
from sketchbound.sketches.packed.width_and_floor import power_of_two

WIDEST = 1 << 50
_SMALL_BITS = 8 << 23
_OTHER_BITS = 5
"""A token takes about so many, and the logarithm of the columns that there are for each."""
_HARMLESS, _LITTLE_WORSE = 1.5 * DEFAULT_ERROR_RATE, 1.25


def nests(options: SketchOptions) -> bool:
    """Any other size is followed as closely as can be, which leaves no width in common."""
    is_sized = options.error_rate or options.width or options.memory or (options.min_count or 1) > 1
    return bool(options.capacity) or not is_sized


def nesting_width(distinct: float, rate: float, capacity: int | None) -> int:
    """A table cannot be widened later, so a small one keeps the room that costs little."""
    needed = max(power_of_two(max(distinct, capacity or 0) / rate), BANDS)
    if capacity:
        return needed
    spare = math.log2(max(distinct, 1)) + _SMALL_BITS / max(distinct, 1) - _OTHER_BITS
    return max(needed, min(1 << int(min(spare, 62)), BANDS * ADDRESSES))


def capacity_flag(distinct: float) -> str:
    """With room for the estimate's error, in two figures."""
    step = 10 ** max(0, len(str(int(distinct))) - 2)
    return f"--capacity {math.ceil(1.03 * distinct / step) * step:,}"


@dataclass(frozen=True)
class Fold:
    """Some tables, by their numbers, as one of the narrowest's width."""

    members: tuple[int, ...]
    width: int
    cells: float

    @property
    def rate(self) -> float:
        return -math.expm1(-self.cells / self.width)


def folds(tables: Sequence[Fold], distinct: float) -> list[Fold]:
    """Of tables that nest, the widest first, which have about so many `distinct` tokens in all.

    A narrow table stays apart if it would ruin the wider ones: side by side, the rates only add.
    """
    found: list[Fold] = []
    for own in tables:
        if found:
            wider = found[-1]
            cells = min(wider.cells + own.cells, distinct)
            both = Fold(wider.members + own.members, own.width, cells)
            if both.rate <= max(_HARMLESS, _LITTLE_WORSE * (wider.rate + own.rate)):
                own = both
                found.pop()
        found.append(own)
    return found
