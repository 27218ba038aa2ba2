"""The merged table: tables with the same columns are added, and the others become layers."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from sketchbound.files.folder import FileEntry, Folder
from sketchbound.files.machine import available_cores
from sketchbound.kernels.arrays import Hashes, Ints
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.stored import FinishedStripe, SketchStorage, StoredTable
from sketchbound.store import tables


@dataclass
class Layers:
    layouts: list[Layout]
    files: dict[str, FileEntry]
    contents: dict[str, Ints]
    values: Ints
    """At the places that were asked about."""
    slack: Ints


def _grouped(addends: Sequence[StoredTable]) -> list[list[StoredTable]]:
    """The widest first."""
    groups = defaultdict(list)
    for number, addend in enumerate(addends):
        layout, joins = addend.sketch.layout, addend.sketch.adds_cell_by_cell(addend.contents)
        groups[-layout.width, layout.depth, layout.slices, -1 if joins else number].append(addend)
    return [groups[key] for key in sorted(groups)]


def _write_stripe(
    sketch: SketchStorage,
    group: list[StoredTable],
    folder: Folder,
    name: str,
    index: int,
    asked: Hashes,
) -> tuple[FileEntry, FinishedStripe]:
    stripe = sketch.sum_stripe(index, group, asked)
    return folder.put(name, stripe.parquet), replace(stripe, parquet=None)


def write_layers(addends: Sequence[StoredTable], asked: Hashes, folder: Folder) -> Layers:
    """A stripe at a time, on each of a few threads."""
    groups = _grouped(addends)
    layers = Layers([], {}, {}, *np.zeros((2, asked.size), np.int64))
    with ThreadPoolExecutor(min(4, available_cores())) as pool:
        for number, group in enumerate(groups):
            layer = number if len(groups) > 1 else None
            sketch = group[0].sketch.for_sum(group)
            indices, stripes = range(sketch.layout.stripes), sketch.layout.stripes_at(asked)
            order = np.argsort(stripes, kind="stable")
            rows = np.split(order, stripes[order].searchsorted(indices[1:]))
            names = [tables.stripe_name(index, layer) for index in indices]
            write = functools.partial(_write_stripe, sketch, group, folder)
            written = list(pool.map(write, names, indices, (asked[own] for own in rows)))
            for name, own, (entry, stripe) in zip(names, rows, written, strict=True):
                layers.files[name] = entry
                layers.values[own] += stripe.values
                layers.slack[own] += stripe.slack
            contents, prefix = sketch.contents([one[1] for one in written]), f"{number}/"
            layers.contents |= {
                prefix * (len(groups) > 1) + key: each for key, each in contents.items()
            }
            layers.layouts.append(sketch.layout)
    return layers
