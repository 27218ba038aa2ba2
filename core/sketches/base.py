"""What every stored sketch provides. A sketch object is the rules; the counters are apart."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

from sketchbound.arrays import Array, Hashes, Ints, Strings
from sketchbound.batch import Batch
from sketchbound.intrinsics import prefetch
from sketchbound.jit import inline, kernel
from sketchbound.sketches.layout import Layout, column, first_row, next_row, sign, slice_at

_AHEAD = 16
USUAL_DEPTH = 3
"""Update kernels are compiled a second time for this depth, unrolled, which is a third faster."""


class Sketch(ABC):
    name: ClassVar[str]
    never_underestimates: ClassVar[bool] = False
    linear: ClassVar[bool] = False
    """Whether tables add up. If not, one stage applies a slice's tokens, in shuffled order."""
    trained: ClassVar[bool] = False
    """Whether it learns from a first warm-up."""
    address_type: ClassVar[type[np.unsignedinteger]] = np.uint32
    """How much of a place `add` needs."""

    def __init__(self, layout: Layout, model: dict[str, Ints]) -> None:
        self.layout = layout
        self.model = model

    @classmethod
    def create(cls, layout: Layout, tokens: Strings, counts: Ints, seed: int) -> Self:
        """A new sketch, given the first warm-up's distinct tokens and their counts."""
        return cls(layout, {})

    def places(self, batch: Batch) -> Hashes:
        return batch.hashes

    def probe_places(self, random: Hashes, typical: Hashes) -> Hashes:
        """Places for absent tokens, given random hashes and the places of some real tokens."""
        return random

    def peak(self, counters: Array) -> int:
        """The largest size of anything in `counters` that a token can raise by one."""
        return max(int(counters.max()), -int(counters.min()))

    @abstractmethod
    def add(self, counters: Array, start: int, columns: int, addresses: Array) -> None:
        """Count tokens into the slice that has `columns` columns from `start`."""

    @abstractmethod
    def values(self, counters: Array, first: int, places: Hashes) -> Ints:
        """The sketch's value for each token. `counters` holds the columns from `first` on."""


class CounterSketch(Sketch):
    """A sketch in which a token has one counter in each row."""

    signed: ClassVar[bool] = False

    def token_counters(self, counters: Array, first: int, places: Hashes) -> Ints:
        """Shape (tokens, depth), with any signs undone."""
        out = np.empty((self.layout.depth, places.size), np.int64)
        _gather(counters, self.layout.edges - first, places, self.signed, out)
        return out.T

    def values(self, counters: Array, first: int, places: Hashes) -> Ints:
        smallest: Ints = self.token_counters(counters, first, places).min(axis=1)
        return smallest


@inline
def load_slice(counters: Array, start: int, columns: int, tokens: int) -> None:
    """Stream a slice into the cache, if its tokens would otherwise miss on most of its lines."""
    if tokens * 16 >= columns:
        for row in range(counters.shape[0]):
            for at in range(start, start + columns, 16):
                prefetch(counters, row * counters.shape[1] + at)


@kernel
def _gather(counters: Array, edges: Ints, places: Hashes, signed: bool, out: Ints) -> None:
    """`out` first holds each counter's column, while the counter itself is being fetched."""
    for i in range(places.size + _AHEAD):
        if i < places.size:
            piece = np.int64(slice_at(places[i], edges.size - 1))
            state = first_row(places[i])
            for row in range(len(counters)):
                out[row, i] = column(state, edges[piece], edges[piece + 1] - edges[piece])
                prefetch(counters, row * counters.shape[1] + out[row, i])
                state = next_row(state)
        if i >= _AHEAD:
            state = first_row(places[i - _AHEAD])
            for row in range(len(counters)):
                value = counters[row, out[row, i - _AHEAD]]
                out[row, i - _AHEAD] = value * sign(state) if signed else value
                state = next_row(state)
