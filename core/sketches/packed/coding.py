"""The table in memory: a few bits a cell, and still quick to look into.

A stripe's columns are in the Elias-Fano code. Their low bits lie side by side; their high bits
name a bucket, and a stream has a one for each cell and a zero at the end of each bucket.

A count is replaced by its rank among all counts, the commonest first, in an exponential Golomb
code. The codes' lengths, in unary, are one stream, and their bits another.

For every 128 buckets, a directory holds the number of cells before them and the place of the next
length. Everything lies in one array of words, whose size follows from the histogram of counts.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sketchbound.kernels.arrays import Array, Hashes, Ints
from sketchbound.kernels.bits import get_bits, low_bits, put_bits, set_bit, skip, window
from sketchbound.kernels.histogram import Frequencies
from sketchbound.kernels.intrinsics import leading_zeros, prefetch, trailing_zeros
from sketchbound.kernels.jit import inline, kernel
from sketchbound.sketches.layout import Layout, column_at, slice_at
from sketchbound.sketches.paging import zeros_that_fit

_STEP = 7
"""Log of the buckets to an entry of the directory."""
_INSIDE = (1 << _STEP) - 1
_BLOCK = 64
_ALL = np.uint64(2**64 - 1)
_NONE = np.uint64(0)
# A stripe's header: its sizes, then the first bit of each of its parts.
_FIRST, _COLUMNS, _CELLS, _EXTRA, _LOW_SIZE = range(5)
_DIRECTORY, _HIGHS, _LOWS, _LENGTHS, _CODES, _END = range(5, 11)


@dataclass(frozen=True)
class CountCode:
    counts: Ints
    """Ascending."""
    ranks: Ints
    order: int
    """The bits of the shortest code."""

    @classmethod
    def for_cells(cls, cells: Frequencies) -> "CountCode":
        ranks = np.argsort(np.argsort(-cells.times, kind="stable"))
        codes = (cls(cells.values, ranks, order) for order in range(ranks.size.bit_length() + 1))
        return min(codes, key=lambda code: 2 * code.extra_bits(cells) + code.order * cells.total)

    def extra_bits(self, cells: Frequencies) -> int:
        """By how much, in all, these cells' codes are longer than the shortest."""
        ranks = self.ranks[self.counts.searchsorted(cells.values)]
        return int((np.frexp(ranks + (1 << self.order))[1] - 1 - self.order) @ cells.times)

    @property
    def count_size(self) -> int:
        return int(self.counts.max(initial=0)).bit_length()


def _aligned(bits: Array) -> Array:
    """With a word to spare, which also lets threads fill neighbouring stripes."""
    return np.asarray((bits // 64 + 2) * 64)


def lay_out(code: CountCode, firsts: Ints, columns: Ints, cells: Ints, extra_bits: Ints) -> Ints:
    """The header of each stripe. The counts, by rank, come before them all."""
    low_size = np.maximum(np.frexp(columns // np.maximum(cells, 1))[1] - 1, 0).astype(np.int64)
    buckets = (columns >> low_size) + 1
    directory, lengths = 64 * ((buckets >> _STEP) + 1), cells + extra_bits
    codes = cells * code.order + extra_bits
    sizes = _aligned(np.stack([directory, buckets + cells, cells * low_size, lengths, codes], 1))
    ends = np.cumsum(sizes).reshape(sizes.shape) + _aligned(
        np.array(code.counts.size * code.count_size)
    )
    return np.column_stack(
        (firsts, columns, cells, extra_bits, low_size, ends - sizes, ends[:, -1])
    )


def memory_of(headers: Ints) -> int:
    return int(headers[-1, _END]) // 8 + headers.nbytes


class CodedCells:
    """Memory is taken from the system only as stripes are filled in."""

    def __init__(self, layout: Layout, code: CountCode, headers: Ints) -> None:
        self._layout, self._code, self._headers = layout, code, headers
        self._words = zeros_that_fit((int(headers[-1, _END]) // 64,), np.uint64)
        _put_counts(self._words, code.counts, code.ranks, code.count_size)

    def fill(self, stripe: int, batches: Iterable[tuple[Ints, Ints]]) -> None:
        """From its columns, ascending, and their counts."""
        header, code, state = self._headers[stripe], self._code, np.zeros(3, np.int64)
        self._words[header[_DIRECTORY] // 64 : header[_END] // 64] = 0
        for columns, counts in batches:
            if not _encode(
                self._words, header, columns, counts, code.counts, code.ranks, code.order, state
            ):
                raise ValueError("its cells are not those that the result lists")
        cells, extra, entries = state.tolist()
        self._words[header[_DIRECTORY] // 64 + entries : header[_HIGHS] // 64] = (
            cells | (cells + extra) << 32
        )

    def counts_at(self, places: Hashes) -> Ints:
        """0 where the cell is empty."""
        layout, code, out = self._layout, self._code, np.empty(places.size, np.int64)
        _look_up(
            self._words,
            self._headers,
            layout.slices,
            layout.width,
            code.order,
            code.count_size,
            places,
            out,
        )
        return out


@kernel
def _put_counts(words: Hashes, counts: Ints, ranks: Ints, size: int) -> None:
    for i in range(counts.size):
        put_bits(words, ranks[i] * size, counts[i])


@kernel
def _encode(
    words: Hashes, header: Ints, columns: Ints, counts: Ints, known: Ints, ranks: Ints, order: int,
    state: Ints,
) -> bool:  # fmt: skip
    """`state` carries the cells so far, their extra bits, and the directory's entries."""
    first, width, all_cells, all_extra, low_size, directory, highs, lows, lengths, codes, _ = header
    cells, extra, entries = state
    for i in range(columns.size):
        at = counts[i] - known[0]
        if not 0 <= at < known.size or known[at] != counts[i]:
            at = min(np.searchsorted(known, counts[i]), known.size - 1)
        coded = ranks[at] + (1 << order)
        size = 63 - leading_zeros(coded)
        bucket = (columns[i] - first) >> low_size
        listed = cells < all_cells and extra + size - order <= all_extra and known[at] == counts[i]
        if not listed or not 0 <= columns[i] - first < width:
            return False
        while entries <= bucket >> _STEP:
            words[(directory >> 6) + entries] = cells | (cells + extra) << 32
            entries += 1
        set_bit(words, highs + bucket + cells)
        put_bits(words, lows + cells * low_size, low_bits(columns[i] - first, low_size))
        put_bits(words, codes + cells * order + extra, low_bits(coded, size))
        extra += size - order
        set_bit(words, lengths + cells + extra)
        cells += 1
    state[0], state[1], state[2] = cells, extra, entries
    return True


@kernel
def _look_up(
    words: Hashes, headers: Ints, slices: int, width: int, order: int, count_size: int,
    places: Hashes, out: Ints,
) -> None:  # fmt: skip
    """In rounds over a block, each of which asks for the memory that the next will read."""
    stripes = np.empty(_BLOCK, np.uint64)
    columns, entries, sizes = np.empty((3, _BLOCK), np.int64)
    slice_bits = trailing_zeros(slices)
    to_stripe = slice_bits - trailing_zeros(len(headers))
    for base in range(0, places.size, _BLOCK):
        count = min(_BLOCK, places.size - base)
        for i in range(count):
            place = places[np.uint64(base + i)]
            piece = int(np.int64(slice_at(place, slices)))
            start, at = piece * width >> slice_bits, np.uint64(piece >> to_stripe)
            own = ((piece + 1) * width >> slice_bits) - start
            stripes[i], columns[i] = at, column_at(place, start - headers[at, _FIRST], own)
            entries[i] = (headers[at, _DIRECTORY] >> 6) + (
                columns[i] >> headers[at, _LOW_SIZE] >> _STEP
            )
            prefetch(words, entries[i])
        for i in range(count):
            at, entry = stripes[i], int(np.int64(words[np.uint64(entries[i])]))
            low_size, before = headers[at, _LOW_SIZE], entry & 0xFFFFFFFF
            bucket, entries[i] = columns[i] >> low_size, entry
            prefetch(words, (headers[at, _HIGHS] + bucket + before) >> 6)
            near = before + (bucket & _INSIDE) * 3 // 2
            prefetch(words, (headers[at, _LOWS] + near * low_size) >> 6)
            prefetch(words, (headers[at, _LENGTHS] + (entry >> 32)) >> 6)
        for i in range(count):
            at, before = stripes[i], entries[i] & 0xFFFFFFFF
            cell = _find(
                words,
                headers[at, _HIGHS],
                headers[at, _LOWS],
                headers[at, _LOW_SIZE],
                columns[i],
                before,
            )
            sizes[i] = -1
            if cell >= 0:
                lengths = headers[at, _LENGTHS]
                bit = skip(words, lengths + (entries[i] >> 32), cell - before, _NONE)
                sizes[i] = order + trailing_zeros(window(words, bit))
                entries[i] = headers[at, _CODES] + cell * order + bit - lengths - cell
                prefetch(words, entries[i] >> 6)
        for i in range(count):
            found = 0
            if sizes[i] >= 0:
                rank = (get_bits(words, entries[i], sizes[i]) | 1 << sizes[i]) - (1 << order)
                found = get_bits(words, rank * count_size, count_size)
            out[np.uint64(base + i)] = found


@inline
def _find(words: Hashes, highs: int, lows: int, low_size: int, column: int, before: int) -> int:
    """The cell's number in its stripe, or -1. `before` is from the directory."""
    bucket, low = column >> low_size, column & ((1 << low_size) - 1)
    bit = skip(words, highs + (bucket & ~_INSIDE) + before, bucket & _INSIDE, _ALL)
    cell = bit - highs - bucket
    while get_bits(words, bit, 1):
        if get_bits(words, lows + cell * low_size, low_size) == low:
            return cell
        bit, cell = bit + 1, cell + 1
    return -1
