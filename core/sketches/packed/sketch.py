"""The packed sketch: count-min of depth 1, so wide that a token seldom shares its cell.

Tokens are first counted by their whole address, 2^32 to a slice. A census of some slices then
settles the floor and the width. Last, each stripe drops the addresses below the floor, and adds
up the rest by column.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from sketchbound.display.sizes import format_size
from sketchbound.errors import InputError
from sketchbound.files.scratch import Scratch
from sketchbound.kernels.arrays import Array, Hashes, Ints, Strings
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.histogram import Frequencies
from sketchbound.settings.options import LEAST_PACKED_MEMORY, SketchOptions
from sketchbound.sketches.building import Filler, Needs, SketchBuilder
from sketchbound.sketches.layout import ADDRESSES, BANDS, Layout
from sketchbound.sketches.packed.adding import Cells, slice_cells
from sketchbound.sketches.packed.coding import CountCode
from sketchbound.sketches.packed.filling import MOST_SLOTS, SPILL_WORDS, RunFiller, Runs
from sketchbound.sketches.packed.fitting import (
    DEFAULT_MEMORY,
    MOST_COLUMNS,
    Census,
    Shape,
    TableSizer,
    power_of_two,
    stripes_for,
    wanted_error_rate,
)
from sketchbound.sketches.packed.storing import encode_cells, encode_slices
from sketchbound.sketches.packed.summing import summed_cells
from sketchbound.sketches.packed.table import Contents, PackedTable
from sketchbound.sketches.packed.walking import packed_columns
from sketchbound.sketches.stored import FinishedStripe, SketchStorage, StoredTable

_USUAL_SLICES, _MOST_SLICES = 256, 1 << 16
_DISTINCT_PER_SLICE = (1 << 14, 1 << 22)
"""From which a small corpus gets more slices, and above which any does."""
_COLUMNS_PER_SLICE = 1 << 12
_CENSUS_CELLS, _CENSUS_STEP = 1 << 22, 16
_FINISHING = 160 << 20
_MODEST_TABLE = 256 << 20
"""Assumed where no limit is given: the input's size says little about its distinct tokens."""


class PackedSketch(SketchStorage, SketchBuilder):
    name = "packed"
    never_underestimates = True
    least_sample = 1024
    takes_census = True
    queued = 1 << 24

    def __init__(self, layout: Layout, model: dict[str, Ints], distinct: float = 0) -> None:
        super().__init__(layout, model)
        self._distinct = distinct
        self._floor, self._wanted_memory, self._budget = 1, 0, 0
        self._places = layout.slices * ADDRESSES
        self._spectrum: Frequencies | None = None  # if it is not to be taken from the stripes
        self._settled_by: tuple[Census, SketchOptions, float]

    @classmethod
    def needs(cls, options: SketchOptions, distinct: float) -> Needs:
        if options.depth not in (None, 1):
            raise InputError("--sketch packed has one row; leave out --depth, or choose cu or cms")
        if options.memory is not None and options.memory < LEAST_PACKED_MEMORY:
            least = format_size(LEAST_PACKED_MEMORY)
            raise InputError(f"--memory must be at least {least} for --sketch packed")
        table = int(min(3 * distinct, options.memory or _MODEST_TABLE))
        queues = 4 * min(cls.queued, int(distinct))
        return Needs(table, queues + 8 * _slots(distinct) + 8 * SPILL_WORDS, _FINISHING)

    @classmethod
    def scratch_for(
        cls, options: SketchOptions, tokens: int, distinct: float, tables: int
    ) -> tuple[int, int]:
        """Each address is spilled once at least. How often depends on the order of the tokens."""
        return 4 * min(int(distinct), tokens), 4 * tokens

    @classmethod
    def create(
        cls, options: SketchOptions, distinct: float, alpha: float, taught: Strings, counts: Ints
    ) -> Self:
        memory = options.memory or DEFAULT_MEMORY
        usual, most = _DISTINCT_PER_SLICE
        if options.width:  # slices follow the width, unless the corpus needs more
            width, slices = options.width, options.width // (2 * _COLUMNS_PER_SLICE) + 1
        else:
            rate = wanted_error_rate(options, alpha)
            width, slices = int(1.2 * min(distinct, memory) / rate), math.ceil(distinct / usual)
        wanted = max(min(slices, _USUAL_SLICES), distinct / most, width / MOST_COLUMNS)
        slices = min(power_of_two(wanted), _MOST_SLICES)
        while slices > (options.width or slices):
            slices //= 2
        stripes = min(slices, stripes_for(distinct, memory))
        return cls(Layout(1, options.width or slices, slices, stripes), {}, distinct)

    @classmethod
    def by_address(cls, distinct: float, beside: Layout) -> Self:
        """With a column for every address, to be walked `beside` a table and never stored."""
        slices = min(power_of_two(distinct / _DISTINCT_PER_SLICE[1]), _MOST_SLICES)
        slices = max(slices, BANDS, beside.slices)
        stripes = min(slices, max(beside.stripes, stripes_for(distinct / 32, DEFAULT_MEMORY)))
        is_nested = slices > BANDS and beside.nests
        return cls(Layout(1, slices * ADDRESSES, slices, stripes, is_nested), {}, distinct)

    def places(self, batch: Batch) -> Hashes:
        return self.layout.places(batch.hashes)

    def filler(self, scratch: Scratch) -> Filler:
        return RunFiller(self, scratch, _slots(self._distinct))

    def census(self, index: int, part: Runs) -> Census:
        step = min(power_of_two(self._distinct / _CENSUS_CELLS), _CENSUS_STEP, self.layout.slices)
        own, census = self.layout.slices_of(index), Census()
        for at in range(-own.start % step, len(own), step):
            [cells] = slice_cells(part.runs, range(at, at + 1))
            census.absorb(Census(Frequencies.of(cells.counts), frozenset([own[at]])))
        return census

    def settled(
        self, census: Census, options: SketchOptions, alpha: float, budget: int = 0
    ) -> Self:
        sizer, rate = TableSizer(census, self.layout, alpha), wanted_error_rate(options, alpha)
        sketch, wanted = copy.copy(self), sizer.for_rate(options.min_count or 1, rate)
        sketch._settled_by = census, options, alpha
        sketch._budget = budget or options.memory or DEFAULT_MEMORY
        if options.width:
            shape = Shape(wanted.floor, options.width)
        else:
            shape = sizer.within(sketch._budget, rate, options.min_count)
        sketch.layout, sketch._floor = replace(self.layout, width=shape.width), shape.floor
        if shape.floor > wanted.floor or shape.width < 0.9 * wanted.width:
            stripes = min(self.layout.slices, stripes_for(self._distinct, DEFAULT_MEMORY))
            roomy = TableSizer(census, replace(self.layout, stripes=stripes), alpha)
            sketch._wanted_memory = math.ceil(1.01 * roomy.size(wanted))
        return sketch

    def smaller(self, stripes: Sequence[FinishedStripe]) -> Self | None:
        census, options, alpha = self._settled_by
        loaded = self.table(_never, self.contents(stripes)).memory
        over = max(loaded, sum(one.stored for one in stripes)) / (options.memory or DEFAULT_MEMORY)
        if options.width or over <= 1:
            return None
        if self._budget < LEAST_PACKED_MEMORY // 8:
            raise InputError("no table of this corpus fits in --memory; raise it")
        return self.settled(census, options, alpha, int(0.98 * self._budget / over))

    def finish(
        self, index: int, part: Runs, seed: int, asked: Hashes, left_out: Ints
    ) -> FinishedStripe:
        own, edges = self.layout.slices_of(index), self.layout.edges
        slices, addresses = self.layout.slices_at(asked), asked.astype(np.uint32)
        values, tokens = np.full(asked.size, self._floor - 1), 0
        found, whole, kept, narrowed = Frequencies(), Frequencies(), Frequencies(), []
        order = np.lexsort((addresses, slices))
        groups = np.split(order, slices[order].searchsorted(own[1:]))
        for at, rows, cells in zip(
            own, groups, slice_cells(part.runs, range(len(own))), strict=True
        ):
            start, width = int(edges[at]), int(edges[at + 1] - edges[at])
            columns, counts = cells.narrowed(self._floor, start, width)
            wanted = start + (addresses[rows].astype(np.int64) * width >> 32)
            values[rows] = np.maximum(values[rows], _counts_at(columns, counts, wanted))
            histogram = Frequencies.of(cells.counts)
            tokens += int(histogram.values @ histogram.times)
            found, kept = found + histogram, kept + Frequencies.of(counts)
            whole += _warmup_shift(cells, addresses[rows], left_out[rows])
            narrowed.append((columns, counts))
        parquet = encode_slices(narrowed)
        return FinishedStripe(parquet, len(parquet), tokens, values, (kept, found, found + whole))

    def contents(self, stripes: Sequence[FinishedStripe]) -> dict[str, Ints]:
        cells, addresses, spectrum = (
            sum(each, Frequencies()) for each in zip(*(one.summary for one in stripes), strict=True)
        )
        code, kept = CountCode.for_cells(cells), [one.summary[0] for one in stripes]
        sizes = np.array([(each.total, code.extra_bits(each)) for each in kept]).T
        if self._spectrum is not None:
            addresses = spectrum = self._spectrum
        sized = (self._wanted_memory, self._places)
        return Contents(
            self._floor, cells, addresses, spectrum, sizes[0], sizes[1], *sized
        ).arrays()

    def adds_cell_by_cell(self, contents: Mapping[str, Ints]) -> bool:
        """With a floor, each table's empty cells stand for counts of their own."""
        return Contents.of(contents).floor == 1

    @classmethod
    def for_sum(cls, addends: Sequence[StoredTable]) -> Self:
        each = [Contents.of(addend.contents) for addend in addends]
        layout = max((addend.sketch.layout for addend in addends), key=lambda one: one.stripes)
        if len(addends) > 1:
            wanted = stripes_for(sum(one.cells.total for one in each), DEFAULT_MEMORY)
            layout = replace(layout, stripes=min(layout.slices, max(layout.stripes, wanted)))
        sketch = cls(layout, {})
        if each[0].floor > 1:
            sketch._floor, sketch._spectrum = each[0].floor, each[0].spectrum
        else:
            sketch._places = layout.width
        return sketch

    def sum_stripe(
        self, index: int, addends: Sequence[StoredTable], asked: Hashes
    ) -> FinishedStripe:
        columns, counts = summed_cells(self.layout, index, addends)
        found = _counts_at(columns, counts, packed_columns(self.layout, asked))
        cells, parquet = Frequencies.of(counts), encode_cells(columns, counts)
        values = np.maximum(found, self._floor - 1)
        return FinishedStripe(parquet, len(parquet), 0, values, (cells,) * 3, values - found)

    def table(
        self, load: Callable[[int], bytes], contents: Mapping[str, Ints], memory: int | None = None
    ) -> PackedTable:
        return PackedTable(self.layout, Contents.of(contents), load, memory)


def _slots(distinct: float) -> int:
    return min(power_of_two(4 * distinct), MOST_SLOTS)


def _never(index: int) -> bytes:
    raise AssertionError("a table's size follows from its contents")


def _counts_at(keys: Array, counts: Ints, wanted: Array) -> Ints:
    if not keys.size:
        return np.zeros(wanted.size, np.int64)
    at = np.minimum(keys.searchsorted(wanted), keys.size - 1)
    return np.where(keys[at] == wanted, counts[at], 0)


def _warmup_shift(cells: Cells, addresses: Array, left_out: Ints) -> Frequencies:
    """How the histogram of a slice's counts changes when the warm-up is put back."""
    warm = Cells().plus(addresses[left_out > 0], left_out[left_out > 0])
    before = _counts_at(cells.addresses, cells.counts, warm.addresses)
    return Frequencies.of(before + warm.counts) + Frequencies.of(before[before > 0]) * -1
