"""The count sketch (Charikar, Chen and Farach-Colton): add a random sign, read the median."""

import math

import numpy as np

from sketchbound.kernels.arrays import Array, Hashes, Ints
from sketchbound.kernels.jit import inline, kernel
from sketchbound.sketches.dense.counters import USUAL_DEPTH, load_slice
from sketchbound.sketches.dense.linear import LinearSketch
from sketchbound.sketches.layout import column, first_row, next_row, sign


class CountSketch(LinearSketch):
    name = "cs"
    signed = True

    @classmethod
    def collision_rate(cls, load: float, depth: int) -> float:
        """Bound the chance that an absent token does not read 0, by the chance that collisions move
        half of its rows or more in the same direction."""
        one_way, half = -math.expm1(-load) / 2, (depth + 1) // 2
        ways = (
            math.comb(depth, n) * one_way**n * (1 - one_way) ** (depth - n)
            for n in range(half, depth + 1)
        )
        return 2 * sum(ways)

    def add(self, counters: Array, start: int, columns: int, addresses: Array) -> None:
        _add(counters, start, columns, addresses)

    def values(self, counters: Array, first: int, locators: Hashes) -> Ints:
        ordered = np.sort(self.token_counters(counters, first, locators), axis=1)
        depth = self.layout.depth
        return (ordered[:, (depth - 1) // 2] + ordered[:, depth // 2]) // 2


@inline
def _update(counters: Array, start: int, columns: int, addresses: Array, depth: int) -> None:
    """Count each address into the slice of `counters` that has `columns` columns from `start`, by
    adding its sign to its counter in each row."""
    for i in range(addresses.size):
        state = first_row(addresses[i])
        for row in range(depth):
            counters[row, column(state, start, columns)] += sign(state)
            state = next_row(state)


@kernel
def _add(counters: Array, start: int, columns: int, addresses: Array) -> None:
    """Count `addresses` into one slice of `counters`, with a loop unrolled for the usual depth."""
    load_slice(counters, start, columns, addresses.size)
    if len(counters) == USUAL_DEPTH:
        _update(counters, start, columns, addresses, USUAL_DEPTH)
    else:
        _update(counters, start, columns, addresses, len(counters))
