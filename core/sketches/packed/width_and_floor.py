"""Choosing the width and the floor, by packing a simulated stripe with the corpus's counts."""

import bisect
import functools
import math
from dataclasses import dataclass, field

import numpy as np

from sketchbound.kernels.arrays import Floats, Ints
from sketchbound.kernels.hashing import GOLDEN, random_keys
from sketchbound.kernels.histogram import Frequencies
from sketchbound.settings.options import DEFAULT_ERROR_RATE, SketchOptions
from sketchbound.sketches.layout import ADDRESSES, Layout
from sketchbound.sketches.packed.coded_cells import CountCode, lay_out, memory_of
from sketchbound.sketches.packed.stripe_file import encode_cells
from sketchbound.sketches.sketch import is_repeat

_SHARE_OF_ALPHA = 2 / 3
"""The share of alpha that the rate of collisions stays below, so that no calibration's luck
lengthens every interval."""
MOST_COLUMNS = ADDRESSES // 8
"""The most columns in a slice. With more, some would be much likelier than others."""
_QUICK, _THOROUGH = 1 << 15, 1 << 21
_ABSENT_WEIGHT = 0.05  # enough to prefer, of two equal tables, the one that can say 0
_NARROWEST = 1 / 16
_WOBBLES = 24
_UNLUCKY = 8


def wanted_error_rate(options: SketchOptions, alpha: float) -> float:
    return options.error_rate or min(DEFAULT_ERROR_RATE, _SHARE_OF_ALPHA * alpha)


def power_of_two(least: float) -> int:
    """Return the smallest power of two that is at least `least`."""
    return 1 << max(0, math.ceil(least) - 1).bit_length()


def stripes_for(distinct: float, memory: int | None = None) -> int:
    """Choose the number of stripes: enough to share the work and bound its memory, and few enough
    that the files' overhead does not matter."""
    wanted = max(min(8, power_of_two(distinct / (1 << 19))), power_of_two(distinct / (1 << 21)))
    return min(wanted, power_of_two((memory >> 17) + 1)) if memory else wanted


@dataclass
class Census:
    """The counts of the addresses in some slices, which stand for all."""

    cells: Frequencies = field(default_factory=Frequencies)
    slices: frozenset[int] = frozenset()

    def absorb(self, other: "Census") -> None:
        if not is_repeat(self.slices, other.slices):
            self.cells, self.slices = self.cells + other.cells, self.slices | other.slices


@dataclass(frozen=True)
class Shape:
    """A table's floor, below which counts are dropped, and its number of columns."""

    floor: int
    width: int


class TableSizer:
    """Chooses a table's floor and width, and predicts its size, from a census."""

    def __init__(self, census: Census, layout: Layout, alpha: float) -> None:
        self._scale = layout.slices // len(census.slices)
        self._cells, self._layout, self._alpha = census.cells * self._scale, layout, alpha

    def for_rate(self, floor: int, rate: float) -> Shape:
        """Return the narrowest shape, of a coarse grid, in which at most `rate` of all tokens
        collide."""
        kept, slices = self._cells.at_least(floor).total, self._layout.slices
        if floor > 1:
            rate = max(rate - self._cells.total / (slices * ADDRESSES), rate / 2)
        columns = max(1, math.ceil(kept / rate / slices))
        step = 1 << max(0, columns.bit_length() - 7)
        return Shape(floor, slices * min(-(-columns // step) * step, MOST_COLUMNS))

    def size(self, shape: Shape, most: int = _THOROUGH) -> int:
        """The memory limit under which the table will all but surely fit, loaded and on disk."""
        columns, counts, share = self._simulate(shape, most)
        stripes, cells = self._layout.stripes, Frequencies.of(counts)
        # Parquet numbers the counts as they first appear, and the numbers that the commonest get
        # change the size by several percent. Assume that they get unlucky ones.
        unlucky, commonest = counts.copy(), np.argsort(-cells.times, kind="stable")[:_UNLUCKY]
        unlucky[: commonest.size] = cells.values[commonest[::-1]]
        empty = len(encode_cells(columns[:1], counts[:1]))
        stored = stripes * (empty + (len(encode_cells(columns, unlucky)) - empty) / share)
        code = CountCode.for_cells(cells)
        each = (0, shape.width / stripes, cells.total / share, code.extra_bits(cells) / share)
        loaded = memory_of(lay_out(code, *(np.full(stripes, math.ceil(one)) for one in each)))
        seen = max(1, self._cells.at_least(shape.floor).total // self._scale)
        doubt = 1.5 / math.sqrt(max(1, counts.size)) + (
            3 / math.sqrt(seen) if self._scale > 1 else 0
        )
        return math.ceil(max(stored, loaded) * (1.002 + min(doubt, 0.2)))

    def lengths(self, shape: Shape) -> tuple[float, float]:
        """The mean length of `robust` intervals, for the distinct tokens and for absent ones."""
        _, counts, share = self._simulate(shape, _QUICK)
        if not counts.size:
            return shape.floor, shape.floor
        columns = shape.width / self._layout.stripes * share
        kept = self._cells.at_least(shape.floor).total
        wrong = int(_SHARE_OF_ALPHA * self._alpha * columns)
        safe = shape.width >= self._safe(shape.floor).width or wrong >= counts.size
        found = np.minimum(counts, 0 if safe else np.sort(counts)[-1 - wrong]).mean() + 1
        absent = shape.floor + (found - shape.floor) * min(1, counts.size / columns)
        return float(absent + (found - absent) * kept / self._cells.total), float(absent)

    def within(self, memory: int, rate: float, floor: int | None) -> Shape:
        """The shape with the shortest intervals that fits, and is no wider than `rate` needs."""
        shape = self.for_rate(floor or 1, rate)
        if 1.15 * self.size(shape, _QUICK) <= memory or self.size(shape) <= memory:
            return shape
        return self._search(memory, rate, floor)

    def size_for_length(self, length: float) -> int:
        """Return the bytes that give intervals of this mean length. Sizes wobble from one floor to
        the next, so some higher floors must fit too."""
        floors = self._floors()
        at = bisect.bisect_right(floors, length, key=lambda one: self.lengths(self._safe(one))[0])
        higher = floors[max(0, at - 1) :]
        tried = np.unique(np.geomspace(1, len(higher), _WOBBLES).astype(int)) - 1
        return max(self.size(self._safe(higher[step])) for step in tried.tolist())

    def _safe(self, floor: int) -> Shape:
        """Return the narrowest shape with this floor whose collisions stay well below alpha."""
        return self.for_rate(floor, _SHARE_OF_ALPHA * self._alpha)

    def _floors(self) -> list[int]:
        """Return the floors worth trying: each drops more tokens than the one before."""
        return [1, *(self._cells.values + 1).tolist()]

    def _search(self, memory: int, rate: float, floor: int | None) -> Shape:
        @functools.cache
        def correction(floor: int) -> float:
            """Return how a whole stripe's size differs from a small simulated stripe's."""
            return self.size(self._safe(floor)) / self.size(self._safe(floor), _QUICK)

        def fits(shape: Shape) -> bool:
            return round(self.size(shape, _QUICK) * correction(shape.floor)) <= memory

        def widest(floor: int) -> Shape:
            slices, most = self._layout.slices, self.for_rate(floor, rate).width
            least = max(slices, min(most, _NARROWEST * self._cells.at_least(floor).total))
            safe = min(most, self._safe(floor).width)
            if fits(Shape(floor, safe)):
                least = safe
            elif not fits(Shape(floor, slices * int(least // slices))):
                least = slices
            steps = np.geomspace(most // slices, least // slices, 256).round().astype(int).tolist()
            shapes = [Shape(floor, slices * columns) for columns in steps]
            at = bisect.bisect_left(shapes[:-1], True, key=fits)
            checked = (shape for shape in shapes[at:-1:4] if self.size(shape) <= memory)
            return next(checked, shapes[-1])

        if floor is not None:
            return widest(floor)
        floors = self._floors()
        at = bisect.bisect_left(floors[:-1], True, key=lambda one: fits(self._safe(one)))
        weights = (1 - _ABSENT_WEIGHT, _ABSENT_WEIGHT)
        rivals = map(widest, dict.fromkeys((floors[at], floors[max(0, at - 1)], 1)))
        return min(rivals, key=lambda shape: float(np.dot(self.lengths(shape), weights)))

    def _simulate(self, shape: Shape, most: int) -> tuple[Ints, Ints, float]:
        """Simulate at most `most` cells. Return their columns, their counts, and the share of a
        stripe that they make up."""
        kept, stripes = self._cells.at_least(shape.floor), self._layout.stripes
        size = min(-(-kept.total // stripes), most)
        share = size * stripes / kept.total if size else 1.0
        fractions, order = _random_cells(size)
        columns = (fractions * (shape.width / stripes * share)).astype(np.int64)
        firsts = np.flatnonzero(np.diff(columns, prepend=-1))
        counts = kept.spread(size)[order]
        return columns[firsts], np.add.reduceat(counts, firsts) if size else counts, share


@functools.lru_cache(2)
def _random_cells(size: int) -> tuple[Floats, Ints]:
    """Return ascending fractions between 0 and 1, and a permutation. Both look random, and are the
    same on every machine."""
    keys = random_keys(GOLDEN, size)
    order = np.argsort(keys)
    return keys[order] / 2.0**64, order
