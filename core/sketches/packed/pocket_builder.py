"""Choosing the shape of a table's pockets, and filling them a stripe at a time."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sketchbound.kernels.arrays import Array, Bytes, Hashes, Ints, aligned_zeros
from sketchbound.kernels.bits import low_bits, put_bits
from sketchbound.kernels.histogram import Frequencies
from sketchbound.kernels.jit import kernel
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.packed.pockets import (
    BUCKETS,
    POCKET_BYTES,
    SLOTS,
    SPILL_SHIFT,
    Pockets,
    PocketShape,
    locate,
)
from sketchbound.sketches.packed.stripe_file import cell_batches

_CELLS_PER_POCKET, _FEWEST_CELLS = 37, 33
"""The mean cells in a pocket, as aimed for and at the least. With 37, one cell in 500 finds no
slot. A table that cannot reach the least takes less room with `low_bits`."""
_CELLS_PER_EXCEPTION = 200
"""A guess, before the exceptions are known, that leaves room for them and for a copy."""
_COLUMNS_PER_BUCKET = 256
_CELLS_PER_GROUP = 2048
_EXCEPTION_BITS = 128
_MOST_COUNT_BITS = 48


def shape_for(layout: Layout, cells: Frequencies, with_counts: bool) -> PocketShape:
    """The shape that takes the least room, given the counts of the occupied cells."""
    widest, total = -(-layout.width // layout.slices), max(cells.total, layout.slices)
    most_columns = total * BUCKETS * _COLUMNS_PER_BUCKET // _FEWEST_CELLS
    low = ((layout.width - 1) // most_columns).bit_length()
    scale = (total * BUCKETS << 32 + low) // (_CELLS_PER_POCKET * layout.width)
    scale = max(scale, (1 << 32) // _COLUMNS_PER_BUCKET)
    per_slice = ((widest - 1 >> low) * scale >> 32) // BUCKETS + 1
    least = int(cells.values[0]) if cells.values.size else 1

    def room_for_counts(bits: int) -> int:
        too_large = cells.at_least(least + (1 << bits) - 1).total
        return bits * SLOTS * per_slice * layout.slices + _EXCEPTION_BITS * too_large

    count_bits = min(range(1, _MOST_COUNT_BITS + 1), key=room_for_counts) if with_counts else 0
    group_bits = min((layout.width * _CELLS_PER_GROUP // total).bit_length() - 1, 62)
    return PocketShape(per_slice, scale, low, count_bits, least, group_bits)


def _part_sizes(shape: PocketShape, slices: int) -> tuple[int, int, int]:
    """The bytes of the pockets, the low bits and the counts of some number of slices."""
    pockets = slices * shape.per_slice
    fields = pockets * SLOTS // 8
    return pockets * POCKET_BYTES, fields * shape.low_bits, fields * shape.count_bits


def _padded(size: int) -> int:
    """The bytes of an array of words that holds `size` bytes, with two words to spare."""
    return size + -size % 8 + 16


def array_sizes(layout: Layout, shape: PocketShape) -> list[int]:
    """The bytes of a whole table's arrays of pockets, low bits and counts."""
    return [_padded(size) for size in _part_sizes(shape, layout.slices)]


@dataclass(frozen=True)
class StripePockets:
    """One stripe's share of a table's arrays."""

    parts: tuple[Bytes, Bytes, Bytes]
    """The stripe's pockets, low bits and counts."""
    exceptions: Ints


def fill_stripe(
    layout: Layout, shape: PocketShape, load: Callable[[int], bytes], stripe: int
) -> StripePockets:
    """Put one stripe's cells into pockets. `load` returns a stripe's file."""
    slices = layout.slices_of(stripe)
    edges, sizes = layout.edges[slices.start : slices.stop + 1], _part_sizes(shape, len(slices))
    pockets = np.zeros(sizes[0], np.uint8)
    lows, fields = (np.zeros(_padded(size) // 8, np.uint64) for size in sizes[1:])
    state, exceptions = np.array([edges[0] - 1, -1, 0]), [np.zeros(0, np.int64)]
    for columns, counts in cell_batches(load(stripe)):
        rows = np.empty(columns.size, np.int64)
        found = _fill(shape, edges, columns, counts, state, pockets, lows, fields, rows)
        if found < 0:
            raise ValueError("its cells are not those that the result lists")
        exceptions.append(np.column_stack((columns[rows[:found]], counts[rows[:found]])).ravel())
    parts = pockets, lows.view(np.uint8)[: sizes[1]], fields.view(np.uint8)[: sizes[2]]
    return StripePockets(parts, np.concatenate(exceptions))


def joined_exceptions(
    layout: Layout, shape: PocketShape, each: Sequence[Ints]
) -> tuple[Ints, Ints]:
    """Return all the stripes' exceptions in one array, and where each of their groups starts."""
    exceptions, groups = np.concatenate(each), (layout.width - 1 >> shape.group_bits) + 1
    sizes = np.bincount(exceptions[::2] >> shape.group_bits, minlength=groups)
    return exceptions, np.append(0, np.cumsum(sizes))


class PocketLoader:
    """Fills a table's pockets in memory, without counts, for a result that has no index. All the
    threads that ask for them share the work."""

    def __init__(self, layout: Layout, cells: Frequencies, load: Callable[[int], bytes]) -> None:
        self._layout, self._load = layout, load
        self._shape = shape_for(layout, cells, with_counts=False)
        self._sizes = array_sizes(layout, self._shape)
        self.bytes = sum(self._sizes) + cells.total * _EXCEPTION_BITS // 8 // _CELLS_PER_EXCEPTION
        self._arrays: list[Bytes] = []
        self._exceptions: dict[int, Ints] = {}
        self._whole: Pockets | None = None
        self._lock, self._filling = (
            threading.Lock(),
            [threading.Lock() for _ in range(layout.stripes)],
        )

    def loaded(self) -> Pockets:
        if self._whole is not None:
            return self._whole
        with self._lock:
            self._arrays = self._arrays or [aligned_zeros(size, np.uint8) for size in self._sizes]
        for waits in (False, True):  # first pass over the stripes that other threads are filling
            for stripe, lock in enumerate(self._filling):
                if waits or not lock.locked():
                    with lock:
                        self._fill_once(stripe)
        with self._lock:
            self._whole = self._whole or self._joined()
            return self._whole

    def _fill_once(self, stripe: int) -> None:
        if stripe not in self._exceptions:
            filled = fill_stripe(self._layout, self._shape, self._load, stripe)
            for array, part in zip(self._arrays, filled.parts, strict=True):
                array[stripe * part.size : (stripe + 1) * part.size] = part
            self._exceptions[stripe] = filled.exceptions

    def _joined(self) -> Pockets:
        each = [self._exceptions[stripe] for stripe in range(self._layout.stripes)]
        pockets, lows, counts = self._arrays
        arrays: list[Array] = [pockets, lows.view(np.uint64), counts.view(np.uint64)]
        arrays += joined_exceptions(self._layout, self._shape, each)
        for array in arrays:  # like a mapped file's, so that the kernels are compiled only once
            array.flags.writeable = False
        return Pockets(self._shape, self._layout.edges, *arrays)


@kernel
def _fill(
    shape: PocketShape, edges: Ints, columns: Ints, counts: Ints, state: Ints, pockets: Bytes,
    lows: Hashes, fields: Hashes, exceptions: Ints,
) -> int:  # fmt: skip
    """Put a batch of cells into `pockets`, `lows` and `fields`, and list in `exceptions` the rows
    that do not fit.

    Return the number of those, or -1 for cells that cannot be this stripe's. `state` carries the
    last cell's column, pocket and slot from batch to batch.
    """
    last_column, last_pocket, slot = state
    words, all_ones = pockets.view(np.uint64), (1 << shape.count_bits) - 1
    piece, found, start, end = 0, 0, edges[0], edges[1]
    for i in range(columns.size):
        column = columns[i]
        if column <= last_column or column >= edges[-1] or counts[i] < shape.least_count:
            return -1
        while column >= end:
            piece, start, end = piece + 1, end, edges[piece + 2]
        within, bucket, tag = locate(shape, column - start)
        pocket = piece * shape.per_slice + within
        slot = slot + 1 & -np.int64(pocket == last_pocket)
        last_column, last_pocket = column, pocket
        is_exception = slot >= SLOTS
        if slot == SLOTS:
            last_word = (pocket + 1) * POCKET_BYTES // 8 - 1
            words[last_word] |= np.uint64(BUCKETS - bucket) << SPILL_SHIFT
        elif slot < SLOTS:
            pockets[np.uint64(pocket * POCKET_BYTES + slot)] = tag
            bit = np.uint64(8 * (pocket * POCKET_BYTES + SLOTS) + slot + bucket)
            words[bit >> np.uint64(6)] |= np.uint64(1) << (bit & np.uint64(63))
            field, more = pocket * SLOTS + slot, min(counts[i] - shape.least_count, all_ones)
            if shape.low_bits:
                put_bits(lows, field * shape.low_bits, low_bits(column - start, shape.low_bits))
            if more:
                put_bits(fields, field * shape.count_bits, np.uint64(more))
                is_exception = more == all_ones
        if is_exception:
            exceptions[found], found = i, found + 1
    state[0], state[1], state[2] = last_column, last_pocket, slot
    return found
