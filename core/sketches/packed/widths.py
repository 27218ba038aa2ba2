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
"""A token takes about this many bits, plus the logarithm of the columns for each token."""
_HARMLESS, _LITTLE_WORSE = 1.5 * DEFAULT_ERROR_RATE, 1.25


def nests(options: SketchOptions) -> bool:
    """Tell whether the table gets a width that nests. It does not if the user asked for a size,
    since that size is followed as closely as can be."""
    is_sized = options.error_rate or options.width or options.memory or (options.min_count or 1) > 1
    return bool(options.capacity) or not is_sized


def nesting_width(distinct: float, rate: float, capacity: int | None) -> int:
    """Choose a width that nests. A table cannot be widened later, so a small one is made wider than
    it needs to be, while that costs little."""
    needed = max(power_of_two(max(distinct, capacity or 0) / rate), BANDS)
    if capacity:
        return needed
    spare = math.log2(max(distinct, 1)) + _SMALL_BITS / max(distinct, 1) - _OTHER_BITS
    return max(needed, min(1 << int(min(spare, 62)), BANDS * ADDRESSES))


def capacity_flag(distinct: float) -> str:
    """Return the `--capacity` to suggest, in two figures, with room for the estimate's error."""
    step = 10 ** max(0, len(str(int(distinct))) - 2)
    return f"--capacity {math.ceil(1.03 * distinct / step) * step:,}"


@dataclass(frozen=True)
class Fold:
    """A group of tables that a merge adds into one, which has the width of the narrowest."""

    members: tuple[int, ...]
    """The numbers of the tables."""
    width: int
    cells: float

    @property
    def rate(self) -> float:
        """The chance that a token shares its cell in the sum."""
        return -math.expm1(-self.cells / self.width)


def folds(tables: Sequence[Fold], distinct: float) -> list[Fold]:
    """Group tables that nest into as few as will do. They come widest first, and have about
    `distinct` tokens in all.

    A narrow table stays apart if it would ruin the wider ones. Side by side, error rates only add.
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
