"""The packed sketch: count-min of depth 1, so wide that a token seldom shares its cell.

Tokens are first counted by their whole address, 2^32 to a slice. Where a size was asked for, a
census of some slices then settles the floor and the width. Last, each stripe drops the addresses
below the floor, and adds up the rest by column.
"""

import copy
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from sketchbound.display.sizes import format_size
from sketchbound.errors import InputError
from sketchbound.files.scratch import Scratch
from sketchbound.kernels.arrays import Array, Hashes, Ints, Strings, ThreadWorkspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.histogram import Frequencies, Histogram
from sketchbound.settings.options import DEFAULT_ERROR_RATE, LEAST_PACKED_MEMORY, SketchOptions
from sketchbound.sketches.layout import ADDRESSES, BANDS, Layout
from sketchbound.sketches.packed.cell_order import CellReader, packed_columns
from sketchbound.sketches.packed.coded_cells import CountCode
from sketchbound.sketches.packed.spill import MOST_SLOTS, SpillFiller, StripeSpills, spill_words
from sketchbound.sketches.packed.stripe_file import encode_cells, encode_slices
from sketchbound.sketches.packed.stripe_totals import Cells, slice_cells
from sketchbound.sketches.packed.table import Contents, PackedTable
from sketchbound.sketches.packed.table_sums import grouped, summed
from sketchbound.sketches.packed.width_and_floor import (
    MOST_COLUMNS,
    Census,
    Shape,
    TableSizer,
    power_of_two,
    stripes_for,
    wanted_error_rate,
)
from sketchbound.sketches.packed.widths import WIDEST, nesting_width, nests
from sketchbound.sketches.sketch import Filler, Needs, SketchBuilder
from sketchbound.sketches.stored import FinishedStripe, SketchStorage, StoredTable

_USUAL_SLICES, _MOST_SLICES = 256, 1 << 16
_DISTINCT_PER_SLICE = (1 << 14, 1 << 22)
"""The distinct tokens in a slice from which a small corpus gets more slices, and above which any
corpus does."""
_COLUMNS_PER_SLICE = 1 << 12
_CENSUS_CELLS, _CENSUS_STEP = 1 << 22, 16
_DEVIATIONS = 4
"""By how many standard deviations the sample may put the distinct tokens too low."""
_REPEATS_FOR_A_TABLE = 5
"""The mean count of a token above which a worker counts in a table before it spills. Below that,
the table takes longer than the sorting that it spares."""
_FINISHING = 160 << 20
_MODEST_TABLE = 256 << 20
"""The size that is assumed where no limit is given, since the input's size says little about its
distinct tokens."""


class PackedSketch(SketchStorage, SketchBuilder):
    name = "packed"
    never_underestimates = True
    least_sample = 1024
    queued = 1 << 24

    def __init__(self, layout: Layout, model: dict[str, Ints], distinct: float = 0) -> None:
        super().__init__(layout, model)
        self._distinct = distinct
        self._floor, self._wanted_memory, self._budget = 1, 0, 0
        self._even_width = layout.slices * ADDRESSES
        self._spectrum: Frequencies | None = None  # if it is not to be taken from the stripes
        self._settled_by: tuple[Census, SketchOptions, float] | None = None
        self._space = ThreadWorkspace()  # so that each stripe reuses the memory of the last

    @classmethod
    def needs(cls, options: SketchOptions, distinct: float) -> Needs:
        if options.depth not in (None, 1):
            raise InputError("--sketch packed has one row; leave out --depth, or choose cu or cms")
        if options.memory is not None and options.memory < LEAST_PACKED_MEMORY:
            least = format_size(LEAST_PACKED_MEMORY)
            raise InputError(f"--memory must be at least {least} for --sketch packed")
        if (options.capacity or 0) > WIDEST * (options.error_rate or DEFAULT_ERROR_RATE):
            raise InputError("no table is so wide; lower --capacity, or raise --error-rate")
        table = int(min(3 * distinct, options.memory or _MODEST_TABLE))
        queues = 4 * min(cls.queued, int(distinct))
        spill = 8 * spill_words(_slices_for(distinct))
        return Needs(table, queues + 8 * _slots(distinct) + spill, _FINISHING)

    @classmethod
    def scratch_for(
        cls, options: SketchOptions, tokens: int, distinct: float, tables: int
    ) -> tuple[int, int]:
        """Return the least and the most bytes of spills. Each address is spilled at least once, and
        how much more often depends on the order of the tokens."""
        return 4 * min(int(distinct), tokens), 4 * tokens

    @classmethod
    def create(
        cls, options: SketchOptions, distinct: float, alpha: float, taught: Strings, counts: Ints
    ) -> Self:
        (usual, most), rate = _DISTINCT_PER_SLICE, wanted_error_rate(options, alpha)
        if nests(options):
            doubt = _DEVIATIONS / math.sqrt(max(options.vocabulary_sample, cls.least_sample))
            width = nesting_width(distinct * (1 + doubt), rate, options.capacity)
            layout = Layout.nesting(width, _slices_for(distinct), stripes_for(distinct))
            return cls(layout, {}, distinct)
        if options.width:  # slices follow the width, unless the corpus needs more
            width, slices = options.width, options.width // (2 * _COLUMNS_PER_SLICE) + 1
        else:
            held = min(distinct, options.memory or distinct)
            width, slices = int(1.2 * held / rate), math.ceil(distinct / usual)
        wanted = max(min(slices, _USUAL_SLICES), distinct / most, width / MOST_COLUMNS)
        slices = min(power_of_two(wanted), _MOST_SLICES)
        while slices > (options.width or slices):
            slices //= 2
        stripes = min(slices, stripes_for(distinct, options.memory))
        return cls(Layout(1, options.width or slices, slices, stripes), {}, distinct)

    @classmethod
    def by_address(cls, distinct: float, beside: Layout) -> Self:
        """Make a sketch with a column for every address, to be compared with a table of the layout
        `beside`. It is never stored."""
        slices = max(_slices_for(distinct), BANDS, beside.slices)
        stripes = min(slices, max(beside.stripes, stripes_for(distinct / 32)))
        is_nested = slices > BANDS and beside.nests
        return cls(Layout(1, slices * ADDRESSES, slices, stripes, is_nested), {}, distinct)

    def locators(self, batch: Batch) -> Hashes:
        return self.layout.locators(batch.hashes)

    def probe_locators(self, random: Hashes, typical: Hashes) -> Hashes:
        return self.layout.locators(random)

    def filler(self, scratch: Scratch) -> Filler:
        slots = _slots(self._distinct) if self.repeats > _REPEATS_FOR_A_TABLE else 0
        return SpillFiller(self, scratch, slots)

    @classmethod
    def takes_census(cls, options: SketchOptions) -> bool:
        return not nests(options)

    def census(self, index: int, part: StripeSpills) -> Census:
        step = min(power_of_two(self._distinct / _CENSUS_CELLS), _CENSUS_STEP, self.layout.slices)
        own, census = self.layout.slices_of(index), Census()
        for at in range(-own.start % step, len(own), step):
            [cells] = slice_cells(part.spills, range(at, at + 1), self._space)
            census.absorb(Census(Frequencies.of(cells.counts), frozenset([own[at]])))
        return census

    def settled(
        self, census: Census, options: SketchOptions, alpha: float, budget: int = 0
    ) -> Self:
        sizer, rate = TableSizer(census, self.layout, alpha), wanted_error_rate(options, alpha)
        sketch, wanted = copy.copy(self), sizer.for_rate(options.min_count or 1, rate)
        sketch._settled_by = census, options, alpha
        sketch._budget, shape = budget or options.memory or 0, wanted
        if options.width:
            shape = Shape(wanted.floor, options.width)
        elif options.memory:
            shape = sizer.within(sketch._budget, rate, options.min_count)
        sketch.layout, sketch._floor = replace(self.layout, width=shape.width), shape.floor
        if shape.floor > wanted.floor or shape.width < 0.9 * wanted.width:
            stripes = min(self.layout.slices, stripes_for(self._distinct))
            roomy = TableSizer(census, replace(self.layout, stripes=stripes), alpha)
            sketch._wanted_memory = math.ceil(1.01 * roomy.size(wanted))
        return sketch

    def smaller(self, stripes: Sequence[FinishedStripe]) -> Self | None:
        if not (self._settled_by and (memory := self._settled_by[1].memory)):
            return None
        loaded = self.table(_never, self.contents(stripes)).memory
        over = max(loaded, sum(one.stored for one in stripes)) / memory
        if over <= 1:
            return None
        if self._budget < LEAST_PACKED_MEMORY // 8:
            raise InputError("no table of this corpus fits in --memory; raise it")
        return self.settled(*self._settled_by, int(0.98 * self._budget / over))

    def cells_by_slice(self, part: StripeSpills) -> Iterator[Cells]:
        """Add up a stripe's spills by address. Each slice's cells are valid until the next's."""
        return slice_cells(part.spills, range(self.layout.slices_per_stripe), self._space)

    def finish(
        self, index: int, part: StripeSpills, seed: int, asked: Hashes, left_out: Ints
    ) -> FinishedStripe:
        own, edges = self.layout.slices_of(index), self.layout.edges
        slices, addresses = self.layout.slices_at(asked), asked.astype(np.uint32)
        order, wanted = np.lexsort((addresses, slices)), packed_columns(self.layout, asked)
        groups = np.split(order, slices[order].searchsorted(own[1:]))
        values, before = np.zeros((2, asked.size), np.int64)
        seen, kept, narrowed = Histogram(), Histogram(), []
        for at, rows, cells in zip(own, groups, self.cells_by_slice(part), strict=True):
            start, width = int(edges[at]), int(edges[at + 1] - edges[at])
            columns, counts = cells.narrowed(self._floor, start, width, self._space, at - own.start)
            values[rows] = _counts_at(columns, counts, wanted[rows])
            before[rows] = _counts_at(cells.addresses, cells.counts, addresses[rows])
            seen.add(cells.counts)
            kept.add(counts)
            narrowed.append((columns, counts))
        found, parquet = seen.result(), encode_slices(narrowed)
        locators = (slices[order] << 32) + addresses[order]
        whole = found + _warmup_shift(locators, before[order], left_out[order])
        tokens, values = int(found.values @ found.times), np.maximum(values, self._floor - 1)
        return FinishedStripe(parquet, len(parquet), tokens, values, (kept.result(), found, whole))

    def contents(self, stripes: Sequence[FinishedStripe]) -> dict[str, Ints]:
        cells, addresses, spectrum = (
            Frequencies.summed(each) for each in zip(*(one.summary for one in stripes), strict=True)
        )
        code, kept = CountCode.for_cells(cells), [one.summary[0] for one in stripes]
        sizes = np.array([(each.total, code.extra_bits(each)) for each in kept]).T
        if self._spectrum is not None:
            addresses = spectrum = self._spectrum
        sized = (self._wanted_memory, self._even_width)
        return Contents(
            self._floor, cells, addresses, spectrum, sizes[0], sizes[1], *sized
        ).arrays()

    @classmethod
    def grouped(cls, addends: Sequence[StoredTable], distinct: float) -> list[list[StoredTable]]:
        return grouped(addends, distinct)

    @classmethod
    def for_sum(cls, addends: Sequence[StoredTable]) -> Self:
        each = [Contents.of(addend.contents) for addend in addends]
        layouts, cells = (
            [one.sketch.layout for one in addends],
            sum(one.cells.total for one in each),
        )
        layout = max(layouts, key=lambda one: one.stripes)
        stripes = max(layout.stripes, stripes_for(cells))
        if len(addends) > 1 and layout.nests:
            layout = Layout.nesting(min(one.width for one in layouts), _slices_for(cells), stripes)
        elif len(addends) > 1:
            layout = replace(layout, stripes=min(layout.slices, stripes))
        sketch = cls(layout, {})
        if each[0].floor > 1:
            sketch._floor, sketch._spectrum = each[0].floor, each[0].spectrum
        else:
            sketch._even_width = layout.width
        return sketch

    def adder(self, addends: Sequence[StoredTable]) -> Callable[[int, Hashes], FinishedStripe]:
        readers = [CellReader(addend, self.layout, len(addends)) for addend in addends]
        return functools.partial(self._sum_stripe, readers)

    def _sum_stripe(self, readers: list[CellReader], index: int, asked: Hashes) -> FinishedStripe:
        own = self.layout.columns_of(index)
        columns, counts = summed(reader.between(own.start, own.stop) for reader in readers)
        found = _counts_at(columns, counts, packed_columns(self.layout, asked))
        cells, parquet = Frequencies.of(counts), encode_cells(columns, counts)
        values = np.maximum(found, self._floor - 1)
        return FinishedStripe(parquet, len(parquet), 0, values, (cells,) * 3, values - found)

    def table(
        self, load: Callable[[int], bytes], contents: Mapping[str, Ints], memory: int | None = None
    ) -> PackedTable:
        return PackedTable(self.layout, Contents.of(contents), load, memory)


def _slices_for(distinct: float) -> int:
    return min(power_of_two(distinct / _DISTINCT_PER_SLICE[1]), _MOST_SLICES)


def _slots(distinct: float) -> int:
    return min(power_of_two(4 * distinct), MOST_SLOTS)


def _never(index: int) -> bytes:
    raise AssertionError("a table's size follows from its contents")


def _counts_at(keys: Array, counts: Ints, wanted: Array) -> Ints:
    """Return the count of each `wanted` key, or 0 where the ascending `keys` lack it."""
    if not keys.size:
        return np.zeros(wanted.size, np.int64)
    at = np.minimum(keys.searchsorted(wanted), keys.size - 1)
    return np.where(keys[at] == wanted, counts[at], 0)


def _warmup_shift(locators: Ints, counts: Ints, left_out: Ints) -> Frequencies:
    """Return how the histogram of counts changes when the warm-up is put back.

    The `locators` ascend and may repeat. Each has its count without the warm-up, and the number of
    its occurrences that were `left_out`.
    """
    rows = np.flatnonzero(left_out)
    firsts = np.flatnonzero(np.diff(locators[rows], prepend=-1))
    before, added = counts[rows[firsts]], np.add.reduceat(left_out[rows], firsts)
    return Frequencies.of(before + added) + Frequencies.of(before[before > 0]) * -1
