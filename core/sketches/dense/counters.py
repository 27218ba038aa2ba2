"""A table of depth x width counters: its size, a stripe being filled, and the whole in use."""

import bisect
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Self

import numpy as np
import pyarrow as pa

from sketchbound.conformal.evidence import Readings, SketchFacts
from sketchbound.display.sizes import format_size
from sketchbound.errors import InputError
from sketchbound.files.folder import encode_table, parse_table
from sketchbound.kernels.arrays import Array, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.histogram import Frequencies
from sketchbound.kernels.intrinsics import prefetch
from sketchbound.kernels.jit import inline, kernel
from sketchbound.settings.options import MAX_WIDTH, SketchOptions
from sketchbound.sketches.layout import Layout, column, first_row, next_row, sign, slice_at
from sketchbound.sketches.loaded_stripes import LoadedStripes
from sketchbound.sketches.lookups import look_up
from sketchbound.sketches.sketch import SketchBuilder
from sketchbound.sketches.stored import FinishedStripe, SketchStorage, StoredTable
from sketchbound.sketches.table import Table

COUNTER_BYTES = 4
USUAL_DEPTH = 3
"""Update kernels are compiled a second time for this depth, unrolled, which is a third faster."""
_DEFAULT_MAX_BYTES = 256 << 20
_STRETCH = 1.5
_LEAST_COLUMNS = 2
_MIN_WIDTH = 1024
_NARROW_MAX = np.iinfo(np.int32).max
_AHEAD = 16


class DenseSketch(SketchStorage, SketchBuilder):
    """A sketch whose table is an array of counters. A subclass says how a token updates them."""

    linear: ClassVar[bool] = False
    """Whether the table of a corpus is the sum of the tables of its parts."""
    token_has_counters: ClassVar[bool] = True
    """Whether a token has one counter in each row."""
    signed: ClassVar[bool] = False
    """Whether a token adds a random sign to each of its counters, and not 1."""

    @classmethod
    def collision_rate(cls, load: float, depth: int) -> float:
        """Return the chance that an absent token does not read 0, with `load` distinct tokens for
        each column."""
        return (-math.expm1(-load)) ** depth

    @classmethod
    def columns_for(cls, rate: float, depth: int) -> float:
        """Return the columns needed for each distinct token to keep `collision_rate` at `rate`."""
        columns = np.geomspace(0.01, 1e6, 4000).tolist()
        at = bisect.bisect_left(
            columns[:-1], True, key=lambda each: cls.collision_rate(1 / each, depth) <= rate
        )
        return float(columns[at])

    @classmethod
    def roomy_width(cls, distinct: float, depth: int, alpha: float) -> int:
        """Return a width at which collisions are so far below alpha that a build with any seed
        tells a count of 0 from 1, even in the calls of `--at-least`."""
        return math.ceil(distinct * max(_LEAST_COLUMNS, cls.columns_for(alpha / 6, depth)))

    @classmethod
    def _usual_width(cls, distinct: float, depth: int, alpha: float | None) -> int:
        """Return the default width; or without `alpha`, an upper estimate of it.

        The default limit on memory stretches by up to a half, rather than leave the collision rate
        so near alpha that the intervals' length depends on the seed.
        """
        limit = _DEFAULT_MAX_BYTES // (COUNTER_BYTES * depth)
        if alpha is None:
            return int(min(max(16 * distinct, _MIN_WIDTH), _STRETCH * limit))
        clear = distinct * cls.columns_for(0.75 * alpha, depth)
        if limit < clear <= _STRETCH * limit:
            return int(clear)
        return min(max(cls.roomy_width(distinct, depth, alpha), _MIN_WIDTH), limit)

    @classmethod
    def layout_for(
        cls, options: SketchOptions, distinct: float, alpha: float | None = None
    ) -> Layout:
        """Return the layout for about `distinct` distinct tokens. Refuse options that only the
        packed sketch has."""
        if options.capacity:
            raise InputError(
                "--capacity applies only to --sketch packed; give all parts one --width"
            )
        if options.error_rate or options.min_count:
            raise InputError(
                f"--error-rate and --min-count apply only with --sketch packed, not {cls.name}"
            )
        depth = options.depth or USUAL_DEPTH
        column = COUNTER_BYTES * depth
        if options.memory is None:
            width = options.width or cls._usual_width(distinct, depth, alpha)
        else:
            width = options.memory // column
        if not 1 <= width <= MAX_WIDTH:
            most = format_size(MAX_WIDTH * column)
            raise InputError(f"--memory must be from {column}B to {most}, not {options.memory:,}B")
        return Layout.choose(depth, width, column)

    @classmethod
    def create(
        cls, options: SketchOptions, distinct: float, alpha: float, taught: Strings, counts: Ints
    ) -> Self:
        return cls(cls.layout_for(options, distinct, alpha), {})

    def contents(self, stripes: Sequence[FinishedStripe]) -> dict[str, Ints]:
        return {"counter_bits": np.array([max(stripe.summary for stripe in stripes)])}

    def table(
        self, load: Callable[[int], bytes], contents: Mapping[str, Ints], memory: int | None = None
    ) -> "CounterTable":
        return CounterTable(self, contents["counter_bits"][0] == 64, load, memory)

    @classmethod
    def for_sum(cls, addends: Sequence[StoredTable]) -> Self:
        return cls(addends[0].sketch.layout, {})

    def adder(self, addends: Sequence[StoredTable]) -> Callable[[int, Hashes], FinishedStripe]:
        return functools.partial(self._sum_stripe, addends)

    def _sum_stripe(
        self, addends: Sequence[StoredTable], index: int, asked: Hashes
    ) -> FinishedStripe:
        stripe = Stripe(self, index)
        stripe.counters = counters = stripe.counters.astype(np.int64)
        edges = self.layout.edges - stripe.columns.start
        for addend in addends:
            for row, values in enumerate(parse_table(addend.load(index)).columns):
                counters[row] += values.to_numpy()
            warmup = addend.warmup.within(self.layout, index)
            _scatter(counters, edges, warmup.hashes, warmup.left_out, self.signed)
        return stripe.finished(asked)

    def peak(self, counters: Array) -> int:
        """Return the largest absolute value among the counters that a token can change by one."""
        return max(int(counters.max()), -int(counters.min()))

    @abstractmethod
    def add(self, counters: Array, start: int, columns: int, addresses: Array) -> None:
        """Count tokens into the slice that has `columns` columns from `start`."""

    def token_counters(self, counters: Array, first: int, locators: Hashes) -> Ints:
        """Return each token's counters in shape (tokens, depth), with any signs undone. `counters`
        holds the columns from `first` on."""
        out = np.empty((self.layout.depth, locators.size), np.int64)
        _gather(counters, self.layout.edges - first, locators, self.signed, out)
        return out.T

    def values(self, counters: Array, first: int, locators: Hashes) -> Ints:
        """Return each token's value. `counters` holds the columns from `first` on."""
        smallest: Ints = self.token_counters(counters, first, locators).min(axis=1)
        return smallest


class Stripe:
    """A stripe's counters: 32 bits each, widened to 64 before any could wrap."""

    def __init__(self, sketch: DenseSketch, index: int) -> None:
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
        """Add a linear sketch's `counters`, which hold `tokens` other occurrences. The stripe may
        take that array over and change it."""
        if not self.tokens:  # take the array over
            self.counters, self.tokens, self._peak = counters, tokens, tokens
            return
        self._make_room(tokens if tokens < _NARROW_MAX // 2 else self.sketch.peak(counters))
        np.add(self.counters, counters, out=self.counters, casting="same_kind")
        self.tokens += tokens

    def values(self, locators: Hashes) -> Ints:
        return self.sketch.values(self.counters, self.columns.start, locators)

    def compact(self) -> Array:
        """Return the counters in 32 bits if they fit, so that only their values decide the type."""
        if self.counters.dtype != np.int32 and self.sketch.peak(self.counters) <= _NARROW_MAX:
            return self.counters.astype(np.int32)
        return self.counters

    def finished(self, locators: Hashes) -> FinishedStripe:
        counters = self.compact()
        table = pa.table({f"row_{row}": values for row, values in enumerate(counters)})
        parquet = encode_table(
            table.cast(pa.schema([field.with_nullable(False) for field in table.schema])),
            compression="none",
            column_encoding="DELTA_BINARY_PACKED",
            write_statistics=False,
            write_batch_size=1 << 16,
        )
        return FinishedStripe(
            parquet, len(parquet), self.tokens, self.values(locators), 8 * counters.itemsize
        )

    def _make_room(self, growth: int) -> None:
        """Widen the counters if any could wrap on growing by `growth`."""
        if self._peak + growth > _NARROW_MAX and self.counters.dtype == np.int32:
            self._peak = self.sketch.peak(self.counters)
            if self._peak + growth > _NARROW_MAX:
                self.counters = self.counters.astype(np.int64)
        self._peak += growth


class CounterTable(Table):
    """A sketch with its counters. A stripe is loaded when it is first needed."""

    def __init__(
        self, sketch: DenseSketch, wide: bool, load: Callable[[int], bytes], limit: int | None
    ) -> None:
        self.sketch, layout, kind = sketch, sketch.layout, np.dtype("i8" if wide else "i4")
        self.memory = layout.depth * layout.width * COUNTER_BYTES

        def counters(stripe: int) -> Array:
            return np.array([row.to_numpy() for row in parse_table(load(stripe)).columns], kind)

        columns = np.diff(layout.edges[:: layout.slices_per_stripe])
        sizes = (columns * layout.depth * kind.itemsize).tolist()
        self._stripes = LoadedStripes(sizes, counters, limit)

    def _histograms(self) -> list[Frequencies]:
        rows = [Frequencies()] * self.sketch.layout.depth

        def add(_: int, counters: Array) -> None:
            for row, own in enumerate(counters):
                rows[row] += Frequencies(*np.unique(own.astype(np.int64), return_counts=True))

        self._stripes.visit(range(self.sketch.layout.stripes), add)
        return rows

    def wanted_memory(self, distinct: float, alpha: float) -> int:
        sketch, layout = self.sketch, self.sketch.layout
        if layout.width >= distinct * sketch.columns_for(0.8 * alpha, layout.depth):
            return 0
        return sketch.roomy_width(distinct, layout.depth, alpha) * layout.depth * COUNTER_BYTES

    def facts(self, sketched: int) -> SketchFacts:
        sketch = self.sketch
        return SketchFacts(
            name=sketch.name,
            never_underestimates=sketch.never_underestimates,
            linear=sketch.linear,
            depth=sketch.layout.depth,
            width=sketch.layout.width,
            sketched=sketched,
            histograms=self._histograms if sketch.token_has_counters else None,
        )

    def read(self, batch: Batch, space: Workspace | None = None) -> Readings:
        sketch, locators = self.sketch, self.sketch.locators(batch)

        def in_row(row: int) -> Ints:
            return self._look_up(
                lambda *given: sketch.token_counters(*given)[:, row], locators, None
            )

        def counters() -> Ints:
            return np.column_stack(list(map(in_row, range(sketch.layout.depth))))

        values = self._look_up(sketch.values, locators, space)
        return Readings(values, counters if sketch.token_has_counters else None)

    def _look_up(
        self,
        answer: Callable[[Array, int, Hashes], Ints],
        locators: Hashes,
        space: Workspace | None,
    ) -> Ints:
        layout = self.sketch.layout

        def read_stripe(stripe: int, counters: Array, grouped: Hashes, edges: Ints) -> None:
            own = grouped[edges[0] : edges[-1]]
            own.view(np.int64)[:] = answer(counters, layout.columns_of(stripe).start, own)

        return look_up(layout, self._stripes, read_stripe, locators, space)


@inline
def load_slice(counters: Array, start: int, columns: int, tokens: int) -> None:
    """Prefetch a whole slice of `counters`, if this number of `tokens` would otherwise miss on most
    of its cache lines."""
    if tokens * 16 >= columns:
        for row in range(counters.shape[0]):
            for at in range(start, start + columns, 16):
                prefetch(counters, row * counters.shape[1] + at)


@kernel
def _gather(counters: Array, edges: Ints, locators: Hashes, signed: bool, out: Ints) -> None:
    """Fill `out[row, i]` with the counter of `locators[i]` in that row, with any sign undone.

    `edges` has each slice's first column in `counters`. `out` first holds each counter's column,
    while the counter itself is being fetched.
    """
    for i in range(locators.size + _AHEAD):
        if i < locators.size:
            piece = np.int64(slice_at(locators[i], edges.size - 1))
            state = first_row(locators[i])
            for row in range(len(counters)):
                out[row, i] = column(state, edges[piece], edges[piece + 1] - edges[piece])
                prefetch(counters, row * counters.shape[1] + out[row, i])
                state = next_row(state)
        if i >= _AHEAD:
            state = first_row(locators[i - _AHEAD])
            for row in range(len(counters)):
                value = counters[row, out[row, i - _AHEAD]]
                out[row, i - _AHEAD] = value * sign(state) if signed else value
                state = next_row(state)


@kernel
def _scatter(counters: Array, edges: Ints, locators: Hashes, counts: Ints, signed: bool) -> None:
    """Add `counts[i]` to the counter of `locators[i]` in each row, times its sign if `signed`.

    `edges` has each slice's first column in `counters`.
    """
    for i in range(locators.size):
        piece = np.int64(slice_at(locators[i], edges.size - 1))
        state = first_row(locators[i])
        for row in range(len(counters)):
            at = column(state, edges[piece], edges[piece + 1] - edges[piece])
            counters[row, at] += counts[i] * sign(state) if signed else counts[i]
            state = next_row(state)
