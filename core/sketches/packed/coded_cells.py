"""The table's counts in memory, in the few bits a cell that `-M` promises.

A stripe's columns are in the Elias-Fano code. Their low bits lie side by side; their high bits
name a bucket, and a stream has a one for each cell and a zero at the end of each bucket.

A count is replaced by its rank among all counts, the commonest first, in an exponential Golomb
code. The codes' lengths, in unary, are one stream, and their bits another.

For every 128 buckets, a directory holds the number of cells before them and the offset of the next
length. A stripe is one array of words, whose size follows from the histogram of counts.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sketchbound.kernels.arrays import Array, Hashes, Ints
from sketchbound.kernels.bits import (
    SKIP_READS,
    WINDOW,
    get_bits,
    low_bits,
    put_all,
    put_bits,
    set_bit,
    skip,
    window,
)
from sketchbound.kernels.histogram import Frequencies
from sketchbound.kernels.intrinsics import leading_zeros, ones, prefetch, trailing_zeros
from sketchbound.kernels.jit import inline, kernel
from sketchbound.sketches.layout import Layout, column_at

_STEP = 7
"""The logarithm of the number of buckets for each entry of the directory."""
_INSIDE = (1 << _STEP) - 1
_AHEAD = 24
_ALL = np.uint64(2**64 - 1)
_NONE, _ONE = np.uint64(0), np.uint64(1)
_CELLS_BEFORE = 0xFFFFFFFF
# A stripe's header: its sizes, then the first bit of each of its parts.
_FIRST, _COLUMNS, _CELLS, _EXTRA, _LOW_SIZE = range(5)
_DIRECTORY, _HIGHS, _LOWS, _LENGTHS, _CODES, _END = range(5, 11)


@dataclass(frozen=True)
class CountCode:
    """The code for a table's counts, in which the commonest are the shortest."""

    counts: Ints
    """The counts that occur, ascending."""
    ranks: Ints
    """Each count's rank, from 0 for the commonest."""
    order: int
    """The bits of the shortest code."""

    @classmethod
    def for_cells(cls, cells: Frequencies) -> "CountCode":
        ranks = np.argsort(np.argsort(-cells.times, kind="stable"))
        codes = (cls(cells.values, ranks, order) for order in range(ranks.size.bit_length() + 1))
        return min(codes, key=lambda code: 2 * code.extra_bits(cells) + code.order * cells.total)

    def extra_bits(self, cells: Frequencies) -> int:
        """Return by how much, in all, these cells' codes are longer than the shortest code."""
        ranks = self.ranks[self.counts.searchsorted(cells.values)]
        return int((np.frexp(ranks + (1 << self.order))[1] - 1 - self.order) @ cells.times)

    @property
    def count_size(self) -> int:
        return int(self.counts.max(initial=0)).bit_length()


def _aligned(bits: Array) -> Array:
    """Round numbers of bits up to whole words, with a word to spare."""
    return np.asarray((bits // 64 + 2) * 64)


def lay_out(code: CountCode, firsts: Ints, columns: Ints, cells: Ints, extra_bits: Ints) -> Ints:
    """Return the header of each stripe. Room for the counts, by rank, comes before them all."""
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
    """Makes each stripe's words, and looks into them."""

    def __init__(self, layout: Layout, code: CountCode, headers: Ints) -> None:
        self._layout, self._code, self._by_rank = layout, code, code.counts[np.argsort(code.ranks)]
        self._headers = headers.copy()
        self._headers[:, _DIRECTORY:] -= headers[:, [_DIRECTORY]]
        self.sizes: list[int] = (self._headers[:, _END] // 8).tolist()

    def _slice_starts(self, stripe: int) -> Ints:
        """Return each slice's first column, counted inside the stripe, and the last slice's end."""
        slices = self._layout.slices_of(stripe)
        edges = self._layout.edges[slices.start : slices.stop + 1]
        return edges - int(edges[0])

    def encode(self, stripe: int, batches: Iterable[tuple[Ints, Ints]]) -> Hashes:
        """Return a stripe's words, given batches of its ascending columns and their counts."""
        header, code, state = self._headers[stripe], self._code, np.zeros(3, np.int64)
        words = np.zeros(header[_END] // 64 + SKIP_READS, np.uint64)
        for columns, counts in batches:
            if not _encode(
                words, header, columns, counts, code.counts, code.ranks, code.order, state
            ):
                raise ValueError("its cells are not those that the result lists")
        cells, extra, entries = state.tolist()
        words[entries : header[_HIGHS] // 64] = cells | (cells + extra) << 32
        return words

    def read_stripe(self, stripe: int, words: Hashes, locators: Hashes, edges: Ints) -> None:
        """Replace each of a stripe's locators by its cell's count, or by 0 if that is empty."""
        columns = _to_columns(self._slice_starts(stripe), locators, edges)
        _read_columns(words, self._headers[stripe], self._code.order, self._by_rank, columns)


@kernel
def _encode(
    words: Hashes, header: Ints, columns: Ints, counts: Ints, known: Ints, ranks: Ints, order: int,
    state: Ints,
) -> bool:  # fmt: skip
    """Append a batch of `columns` and `counts` to a stripe's `words`. Return False if they cannot
    be the cells that the header describes.

    `state` carries the number of cells so far, their extra bits, and the directory's entries.
    """
    first, width, all_cells, all_extra, low_size, _, highs, lows, lengths, codes, _ = header
    before, extra, entries = state
    if before + columns.size > all_cells or not _are_within(columns, first, width):
        return False
    put_all(words, lows + before * low_size, columns, first, low_size)
    for i in range(columns.size):
        at, cell, bucket = counts[i] - known[0], before + i, (columns[i] - first) >> low_size
        if np.uint64(at) >= np.uint64(known.size) or known[np.uint64(at)] != counts[i]:
            at = np.searchsorted(known, counts[i])
            if at == known.size or known[at] != counts[i]:
                return False
        while entries <= bucket >> _STEP:
            words[entries] = cell | (cell + extra) << 32
            entries += 1
        if order or ranks[np.uint64(at)]:
            coded = ranks[np.uint64(at)] + (1 << order)
            size = 63 - leading_zeros(coded)
            put_bits(words, codes + cell * order + extra, low_bits(coded, size))
            extra += size - order
            if extra > all_extra:
                return False
        set_bit(words, highs + bucket + cell)
        set_bit(words, lengths + cell + extra)
    state[0], state[1], state[2] = before + columns.size, extra, entries
    return True


@inline
def _are_within(columns: Ints, first: int, width: int) -> bool:
    """Tell whether all the columns lie among the `width` that start at `first`."""
    within = True
    for i in range(columns.size):
        within &= bool(np.uint64(columns[i] - first) < np.uint64(width))
    return within


@kernel
def _to_columns(starts: Ints, locators: Hashes, edges: Ints) -> Ints:
    """Replace a stripe's locators by their columns, and return those. `starts` has each slice's
    first column, and `edges` the row of its first locator."""
    for at in range(starts.size - 1):
        start, width = starts[at], starts[at + 1] - starts[at]
        for i in range(np.uint64(edges[at]), np.uint64(edges[at + 1])):
            locators[i] = column_at(locators[i], start, width)
    return locators[edges[0] : edges[-1]].view(np.int64)


@kernel
def _read_columns(words: Hashes, header: Ints, order: int, counts: Ints, own: Ints) -> None:
    """Replace each column in `own` by its count in a stripe's `words`, or by 0.

    Each turn asks for the memory that later ones will read. What depends on chance is worked out
    and not branched on, so that the processor need not guess.
    """
    _, _, _, _, low_size, _, highs, lows, lengths, codes, _ = header
    each = _one_in_each_field(low_size)
    hits, found, last = np.empty((own.size + 1, 3), np.int64), 0, own.size - 1
    for i in range(own.size):
        prefetch(words, own[np.uint64(min(i + 2 * _AHEAD, last))] >> low_size >> _STEP)
        _fetch_bucket(words, highs, lows, low_size, own[np.uint64(min(i + _AHEAD, last))])
        bucket = own[i] >> low_size
        entry = int(np.int64(words[np.uint64(bucket >> _STEP)]))
        bit = highs + (bucket & ~_INSIDE) + (entry & _CELLS_BEFORE)
        bit = skip(words, bit, bucket & _INSIDE, _ALL)
        cell = _find(words, bit, lows, low_size, each, own[i], bit - highs - bucket)
        own[i], row = 0, np.uint64(found)
        hits[row, 0], hits[row, 1], hits[row, 2] = i, entry, cell
        found += cell >= 0
    for i in range(found):
        ahead = np.uint64(min(i + _AHEAD, found - 1))
        entry, cell = hits[ahead, 1], hits[ahead, 2]
        prefetch(words, (lengths + (entry >> 32)) >> 6)
        prefetch(words, ((lengths + (entry >> 32)) >> 6) + SKIP_READS)
        prefetch(words, (codes + cell * order + (entry >> 32) - (entry & _CELLS_BEFORE)) >> 6)
        rank = _rank(words, lengths, codes, order, hits[i, 1], hits[i, 2])
        own[np.uint64(hits[i, 0])] = counts[np.uint64(rank)]


@inline
def _fetch_bucket(words: Hashes, highs: int, lows: int, low_size: int, column: int) -> None:
    """Prefetch the words of a column's bucket, supposing about one cell to a bucket."""
    bucket = column >> low_size
    before = int(np.int64(words[np.uint64(bucket >> _STEP)])) & _CELLS_BEFORE
    at = (highs + (bucket & ~_INSIDE) + before) >> 6
    prefetch(words, at)
    prefetch(words, at + SKIP_READS)
    at = (lows + (before + (bucket & _INSIDE)) * low_size) >> 6
    prefetch(words, at - 3)
    prefetch(words, at + 2)


@inline
def _one_in_each_field(size: int) -> np.uint64:
    """Return a word with a 1 in each field of `size` bits that a window has room for."""
    each = _NONE
    for field in range(WINDOW // size if size else 0):
        each |= _ONE << np.uint64(field * size)
    return each


@inline
def _find(
    words: Hashes, bit: int, lows: int, low_size: int, each: np.uint64, column: int, cell: int
) -> int:
    """Return the number of a column's cell, or -1 if it has none. The column's bucket starts at
    `bit` of the words, and with the cell numbered `cell`."""
    low, held = low_bits(np.uint64(column), low_size), trailing_zeros(~window(words, bit))
    if held <= ones(each):  # compare them all at once: only an equal field borrows
        differences = window(words, lows + cell * low_size) ^ low * each
        tops = low_bits(each << np.uint64(low_size) >> _ONE, held * low_size)
        equal = (differences - each) & ~differences & tops
        return cell + ones(tops & (equal - _ONE) & ~equal) | -int(np.int64(equal == 0))
    while get_bits(words, bit, 1):
        if get_bits(words, lows + cell * low_size, low_size) == np.int64(low):
            return cell
        bit, cell = bit + 1, cell + 1
    return -1


@inline
def _rank(words: Hashes, lengths: int, codes: int, order: int, entry: int, cell: int) -> int:
    """Return the rank of a cell's count, given the directory's last entry before the cell."""
    bit = skip(words, lengths + (entry >> 32), cell - (entry & _CELLS_BEFORE), _NONE)
    size = order + trailing_zeros(window(words, bit))
    code = get_bits(words, codes + cell * order + bit - lengths - cell, size)
    return (code | 1 << size) - (1 << order)
