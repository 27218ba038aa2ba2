"""A filled packed sketch, which stays packed while it is queried."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sketchbound.conformal.evidence import Collisions, Readings, SketchFacts
from sketchbound.kernels.arrays import Buffer, Flags, Hashes, Ints, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.histogram import Frequencies
from sketchbound.settings.options import LEAST_PACKED_MEMORY
from sketchbound.sketches.layout import ADDRESSES, Layout
from sketchbound.sketches.loaded_stripes import LoadedStripes, room_for
from sketchbound.sketches.lookups import look_up
from sketchbound.sketches.packed.coded_cells import CodedCells, CountCode, lay_out, memory_of
from sketchbound.sketches.packed.collisions import MOST_OCCUPIED, even_width_of, unmixed
from sketchbound.sketches.packed.pocket_builder import PocketLoader
from sketchbound.sketches.packed.pockets import Pockets
from sketchbound.sketches.packed.stripe_file import cell_batches
from sketchbound.sketches.packed.width_and_floor import Census, TableSizer, stripes_for
from sketchbound.sketches.table import Table

_EVEN_WIDTH = "places"
"""The name under which the format stores `Contents.even_width`."""
_ANSWERS = Buffer(np.int64)


@dataclass(frozen=True)
class Contents:
    """All that is known of a table without loading it."""

    floor: int
    cells: Frequencies
    """The counts of the stored cells."""
    addresses: Frequencies
    """The counts of the addresses, before the floor dropped any and columns joined them."""
    spectrum: Frequencies
    """The counts of the addresses, with the warm-up put back."""
    stripe_cells: Ints
    stripe_extra_bits: Ints
    wanted_memory: int
    """The bytes that would have spared the table a loss of accuracy; 0 if it had none."""
    even_width: int
    """How many addresses the tokens of `addresses` and `spectrum` could fall on. A merged table
    knows only its columns, so there it is the width."""

    def arrays(self) -> dict[str, Ints]:
        found: dict[str, Ints] = {}
        for name, value in vars(self).items():
            if isinstance(value, Frequencies):
                found |= {f"{name}_counts": value.values, f"{name}_times": value.times}
            else:
                found[_EVEN_WIDTH if name == "even_width" else name] = np.atleast_1d(value)
        return found

    @classmethod
    def of(cls, arrays: Mapping[str, Ints]) -> "Contents":
        cells, addresses, spectrum = (
            Frequencies(arrays[f"{name}_counts"], arrays[f"{name}_times"])
            for name in ("cells", "addresses", "spectrum")
        )
        stripes = arrays["stripe_cells"], arrays["stripe_extra_bits"]
        floor, *rest = (int(arrays[name][0]) for name in ("floor", "wanted_memory", _EVEN_WIDTH))
        return cls(floor, cells, addresses, spectrum, *stripes, *rest)


def _encoded(cells: CodedCells, load: Callable[[int], bytes], stripe: int) -> Hashes:
    return cells.encode(stripe, cell_batches(load(stripe)))


class PackedTable(Table):
    """A packed table that answers queries.

    It answers from its index, if it has one and the limit on memory allows. Otherwise presence is
    told by pockets that are filled in memory, if those fit. All else is read from coded stripes,
    which take less room, and of which each is loaded when it is first needed.
    """

    def __init__(
        self, layout: Layout, contents: Contents, load: Callable[[int], bytes], limit: int | None
    ) -> None:
        self.layout, self.contents, self.load = layout, contents, load
        code, edges = CountCode.for_cells(contents.cells), layout.edges[:: layout.slices_per_stripe]
        sizes = (np.diff(edges), contents.stripe_cells, contents.stripe_extra_bits)
        headers = lay_out(code, edges[:-1], *sizes)
        self._cells = CodedCells(layout, code, headers)
        self.memory, self._limit = memory_of(headers), limit
        encoded = functools.partial(_encoded, self._cells, load)
        self._stripes = LoadedStripes(self._cells.sizes, encoded, limit)
        self._indexed: dict[bool, Pockets] = {}  # by whether counts are asked for
        self._loader = PocketLoader(layout, contents.cells, load)

    @functools.cached_property
    def _pockets_fit(self) -> bool:
        return self._loader.bytes <= room_for(self._loader.bytes, self._limit)

    def use_index(self, index: Pockets) -> None:
        """Answer from the index from now on, if it fits. It may take all the spare memory, since
        its pages are shared and the system can take them back."""
        for with_counts in (False, True):
            size = index.bytes_read(with_counts)
            if size <= room_for(size, self._limit, share=1):
                self._indexed[with_counts] = index

    def is_direct(self, with_counts: bool) -> bool:
        return with_counts in self._indexed or (not with_counts and self._pockets_fit)

    @property
    def spectrum(self) -> tuple[Frequencies, int] | None:
        counts, even_width = self.contents.spectrum, self.contents.even_width
        if even_width == self.layout.width:
            even_width = even_width_of(np.diff(self.layout.edges), ADDRESSES)
        return (counts, even_width) if counts.total < MOST_OCCUPIED * even_width else None

    @property
    def sketched_counts(self) -> Frequencies | None:
        if not (whole := self.spectrum):
            return None
        seen = self.contents.addresses
        times = np.rint(unmixed(seen, whole[1])[0]).astype(np.int64)
        return Frequencies(seen.values[times > 0], times[times > 0])

    def facts(self, sketched: int) -> SketchFacts:
        layout, contents = self.layout, self.contents
        addresses = layout.slices * ADDRESSES
        likeliest = -(-ADDRESSES // (layout.width // layout.slices)) / addresses
        hidden = contents.addresses.total / addresses if contents.floor > 1 else 0.0
        empty = Frequencies(np.zeros(1, np.int64), np.array([layout.width - contents.cells.total]))
        return SketchFacts(
            name="packed",
            never_underestimates=True,
            linear=contents.floor == 1,
            depth=1,
            width=layout.width,
            sketched=sketched,
            histograms=lambda: [empty + contents.cells],
            collisions=Collisions(contents.cells, likeliest, contents.floor, hidden),
        )

    def finds(self, batch: Batch, space: Workspace | None = None) -> Flags:
        """Tell whether each token's cell is occupied. Without an index, this and `read` load the
        table in different forms, so a job should call only one of them."""
        if not self.is_direct(with_counts=False):
            return super().finds(batch, space)
        pockets = self._indexed.get(False) or self._loader.loaded()
        found = np.empty(batch.hashes.size, np.bool_)
        pockets.finds(self.layout.locators(batch.hashes), found)
        return found

    def read(self, batch: Batch, space: Workspace | None = None) -> Readings:
        locators = self.layout.locators(batch.hashes)
        if pockets := self._indexed.get(True):
            values = (space or Workspace()).get(_ANSWERS, locators.size)
            pockets.read(locators, values)
        else:
            values = look_up(self.layout, self._stripes, self._cells.read_stripe, locators, space)
        slack = None
        if self.contents.floor > 1:
            slack = (values == 0) * (self.contents.floor - 1)
            values += slack
        return Readings(values, lambda: values[:, None], slack)

    def wanted_memory(self, distinct: float, alpha: float) -> int:
        return self.contents.wanted_memory

    def memory_for(self, length: float, alpha: float, counts: Frequencies) -> int:
        """Return the least `--memory` that gives the distinct tokens intervals of this mean
        length."""
        census = Census(counts, frozenset(range(self.layout.slices)))
        layout = self.layout
        for _ in range(2):  # a small table has fewer files
            size = TableSizer(census, layout, alpha).size_for_length(length)
            stripes = stripes_for(census.cells.total, size)
            layout = replace(layout, stripes=min(stripes, layout.slices))
        return max(math.ceil(1.01 * size), LEAST_PACKED_MEMORY)
