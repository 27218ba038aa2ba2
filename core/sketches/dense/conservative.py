"""Count-min with conservative update (Estan and Varghese).

Every counter of a token is raised to at least its smallest plus one. Raising only one smallest
counter, as the paper describes it, would let the value fall below the true count.
"""

from sketchbound.kernels.arrays import Array
from sketchbound.kernels.jit import inline, kernel
from sketchbound.sketches.dense.counters import USUAL_DEPTH, load_slice
from sketchbound.sketches.dense.sequential import SequentialSketch
from sketchbound.sketches.layout import column, first_row, next_row


class ConservativeUpdate(SequentialSketch):
    name = "cu"
    never_underestimates = True

    def add(self, counters: Array, start: int, columns: int, addresses: Array) -> None:
        _add(counters, start, columns, addresses)


@inline
def _update(counters: Array, start: int, columns: int, addresses: Array, depth: int) -> None:
    """Count each address into the slice of `counters` that has `columns` columns from `start`, by
    raising each of its counters to at least their smallest plus 1."""
    for i in range(addresses.size):
        first = state = first_row(addresses[i])
        least = counters[0, column(state, start, columns)]
        for row in range(1, depth):
            state = next_row(state)
            least = min(least, counters[row, column(state, start, columns)])
        state = first
        for row in range(depth):
            at = column(state, start, columns)
            counters[row, at] = max(counters[row, at], least + 1)
            state = next_row(state)


@kernel
def _add(counters: Array, start: int, columns: int, addresses: Array) -> None:
    """Count `addresses` into one slice of `counters`, with a loop unrolled for the usual depth."""
    load_slice(counters, start, columns, addresses.size)
    if len(counters) == USUAL_DEPTH:
        _update(counters, start, columns, addresses, USUAL_DEPTH)
    else:
        _update(counters, start, columns, addresses, len(counters))
