"""Grouping tokens by slice, so that each update works inside the cache."""

from abc import abstractmethod

import numpy as np

from sketchbound.files.scratch import Scratch
from sketchbound.kernels.arrays import Array, Hashes, Ints
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.intrinsics import prefetch
from sketchbound.kernels.jit import kernel
from sketchbound.sketches.base import Filler, Sketch
from sketchbound.sketches.layout import Layout, slice_at

_PER_SLICE = 1 << 17
_STAGGER = 80  # keeps the queues' ends from sharing cache sets


def queue_length(layout: Layout, queued: int) -> int:
    return min(
        _PER_SLICE, max(queued // layout.slices, 1 << 12 if layout.slices <= 1 << 12 else 1 << 9)
    )


class Router(Filler):
    """Queues addresses by slice, and hands a slice's queue to `deliver` when it is full."""

    def __init__(self, sketch: Sketch, scratch: Scratch) -> None:
        self.sketch, self.scratch = sketch, scratch
        layout = sketch.layout
        self._length = queue_length(layout, sketch.queued)
        self._starts = np.arange(layout.slices) * (self._length + _STAGGER)
        self._queues = np.empty(self._starts[-1] + self._length, sketch.address_type)
        self._next = self._starts.copy()
        self._ends = self._starts + self._length

    @abstractmethod
    def deliver(self, slice_index: int, addresses: Array) -> None: ...

    def add(self, batch: Batch, left_out: Ints) -> None:
        places, at = self.sketch.places(batch), 0
        while at < places.size:
            at, full = _route(places, at, left_out, self._queues, self._next, self._ends)
            if full >= 0:
                self._empty(full)

    def flush(self) -> None:
        for slice_index in np.flatnonzero(self._next > self._starts).tolist():
            self._empty(slice_index)

    def _empty(self, slice_index: int) -> None:
        start = self._starts[slice_index]
        self.deliver(slice_index, self._queues[start : self._next[slice_index]])
        self._next[slice_index] = start


@kernel
def _route(
    places: Hashes, at: int, left_out: Ints, queues: Array, nexts: Ints, ends: Ints
) -> tuple[int, int]:
    """Returns where to go on from, and the slice whose queue is full or -1."""
    for gap in range(left_out.size + 1):
        stop = left_out[gap] if gap < left_out.size else places.size
        if stop < at:
            continue
        for i in range(np.uint64(at), np.uint64(stop)):
            place = places[i]
            piece = slice_at(place, nexts.size)
            slot = nexts[piece]
            queues[np.uint64(slot)] = place
            prefetch(queues, slot + 16)
            nexts[piece] = slot + 1
            if slot + 1 == ends[piece]:
                return np.int64(i) + 1, np.int64(piece)  # type: ignore[return-value]
        at = stop + 1
    return places.size, -1
