"""Where a token's counters are.

The table has `depth` rows of `width` columns. The columns are cut into *slices*: independent
sketches, each small enough for a processor's cache. Runs of slices form *stripes*, the unit that
is merged, updated by one worker, and stored as one file.

A token's *place* is its hash. Bits 32 and up choose the slice; the low 32 bits, its *address*,
choose one column of that slice for each row.
"""

import functools
from dataclasses import dataclass

import numpy as np

from sketchbound.kernels.arrays import Hashes, Ints
from sketchbound.kernels.hashing import GOLDEN, mix
from sketchbound.kernels.jit import inline

_MIN_COLUMNS = 1 << 12  # below this, slices' loads differ enough to lengthen intervals
_MAX_COLUMNS = 1 << 20  # above this, 32 bits of address are too few
_USUAL_SLICES = 256
_MIN_STRIPES = 8
_STRIPE_BYTES = 1 << 23
_NEXT_ROW = np.uint64(0xD1342543DE82EF95)


@dataclass(frozen=True)
class Layout:
    depth: int
    width: int
    slices: int
    stripes: int

    @classmethod
    def choose(cls, depth: int, width: int, column_bytes: int) -> "Layout":
        slices = 1
        while width > slices * _MAX_COLUMNS or (
            slices < _USUAL_SLICES and width >= 2 * slices * _MIN_COLUMNS
        ):
            slices *= 2
        stripes = min(slices, _MIN_STRIPES)
        while stripes < slices and width * column_bytes > stripes * _STRIPE_BYTES:
            stripes *= 2
        return cls(depth, width, slices, stripes)

    @functools.cached_property
    def edges(self) -> Ints:
        """The first column of each slice, then the width."""
        return np.arange(self.slices + 1, dtype=np.int64) * self.width // self.slices

    @property
    def slices_per_stripe(self) -> int:
        return self.slices // self.stripes

    def slices_of(self, stripe: int) -> range:
        return range(stripe * self.slices_per_stripe, (stripe + 1) * self.slices_per_stripe)

    def columns_of(self, stripe: int) -> slice:
        slices = self.slices_of(stripe)
        return slice(int(self.edges[slices.start]), int(self.edges[slices.stop]))

    def slices_at(self, places: Hashes) -> Ints:
        return (places >> np.uint64(32)).astype(np.int64) & (self.slices - 1)

    def stripes_at(self, places: Hashes) -> Ints:
        return self.slices_at(places) // self.slices_per_stripe


@inline
def slice_at(place: np.uint64, slices: int) -> np.uint64:
    return (place >> np.uint64(32)) & np.uint64(slices - 1)


@inline
def first_row(address: np.uint64) -> np.uint64:
    """The state from which row 0 takes its column and sign."""
    return mix((np.uint64(address) & np.uint64(0xFFFFFFFF)) + GOLDEN)


@inline
def next_row(state: np.uint64) -> np.uint64:
    return state * _NEXT_ROW


@inline
def column(state: np.uint64, start: int, columns: int) -> np.uint64:
    return np.uint64(start) + ((state >> np.uint64(32)) * np.uint64(columns) >> np.uint64(32))


@inline
def sign(state: np.uint64) -> np.int64:
    return np.int64(state >> np.uint64(30) & np.uint64(2)) - 1


@inline
def column_at(address: np.uint64, start: int, columns: int) -> int:
    """The packed sketch's column, which rises with the address."""
    return np.int64(column(np.uint64(address) << np.uint64(32), start, columns))  # type: ignore[return-value]
