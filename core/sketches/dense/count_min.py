"""The count-min sketch (Cormode and Muthukrishnan): add to each row, read the smallest."""

from sketchbound.kernels.arrays import Array
from sketchbound.kernels.jit import inline, kernel
from sketchbound.sketches.dense.counters import USUAL_DEPTH, load_slice
from sketchbound.sketches.dense.linear import LinearSketch
from sketchbound.sketches.layout import column, first_row, next_row


class CountMin(LinearSketch):
    name = "cms"
    never_underestimates = True

    def add(self, counters: Array, start: int, columns: int, addresses: Array) -> None:
        _add(counters, start, columns, addresses)


@inline
def _update(counters: Array, start: int, columns: int, addresses: Array, depth: int) -> None:
    """Count each address into the slice of `counters` that has `columns` columns from `start`, by
    adding 1 to its counter in each row."""
    for i in range(addresses.size):
        state = first_row(addresses[i])
        for row in range(depth):
            counters[row, column(state, start, columns)] += 1
            state = next_row(state)


@kernel
def _add(counters: Array, start: int, columns: int, addresses: Array) -> None:
    """Count `addresses` into one slice of `counters`, with a loop unrolled for the usual depth."""
    load_slice(counters, start, columns, addresses.size)
    if len(counters) == USUAL_DEPTH:
        _update(counters, start, columns, addresses, USUAL_DEPTH)
    else:
        _update(counters, start, columns, addresses, len(counters))
