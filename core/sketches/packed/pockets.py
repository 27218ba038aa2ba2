"""The packed table as pockets, in which a lookup reads one cache line.

Each slice's columns are cut into *buckets* of at most 256 columns, and 74 buckets in a row make a
*pocket* of 64 bytes. It has 48 slots for its cells, in order, of which about 37 are used:

    48 bytes   each cell's *tag*: the lowest byte of its column
    121 bits   a bitmap, in which the cell of slot i and bucket b sets bit i + b
    7 bits     0, or 74 less the first bucket that has a cell for which no slot was left

A tag and a bucket name one column, so no answer is a guess. Where a table is so empty that a bucket
must cover more columns, the lowest bits of each are cut off first, and kept in an array beside the
pockets. Counts lie in another. A cell that has no slot, or too large a count for its field, is
listed with the *exceptions*. docs/index.md has the details.
"""

from typing import NamedTuple

import numpy as np

from sketchbound.kernels.arrays import Bytes, Flags, Hashes, Ints
from sketchbound.kernels.bits import get_bits
from sketchbound.kernels.hashindex import flagged
from sketchbound.kernels.intrinsics import (
    LANES,
    bytes_equal,
    leading_zeros,
    load64,
    ones,
    prefetch,
    trailing_zeros,
)
from sketchbound.kernels.jit import inline, kernel
from sketchbound.sketches.layout import column_at, slice_at

POCKET_BYTES, SLOTS, BUCKETS = 64, 48, 74
SPILL_SHIFT = np.uint64(57)
"""The bit of a pocket's last word at which its last 7 bits start."""
_BLOCK, _AHEAD = 4096, 128
_ANY_SLOT = 1 << 62
_ALL_SLOTS = (1 << SLOTS) - 1
_ABSENT, _EXCEPTION, _UNSETTLED = -1, -2, -3


class PocketShape(NamedTuple):
    """The numbers that say where a table's cells go. They follow from the layout and the histogram
    of counts."""

    per_slice: int
    """The number of pockets in a slice."""
    scale: int
    """The buckets for each column, times 2^32, once the `low_bits` are cut off."""
    low_bits: int
    count_bits: int
    """The size of a count's field; 0 if counts are not kept."""
    least_count: int
    """The table's smallest count. A field holds its count less this, or else all ones."""
    group_bits: int
    """How many low bits are cut off an exception's column to give its group."""


class Pockets(NamedTuple):
    """A whole table, in read-only arrays. Each array of fields has two words to spare."""

    shape: PocketShape
    edges: Ints
    """Each slice's first column, and then the width."""
    pockets: Bytes
    lows: Hashes
    counts: Hashes
    exceptions: Ints
    """Pairs of a column and its count, by ascending column."""
    groups: Ints
    """Each group's first exception, and one last end."""

    def bytes_read(self, with_counts: bool) -> int:
        """Return the size of the arrays that `read` looks into, or without counts, `finds`."""
        arrays = (self.pockets, self.lows, self.exceptions, self.groups)
        return sum(array.nbytes for array in arrays) + (self.counts.nbytes if with_counts else 0)

    def finds(self, locators: Hashes, found: Flags) -> None:
        """Set `found` to whether each locator's cell is occupied. No count is read."""
        _find_all(self, locators, found)

    def read(self, locators: Hashes, counts: Ints) -> None:
        """Set `counts` to what each locator's cell holds."""
        assert self.shape.count_bits
        _read_all(self, locators, counts)


@inline
def locate(shape: PocketShape, column: int) -> tuple[np.uint32, np.uint32, np.uint8]:
    """A column's pocket, bucket and tag. Columns and pockets count from their slice's first."""
    kept = np.uint64(column) >> np.uint64(shape.low_bits)
    bucket = np.uint32(kept * np.uint64(shape.scale) >> np.uint64(32))
    pocket = np.uint32(bucket // np.uint32(BUCKETS))
    return pocket, np.uint32(bucket - pocket * np.uint32(BUCKETS)), np.uint8(kept)


@kernel
def _find_all(table: Pockets, locators: Hashes, found: Flags) -> None:
    """Set `found` to whether each locator's cell is occupied."""
    slots = np.empty(_BLOCK, np.int64)
    for first in range(0, locators.size, _BLOCK):
        block, own = locators[first : first + _BLOCK], found[first : first + _BLOCK]
        _find_slots(table, block, slots)
        for i in range(block.size):
            own[i] = slots[i] >= 0
        rows = _rows_between(slots[: block.size], _EXCEPTION, _EXCEPTION)
        _read_exceptions(table, block, rows, slots)
        for row in rows:
            own[row] = slots[row] > 0


@kernel
def _read_all(table: Pockets, locators: Hashes, counts: Ints) -> None:
    """Set `counts` to what each locator's cell holds, or to 0 where it is empty."""
    slots, size = np.empty(_BLOCK, np.int64), table.shape.count_bits
    for first in range(0, locators.size, _BLOCK):
        block, own = locators[first : first + _BLOCK], counts[first : first + _BLOCK]
        _find_slots(table, block, slots)
        rows = _rows_between(slots[: block.size], 0, _ANY_SLOT)
        for j in range(rows.size + _AHEAD):
            if j < rows.size:
                word = slots[np.uint64(rows[j])] * size >> 6
                prefetch(table.counts, word)
                prefetch(table.counts, word + 1)  # a field is read with the bytes after it
            if j >= _AHEAD:
                row = np.uint64(rows[np.uint64(j - _AHEAD)])
                own[row] = get_bits(table.counts, slots[row] * size, size)
        for i in range(block.size):
            count = _EXCEPTION if own[i] == (1 << size) - 1 else own[i] + table.shape.least_count
            own[i] = count if slots[i] >= 0 else (0 if slots[i] == _ABSENT else _EXCEPTION)
        _read_exceptions(table, block, _rows_between(own, _EXCEPTION, _EXCEPTION), own)


@kernel
def _find_slots(table: Pockets, locators: Hashes, slots: Ints) -> None:
    """Set `slots` to each locator's slot, counted through the whole table; or to _ABSENT or
    _EXCEPTION.

    The loop that waits for memory does little else, and the two around it vectorise. They try only
    the last slot with the right tag. The few locators that stay unsettled get a second look.
    """
    shape, pockets, size = table.shape, table.pockets, locators.size
    starts, tagged = np.zeros(size + _AHEAD, np.int64), np.empty(size, np.int64)
    buckets, tags = np.empty(size, np.uint8), np.empty(size, np.uint8)
    fronts, backs = np.empty(size, np.uint64), np.empty(size, np.uint64)
    slices, width = table.edges.size - 1, table.edges[-1]
    each, more = width // slices, width % slices
    for i in range(size):
        own = np.int64(slice_at(locators[i], slices))
        columns = each + ((own * more & slices - 1) + more >= slices)  # as `edges` has it
        pocket, buckets[i], tags[i] = locate(shape, column_at(locators[i], 0, columns))
        starts[i] = (own * shape.per_slice + pocket) * POCKET_BYTES
    for i in range(min(_AHEAD, size)):
        prefetch(pockets, starts[i])
    for i in range(size):
        start = starts[i]
        prefetch(pockets, starts[i + _AHEAD])
        tagged[i] = bytes_equal(pockets, start, tags[i])
        fronts[i], backs[i] = load64(pockets, start + SLOTS), load64(pockets, start + SLOTS + 8)
    for i in range(size):
        own = tagged[i] & _ALL_SLOTS
        last = 63 - leading_zeros(own | 1)
        is_here = _is_in_bucket(fronts[i], backs[i], last, buckets[i]) & (own != 0)
        found = _UNSETTLED if shape.low_bits else starts[i] // POCKET_BYTES * SLOTS + last
        otherwise = _UNSETTLED if own & own - 1 else _without_a_slot(backs[i], buckets[i])
        slots[i] = found if is_here else otherwise
    for i in _rows_between(slots[:size], _UNSETTLED, _UNSETTLED):
        own, slots[i] = tagged[i] & _ALL_SLOTS, _without_a_slot(backs[i], buckets[i])
        while own:
            slot, own = trailing_zeros(own), own & own - 1
            if _is_in_bucket(fronts[i], backs[i], slot, buckets[i]):
                slot += starts[i] // POCKET_BYTES * SLOTS
                if not shape.low_bits or _has_low_bits(table, slot, locators[i]):
                    slots[i] = slot


@inline
def _is_in_bucket(front: np.uint64, back: np.uint64, slot: int, bucket: int) -> bool:
    """Tell whether a slot's cell lies in a bucket, given the pocket's last two words.

    It does if bit slot + bucket is set, with one set bit before it for each earlier slot.
    """
    bit = slot + bucket
    word = (front if bit < 64 else back) << np.uint64(~bit & 63)
    before = 0 if bit < 64 else ones(front)
    return bool((np.int64(word) < 0) & (before + ones(word) == slot + 1))


@inline
def _without_a_slot(back: np.uint64, bucket: int) -> int:
    """Return _EXCEPTION if a column that is in no slot may have overflowed, or else _ABSENT. `back`
    is its pocket's last word."""
    return _EXCEPTION if np.int64(back >> SPILL_SHIFT) + bucket >= BUCKETS else _ABSENT


@inline
def _has_low_bits(table: Pockets, slot: int, locator: np.uint64) -> bool:
    """Tell whether the low bits that are kept for a slot are those of the locator's column."""
    size = table.shape.low_bits
    return get_bits(table.lows, slot * size, size) == _column(table.edges, locator)[1] & ~(
        -1 << size
    )


@inline
def _column(edges: Ints, locator: np.uint64) -> tuple[int, int]:
    """Return a locator's column, counted from the table's first and from its slice's first."""
    own = slice_at(locator, edges.size - 1)
    within = column_at(locator, 0, edges[own + np.uint64(1)] - edges[own])
    return edges[own] + within, within


@kernel
def _rows_between(values: Ints, least: int, most: int) -> Ints:
    """The rows whose values lie in that range, with both ends included."""
    flags, rows = np.empty(values.size + LANES, np.uint8), np.empty(values.size, np.int64)
    for i in range(values.size):
        flags[i] = (least <= values[i]) & (values[i] <= most)
    return rows[: flagged(flags, values.size, 0, rows, 0)]


@kernel
def _read_exceptions(table: Pockets, locators: Hashes, rows: Ints, counts: Ints) -> None:
    """Look up the locators of some `rows` among the exceptions, and set those rows of `counts`. A
    column that is not listed gets 0."""
    bits, groups, listed = table.shape.group_bits, table.groups, table.exceptions
    for row in rows:
        first = groups[_column(table.edges, locators[row])[0] >> bits]
        prefetch(listed, 2 * first)
        prefetch(listed, 2 * first + 8)
    for row in rows:
        column, count = _column(table.edges, locators[row])[0], 0
        for at in range(groups[column >> bits], groups[(column >> bits) + 1]):
            count += listed[2 * at + 1] * (listed[2 * at] == column)
        counts[row] = count
