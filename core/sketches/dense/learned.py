"""The learned sketch (Bertsimas and Digalakis): buckets of tokens of like predicted frequency.

A token's value is its bucket's occurrences over its bucket's distinct tokens, or 0 if the Bloom
filter has not seen it. In each slice, row 0 holds width / 2 buckets as (occurrences, distinct)
pairs, and the other rows hold the filter's bits: the same memory as any other sketch.
"""

import math
from typing import Self

import numpy as np

from sketchbound.errors import InputError
from sketchbound.kernels.arrays import Array, Hashes, Ints, Strings
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.jit import inline, kernel
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.dense import network
from sketchbound.sketches.dense.sequential import SequentialSketch
from sketchbound.sketches.layout import Layout, column, first_row, next_row, slice_at

_LEVEL_SHIFT = np.uint64(48)
_BELOW_LEVEL = np.uint64((1 << 48) - 1)
_FILTER_HASHES = 3


class LearnedSketch(SequentialSketch):
    """The learned sketch. A token's locator is its hash with the top 16 bits replaced by its
    predicted level of frequency, which chooses its bucket."""

    name = "learned"
    trained = True
    merges = False
    token_has_counters = False
    address_type = np.uint64

    @classmethod
    def collision_rate(cls, load: float, depth: int) -> float:
        """Return the Bloom filter's rate of false positives."""
        return (-math.expm1(-load * _FILTER_HASHES / (31 * max(1, depth - 1)))) ** _FILTER_HASHES

    @classmethod
    def layout_for(
        cls, options: SketchOptions, distinct: float, alpha: float | None = None
    ) -> Layout:
        layout = super().layout_for(options, distinct, alpha)
        if layout.depth < 2 or layout.width == 1:
            raise InputError("--sketch learned needs a depth and a width of at least 2")
        if options.warmup_rule != "two-step":
            raise InputError(
                "--sketch learned trains on a first warm-up and calibrates on a second, "
                "so it needs --warmup-rule two-step"
            )
        network.require_training_library()
        return layout

    @classmethod
    def create(
        cls, options: SketchOptions, distinct: float, alpha: float, taught: Strings, counts: Ints
    ) -> Self:
        return cls(
            cls.layout_for(options, distinct, alpha), network.train(taught, counts, options.seed)
        )

    def locators(self, batch: Batch) -> Hashes:
        levels = network.levels(self.model, batch.spell(np.arange(batch.hashes.size)))
        return batch.hashes & _BELOW_LEVEL | levels << _LEVEL_SHIFT

    def probe_locators(self, random: Hashes, typical: Hashes) -> Hashes:
        return random & _BELOW_LEVEL | np.resize(typical, random.size) & ~_BELOW_LEVEL

    def peak(self, counters: Array) -> int:
        return int(counters[0].max())

    def add(self, counters: Array, start: int, columns: int, addresses: Array) -> None:
        _add(counters, start, columns, addresses)

    def values(self, counters: Array, first: int, locators: Hashes) -> Ints:
        out = np.empty(locators.size, np.int64)
        _values(counters, self.layout.edges - first, locators, out)
        return out


@inline
def _bucket(locator: np.uint64, start: int, columns: int) -> int:
    """Return the column of row 0 at which a locator's bucket starts, in the slice that has
    `columns` columns from `start`."""
    return start + 2 * (np.int64(locator >> _LEVEL_SHIFT) * (columns // 2) >> 16)  # type: ignore[return-value]


@inline
def _filter_bit(state: np.uint64, depth: int) -> tuple[np.int64, np.int32]:
    """Return the row and the mask of the filter's bit that a random state picks.

    Only 31 bits of a counter are used, so that it stays positive.
    """
    choice = np.int64(state >> np.uint64(16) & np.uint64(0xFFFF)) * (31 * (depth - 1)) >> 16
    return 1 + choice // 31, np.int32(1 << choice % 31)


@kernel
def _add(counters: Array, start: int, columns: int, addresses: Array) -> None:
    """Count whole locators, given as `addresses`, into one slice of `counters`.

    Each sets its bits of the filter and adds an occurrence to its bucket. If any of the bits was
    not yet set, it also adds a distinct token.
    """
    for locator in addresses:
        state = first_row(locator)
        new = False
        for _ in range(_FILTER_HASHES):
            row, mask = _filter_bit(state, counters.shape[0])
            at = column(state, start, columns)
            new |= not counters[row, at] & mask
            counters[row, at] |= mask
            state = next_row(state)
        bucket = _bucket(locator, start, columns)
        counters[0, bucket] += 1
        counters[0, bucket + 1] += new


@kernel
def _values(counters: Array, edges: Ints, locators: Hashes, out: Ints) -> None:
    """Fill `out` with each locator's value: its bucket's rounded mean count, or 0 if the filter has
    not seen it. `edges` has each slice's first column in `counters`."""
    for i in range(locators.size):
        piece = np.int64(slice_at(locators[i], edges.size - 1))
        start, columns = edges[piece], edges[piece + 1] - edges[piece]
        state = first_row(locators[i])
        seen = True
        for _ in range(_FILTER_HASHES):
            row, mask = _filter_bit(state, counters.shape[0])
            seen &= counters[row, column(state, start, columns)] & mask != 0
            state = next_row(state)
        bucket = _bucket(locators[i], start, columns)
        distinct = max(1, counters[0, bucket + 1])
        out[i] = (counters[0, bucket] + distinct // 2) // distinct if seen else 0
