"""A stripe's counters: 32 bits each, widened to 64 before any could wrap."""

import numpy as np

from sketchbound.arrays import Array, Hashes, Ints
from sketchbound.sketches.base import Sketch

_NARROW_MAX = np.iinfo(np.int32).max


class Stripe:
    def __init__(self, sketch: Sketch, index: int) -> None:
        self.sketch = sketch
        self.index = index
        self.columns = sketch.layout.columns_of(index)
        shape = (sketch.layout.depth, self.columns.stop - self.columns.start)
        self.counters: Array = np.zeros(shape, np.int32)
        self.tokens = 0
        self._peak = 0  # no counter is larger

    def add(self, slice_index: int, addresses: Array) -> None:
        start, end = self.sketch.layout.edges[slice_index : slice_index + 2].tolist()
        self._make_room(addresses.size)
        self.sketch.add(self.counters, start - self.columns.start, end - start, addresses)
        self.tokens += addresses.size

    def merge(self, counters: Array, tokens: int) -> None:
        """Add the counters of `tokens` other tokens, which may be changed. For linear sketches."""
        if not self.tokens:  # take the array over
            self.counters, self.tokens, self._peak = counters, tokens, tokens
            return
        self._make_room(tokens if tokens < _NARROW_MAX // 2 else self.sketch.peak(counters))
        np.add(self.counters, counters, out=self.counters, casting="same_kind")
        self.tokens += tokens

    def values(self, places: Hashes) -> Ints:
        return self.sketch.values(self.counters, self.columns.start, places)

    def compact(self) -> Array:
        """The counters in 32 bits if they fit, so that the type depends only on the values."""
        if self.counters.dtype != np.int32 and self.sketch.peak(self.counters) <= _NARROW_MAX:
            return self.counters.astype(np.int32)
        return self.counters

    def _make_room(self, growth: int) -> None:
        if self._peak + growth > _NARROW_MAX and self.counters.dtype == np.int32:
            self._peak = self.sketch.peak(self.counters)
            if self._peak + growth > _NARROW_MAX:
                self.counters = self.counters.astype(np.int64)
        self._peak += growth
