"""Adding up a stripe's spills: first by address, then by column."""

import functools
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike

from sketchbound.files.scratch import read_many
from sketchbound.kernels.arrays import Array, Buffer, Ints, Workspace
from sketchbound.kernels.jit import has_feature, inline, kernel
from sketchbound.kernels.radix_sort import radix_sorted
from sketchbound.sketches.layout import column_at
from sketchbound.sketches.packed.spill import Spill

WINDOW = 1 << 22
"""About the most words of scratch that are held at once."""
_SORTED_IN_CACHE = 1 << 20
"""The most addresses that the radix sort takes. For more, or with AVX-512, numpy's is quicker."""
_State = tuple[int, int, int]
"""The state of `_append`: the number of entries so far, and the key and total of the last."""
_NO_COUNTS = np.zeros(0, np.int64)
_SORTED_PAIRS = Buffer(np.uint64)
_HELD = Buffer(np.uint32)
_SORTED_LONE = Buffer(np.uint32)
_LONE, _PAIRS = Buffer(np.uint32), Buffer(np.uint32)
_COLLAPSED = Buffer(np.uint64), Buffer(np.int64)
_MERGED = Buffer(np.uint64), Buffer(np.int64)


@dataclass(frozen=True)
class Cells:
    """The addresses that occur in a slice, or a table's columns, ascending, with their counts."""

    addresses: Array = field(default_factory=lambda: np.zeros(0, np.uint32))
    counts: Ints = field(default_factory=lambda: _NO_COUNTS)

    @classmethod
    def of(cls, addresses: Array, space: Workspace) -> "Cells":
        """Count ascending addresses, which may repeat."""
        out, totals = _room(space, _COLLAPSED, addresses.size, addresses.dtype)
        size = _collapse(addresses, out, totals)
        return cls(out[1 : size + 1], totals[1 : size + 1])

    def plus(self, addresses: Array, counts: Ints, space: Workspace | None = None) -> "Cells":
        """Return these cells with `counts` added at ascending `addresses`. An address may repeat on
        either side."""
        room = self.addresses.size + addresses.size
        out, totals = _room(space or Workspace(), _MERGED, room, self.addresses.dtype)
        size = _merge(self.addresses, self.counts, addresses, counts, out, totals)
        return Cells(out[1 : size + 1], totals[1 : size + 1])

    def narrowed(
        self, floor: int, start: int, width: int, space: Workspace, number: int
    ) -> tuple[Ints, Ints]:
        """Drop the counts below `floor`, and add up the rest in `width` columns from `start`.

        Return the occupied columns and their counts. They are valid until `space` is next given
        with the same `number`, so all the slices of a stripe can be held at once.
        """
        out, totals = _room(space, _narrowed_buffers(number), self.counts.size, np.int64)
        size = _narrow(self.addresses, self.counts, floor, start, width, out, totals)
        return out[1 : size + 1], totals[1 : size + 1]


@functools.cache
def _narrowed_buffers(number: int) -> tuple[Buffer, Buffer]:
    return Buffer(np.uint64), Buffer(np.int64)


def _room(
    space: Workspace, buffers: tuple[Buffer, Buffer], size: int, keys: DTypeLike
) -> tuple[Array, Ints]:
    """Return arrays for the keys and the totals of `size` entries, which count from 1."""
    for_keys, for_totals = buffers
    return space.get(for_keys, size + 1).view(keys), space.get(for_totals, size + 1)


def _batches(sizes: Ints, window: int) -> list[Ints]:
    """Split the indices of `sizes` into consecutive groups that each add up to about `window`."""
    windows = (np.cumsum(sizes) - sizes) // window
    return np.split(np.arange(sizes.size), np.flatnonzero(np.diff(windows)) + 1)


def slice_cells(spills: Sequence[Spill], slices: range, space: Workspace) -> Iterator[Cells]:
    """Yield the cells of consecutive `slices`, which are numbered within their stripe. Each slice's
    cells are valid until the next are asked for. Neighbours are read together."""
    if not spills:
        yield from (Cells() for _ in slices)
        return
    edges = np.array([spill.edges[2 * slices.start : 2 * slices.stop + 1] for spill in spills])
    for group in _batches(np.diff(edges[:, ::2]).sum(axis=0), WINDOW // 4):
        own = edges[:, 2 * group[0] : 2 * group[-1] + 3]
        sizes, cells = own[:, -1] - own[:, 0], deque(Cells() for _ in group)
        batches = _batches(sizes, WINDOW)
        for rows in batches:
            held = space.get(_HELD, int(sizes[rows].sum()))
            starts = np.cumsum(sizes[rows]) - sizes[rows]
            urls = [spills[row].url for row in rows.tolist()]
            read_many(held, urls, own[rows, 0], sizes[rows])
            inside = own[rows] - own[rows, :1] + starts[:, None]
            for at in range(0, 2 * group.size, 2):
                found, earlier = _added_up(held, inside[:, at : at + 3], space), cells.popleft()
                if rows is not batches[-1]:
                    cells.append(found.plus(earlier.addresses, earlier.counts))
                elif earlier.counts.size:
                    yield found.plus(earlier.addresses, earlier.counts)
                else:
                    yield found


def _joined(held: Array, ranges: Ints, buffer: Buffer, space: Workspace) -> Array:
    """Copy some ranges of `held` into one array."""
    out = space.get(buffer, int(np.diff(ranges).sum()))
    return np.concatenate([held[start:end] for start, end in ranges.tolist()], out=out)


def _added_up(held: Array, edges: Ints, space: Workspace) -> Cells:
    """Add up one slice, whose lone addresses and pairs lie between the three `edges` of each spill
    in `held`."""
    if np.array_equal(edges[1:, 0], edges[:-1, 1]):  # nothing lies between them, so need no copy
        lone = held[edges[0, 0] : edges[-1, 1]]
    else:
        lone = _joined(held, edges[:, :2], _LONE, space)
    if lone.size > _SORTED_IN_CACHE or has_feature("avx512dq"):
        lone.sort()
    else:
        lone = radix_sorted(lone, space.get(_SORTED_LONE, lone.size))
    found = Cells.of(lone, space)
    pairs = _joined(held, edges[:, 1:], _PAIRS, space).view(np.uint64)
    if not pairs.size:
        return found
    pairs = radix_sorted(pairs, space.get(_SORTED_PAIRS, pairs.size))
    counts, addresses = pairs.view(np.uint32).reshape(-1, 2).T
    return found.plus(addresses.copy(), counts.astype(np.int64), space)


@inline
def _append(keys: Array, totals: Ints, key: int, count: int, state: _State) -> _State:
    """Add a count to the last entry of `keys` and `totals` if it has this key, or else start a new
    entry. Return the new state. Entries count from 1, so that this needs no branch."""
    size, last, total = state
    same = int(np.int64(key == last))
    size, total = size + 1 - same, count + (total & -same)
    keys[np.uint64(size)], totals[np.uint64(size)] = key, total
    return size, int(np.int64(key)), total


@kernel
def _collapse(addresses: Array, out: Array, totals: Ints) -> int:
    """Write each of the ascending `addresses` once to `out`, and its count to `totals`. Return the
    number of entries."""
    state = (0, -1, 0)
    for i in range(addresses.size):
        state = _append(out, totals, addresses[i], 1, state)
    return state[0]


@kernel
def _merge(own: Array, counts: Ints, others: Array, added: Ints, out: Array, totals: Ints) -> int:
    """Merge two ascending lists of keys with counts into `out` and `totals`. Return the number of
    entries."""
    state, at = (0, -1, 0), 0
    for i in range(own.size + 1):
        until = 1 << 62
        if i < own.size:
            until = own[i]
        while at < others.size and others[np.uint64(at)] < until:
            state = _append(out, totals, others[np.uint64(at)], added[np.uint64(at)], state)
            at += 1
        if i < own.size:
            state = _append(out, totals, until, counts[i], state)
    return state[0]


@kernel
def _narrow(
    addresses: Array, counts: Ints, floor: int, start: int, columns: int, out: Ints, totals: Ints
) -> int:
    """Add up by column the `counts` that reach `floor`, into `out` and `totals`. Return the number
    of entries."""
    state = (0, -1, 0)
    for i in range(addresses.size):
        if counts[i] >= floor:
            key = column_at(addresses[i], start, columns)
            state = _append(out, totals, key, counts[i], state)
    return state[0]
