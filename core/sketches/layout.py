"""The layout of a table, which says where a token's counters are.

The table has `depth` rows of `width` columns. The columns are cut into *slices*: independent
sketches, each small enough for a processor's cache. Consecutive slices form a *stripe*, the unit
that is merged, updated by one worker, and stored as one file.

A token's *locator* is its hash as the table reads it, which is usually the hash itself. Bits 32 and
up choose the slice; the low 32 bits, its *address*, choose one column of that slice for each row.

The packed sketch's columns rise with the address, so a *band*, the hashes that agree in their
slice's bits, is cut into equal ranges. Two tables line up band by band. Those that *nest* have
`BANDS` bands and a power of two of columns, so a wider one folds onto a narrower by adding
neighbours.
"""

import functools
from dataclasses import dataclass

import numpy as np

from sketchbound.kernels.arrays import Hashes, Ints
from sketchbound.kernels.hashing import GOLDEN, mix
from sketchbound.kernels.jit import inline, kernel

BANDS = 256
ADDRESSES = 1 << 32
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
    nested: bool = False
    """Whether the table has more slices than `BANDS`, and cuts each band into several. Otherwise
    each slice is a band, and more slices would take other bits of the hash than more columns do."""

    @classmethod
    def choose(cls, depth: int, width: int, column_bytes: int) -> "Layout":
        """Cut a table into slices and stripes, given the bytes that one column takes."""
        slices = 1
        while width > slices * _MAX_COLUMNS or (
            slices < _USUAL_SLICES and width >= 2 * slices * _MIN_COLUMNS
        ):
            slices *= 2
        stripes = min(slices, _MIN_STRIPES)
        while stripes < slices and width * column_bytes > stripes * _STRIPE_BYTES:
            stripes *= 2
        return cls(depth, width, slices, stripes)

    @classmethod
    def nesting(cls, width: int, slices: int, stripes: int) -> "Layout":
        """Return a layout of one row that nests. Each argument is a power of two, and the number of
        slices is raised as far as is needed."""
        slices = max(min(slices, width), BANDS, width // ADDRESSES)
        return cls(1, max(width, BANDS), slices, min(stripes, slices), nested=slices > BANDS)

    @property
    def nests(self) -> bool:
        """Whether the table can be folded onto a narrower one that nests."""
        return self.bands == BANDS and self.width.bit_count() == 1

    def beside(self, other: "Layout") -> "Layout":
        """Return the layout that this one must be folded onto to be compared with `other`, so that
        the columns of both are ranges of the same bits of the hash. It is usually this layout."""
        if self.nested and not other.nests and self.width > BANDS * ADDRESSES:
            return Layout.nesting(BANDS * ADDRESSES, self.slices, self.stripes)
        return self

    @functools.cached_property
    def edges(self) -> Ints:
        """The first column of each slice, then the width."""
        each, more = divmod(self.width, self.slices)
        slices = np.arange(self.slices + 1, dtype=np.int64)
        return slices * each + slices * more // self.slices

    @property
    def bands(self) -> int:
        return BANDS if self.nested else self.slices

    @property
    def band_edges(self) -> Ints:
        """The first column of each band, then the width."""
        return self.edges[:: self.slices // self.bands]

    @property
    def extra_bits(self) -> int:
        """The number of hash bits that a nested layout takes beyond those of band and address."""
        return (self.slices // self.bands).bit_length() - 1

    def locators(self, hashes: Hashes) -> Hashes:
        """Return each hash's locator, which differs from the hash only in a nested layout."""
        if not self.nested:
            return hashes
        locators = hashes.copy()
        nest(locators, self.extra_bits)
        return locators

    @property
    def slices_per_stripe(self) -> int:
        return self.slices // self.stripes

    def slices_of(self, stripe: int) -> range:
        return range(stripe * self.slices_per_stripe, (stripe + 1) * self.slices_per_stripe)

    def columns_of(self, stripe: int) -> slice:
        slices = self.slices_of(stripe)
        return slice(int(self.edges[slices.start]), int(self.edges[slices.stop]))

    def slices_at(self, locators: Hashes) -> Ints:
        return (locators >> np.uint64(32)).astype(np.int64) & (self.slices - 1)

    def stripes_at(self, locators: Hashes) -> Ints:
        return self.slices_at(locators) // self.slices_per_stripe


@kernel
def nest(hashes: Hashes, extra_bits: int) -> None:
    """Turn `hashes` into the locators of a nested layout, in place.

    A locator is the hash's 40 bits of band and address, followed by its `extra_bits` highest bits.
    """
    for i in range(hashes.size):
        turned = hashes[i] << np.uint64(24) | hashes[i] >> np.uint64(40)
        hashes[i] = turned >> np.uint64(24 - extra_bits)


@inline
def slice_at(locator: np.uint64, slices: int) -> np.uint64:
    """Return the slice that a locator lies in. `slices` is a power of two."""
    return (locator >> np.uint64(32)) & np.uint64(slices - 1)


@inline
def first_row(address: np.uint64) -> np.uint64:
    """Return the random state from which row 0 takes an address's column and sign."""
    return mix((np.uint64(address) & np.uint64(0xFFFFFFFF)) + GOLDEN)


@inline
def next_row(state: np.uint64) -> np.uint64:
    """Return the next row's random state."""
    return state * _NEXT_ROW


@inline
def column(state: np.uint64, start: int, columns: int) -> np.uint64:
    """Return the column that a row's state picks, among the `columns` from `start`."""
    return np.uint64(start) + ((state >> np.uint64(32)) * np.uint64(columns) >> np.uint64(32))


@inline
def sign(state: np.uint64) -> np.int64:
    """Return the count sketch's sign for a row's state: 1 or -1."""
    return np.int64(state >> np.uint64(30) & np.uint64(2)) - 1


@inline
def column_at(address: np.uint64, start: int, columns: int) -> int:
    """Return an address's column in the packed sketch, among the `columns` from `start`. The column
    rises with the address."""
    return np.int64(column(np.uint64(address) << np.uint64(32), start, columns))  # type: ignore[return-value]
