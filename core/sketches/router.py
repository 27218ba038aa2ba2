"""Grouping tokens by slice, so that each update works inside the cache."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from sketchbound.files.scratch import Scratch
from sketchbound.kernels.arrays import Array, Hashes, Ints
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.intrinsics import prefetch
from sketchbound.kernels.jit import kernel
from sketchbound.sketches.layout import Layout, slice_at
from sketchbound.sketches.sketch import Filler, SketchBuilder

_PER_SLICE = 1 << 17
_STAGGER = 80  # keeps the queues' ends from sharing cache sets


def queue_length(layout: Layout, queued: int) -> int:
    """Return how many addresses one slice's queue holds, if all should hold about `queued`."""
    return min(
        _PER_SLICE, max(queued // layout.slices, 1 << 12 if layout.slices <= 1 << 12 else 1 << 9)
    )


class Queues(NamedTuple):
    """A queue of addresses for each slice, all in one array."""

    addresses: Array
    nexts: Ints
    """The offset in `addresses` at which each slice's next address goes."""
    ends: Ints
    """The offset at which each slice's queue is full."""


class Router(Filler):
    """A filler that queues addresses by slice. A subclass says what to do with a full queue."""

    def __init__(self, sketch: SketchBuilder, scratch: Scratch, queued: int | None = None) -> None:
        self.sketch, self.scratch = sketch, scratch
        self.length = queue_length(sketch.layout, queued or sketch.queued)
        starts = np.arange(sketch.layout.slices) * (self.length + _STAGGER)
        addresses = np.empty(starts[-1] + self.length, sketch.address_type)
        self.queues = Queues(addresses, starts, starts + self.length)

    @abstractmethod
    def make_room(self, full: int) -> None:
        """Empty the queue of slice `full`, and maybe other queues too."""

    def add(self, batch: Batch, left_out: Ints) -> None:
        locators, at = np.delete(self.sketch.locators(batch), left_out), 0
        while at < locators.size:
            at, full = route(locators, at, *self.queues)
            if full >= 0:
                self.make_room(full)

    def take(self, slice_index: int) -> Array:
        """Empty a slice's queue, and return its addresses. They are valid until the next token is
        added."""
        addresses, nexts, ends = self.queues
        start, end = ends[slice_index] - self.length, nexts[slice_index]
        nexts[slice_index] = start
        return addresses[start:end]

    def flush(self) -> None:
        _, nexts, ends = self.queues
        for slice_index in np.flatnonzero(ends - nexts < self.length).tolist():
            self.make_room(slice_index)


@kernel
def route(locators: Hashes, at: int, queues: Array, nexts: Ints, ends: Ints) -> tuple[int, int]:
    """Queue the `locators` from row `at` on, until a queue is full. Return the row to go on from,
    and the slice whose queue is full, or -1 if none is."""
    for i in range(np.uint64(at), np.uint64(locators.size)):
        locator = locators[i]
        piece = slice_at(locator, nexts.size)
        slot = nexts[piece]
        queues[np.uint64(slot)] = locator
        prefetch(queues, slot + 16)
        nexts[piece] = slot + 1
        if slot + 1 == ends[piece]:
            return int(np.int64(i)) + 1, int(np.int64(piece))
    return locators.size, -1
