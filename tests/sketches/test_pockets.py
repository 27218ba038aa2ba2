"""Pockets, in memory and in an index, against a dictionary of the table's cells."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from sketchbound.kernels.histogram import Frequencies
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.packed.pocket_builder import PocketLoader, fill_stripe, shape_for
from sketchbound.sketches.packed.stripe_file import encode_cells
from sketchbound.sketches.packed.table import Contents
from sketchbound.store.index import INDEX, map_index
from sketchbound.store.index_writer import write_index


def columns_of(layout, places):
    """As docs/format.md has it."""
    edges, found = layout.edges.tolist(), []
    for place in places.tolist():
        own = (place >> 32) % layout.slices
        found.append(edges[own] + (place % 2**32 * (edges[own + 1] - edges[own]) >> 32))
    return found


def stripes_of(layout, columns, counts):
    def load(stripe):
        own = layout.columns_of(stripe)
        rows = slice(*columns.searchsorted((own.start, own.stop)))
        return encode_cells(columns[rows], counts[rows])

    return load


def indexed(folder, layout, columns, counts):
    cells = Frequencies.of(counts)
    contents = Contents(1, cells, cells, cells, counts[:0], counts[:0], 0, 0).arrays()
    load = stripes_of(layout, columns, counts)
    table = SimpleNamespace(sketch=SimpleNamespace(layout=layout), load=load, contents=contents)
    manifest = SimpleNamespace(identity="x", layout=layout, layers=())
    with (folder / INDEX).open("wb") as stream:
        write_index(stream, manifest, [table], 2, lambda: None)
    return map_index(str(folder / INDEX), manifest, 1 << 40)[0]


SHAPES = {
    "default": (Layout(1, 1 << 23, 8, 4), 30_000),
    "sparsest default": (Layout(1, 1 << 23, 8, 2), 16_000),
    "one low bit": (Layout(1, 1 << 23, 4, 4), 10_000),
    "small and wide": (Layout(1, 1 << 40, 256, 2), 5000),
    "uneven slices": (Layout(1, 1_000_003, 16, 4), 30_000),
    "nearly full": (Layout(1, 5001, 4, 1), 20_000),
    "one column": (Layout(1, 1, 1, 1), 3),
    "one cell": (Layout(1, 1 << 40, 256, 1), 1),
    "empty": (Layout(1, 1 << 40, 256, 2), 0),
}


@pytest.mark.parametrize("is_bunched", [False, True])
@pytest.mark.parametrize("name", SHAPES)
def test_every_place_gets_its_cells_count(name, is_bunched, tmp_path):
    """Bunched cells overflow their pockets. Some counts are past 2^32."""
    (layout, size), rng = SHAPES[name], np.random.default_rng([len(name), is_bunched])
    held = rng.integers(0, 2**64, size, np.uint64)
    if is_bunched:
        held[::2] &= ~np.uint64(0xFFC00000)
    columns = np.unique(np.array(columns_of(layout, held), np.int64))
    counts = np.minimum(rng.zipf(1.1 if is_bunched else 3, columns.size), 2**52) + 40 * is_bunched
    near = held ^ np.uint64(1) << rng.integers(0, 40, size, np.uint64)
    ends = np.array([0, 2**32 - 1, 2**64 - 1], np.uint64)
    places = np.concatenate((held, near, ends, rng.integers(0, 2**64, 5000, np.uint64)))
    cells = dict(zip(columns.tolist(), counts.tolist(), strict=True))
    expected = np.array([cells.get(column, 0) for column in columns_of(layout, places)])

    index, read = indexed(tmp_path, layout, columns, counts), np.empty(places.size, np.int64)
    index.read(places, read)
    assert (read == expected).all()
    loader = PocketLoader(layout, Frequencies.of(counts), stripes_of(layout, columns, counts))
    for pockets in (index, loader.loaded()):
        pockets.finds(places, found := np.empty(places.size, np.bool_))
        assert (found == (expected > 0)).all()


@pytest.mark.parametrize("columns_per_cell", [256, 400, 525])
def test_a_genomes_index_takes_at_most_16_bits_a_cell(columns_per_cell, tmp_path):
    """The default width leaves from 256 to a little over 512 columns for each."""
    layout, rng = Layout(1, 1 << 27, 4, 2), np.random.default_rng(columns_per_cell)
    drawn = rng.integers(0, layout.width, layout.width // columns_per_cell)
    index = indexed(tmp_path, layout, *np.unique(drawn, return_counts=True))
    assert 8 * index.bytes_read(with_counts=False) < 15 * drawn.size
    assert 8 * (tmp_path / INDEX).stat().st_size < 16 * drawn.size


def test_threads_load_each_stripe_once_and_try_again_after_a_failure():
    layout, columns, loads = Layout(1, 1 << 20, 16, 16), np.arange(0, 1 << 20, 256), []
    counts = np.ones_like(columns)

    def load(stripe):
        loads.append(stripe)
        if len(loads) == 3:
            raise OSError("the store is away")
        return stripes_of(layout, columns, counts)(stripe)

    loader = PocketLoader(layout, Frequencies.of(counts), load)
    with pytest.raises(OSError, match="away"):
        loader.loaded()
    with ThreadPoolExecutor(4) as pool:
        [pockets, *others] = pool.map(lambda _: loader.loaded(), range(4))
    assert sorted(loads) == sorted([*range(16), 2])
    assert all(other is pockets for other in others)
    pockets.finds(columns.astype(np.uint64) << 16, found := np.empty(columns.size, np.bool_))
    assert found.all()


@pytest.mark.parametrize("columns", [[5, 9000], [-1, 5], [7, 5], [5, 5]])
def test_cells_that_cannot_be_the_stripes_are_refused(columns):
    layout, counts = Layout(1, 9000, 1, 1), np.ones(2, np.int64)
    shape = shape_for(layout, Frequencies.of(counts), with_counts=True)
    with pytest.raises(ValueError, match="not those that the result lists"):
        fill_stripe(layout, shape, lambda _: encode_cells(np.array(columns), counts), 0)
