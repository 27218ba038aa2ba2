"""The merged table: tables that line up are added into one, and the others become layers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sketchbound.display.shares import format_percent
from sketchbound.files.folder import FileEntry, Folder
from sketchbound.kernels.arrays import Hashes, Ints
from sketchbound.settings.options import DEFAULT_ERROR_RATE
from sketchbound.sketches.packed.table_sums import cells_in
from sketchbound.sketches.packed.widths import capacity_flag
from sketchbound.sketches.stored import FinishedStripe, SketchStorage, StoredTable
from sketchbound.store import tables

WrittenStripe = tuple[FileEntry, FinishedStripe]
"""A stripe's file in the manifest, and the stripe itself without the file's bytes."""


@dataclass(frozen=True)
class Layer:
    """One table of a merged result: its sketch, and the parts' tables that are added into it."""

    sketch: SketchStorage
    addends: Sequence[StoredTable]
    number: int | None
    """The layer's number in the names of its files, or None if it is the only layer."""


def layers_of(addends: Sequence[StoredTable], distinct: float) -> list[Layer]:
    """Group the parts' tables into layers, the widest first. `distinct` estimates the distinct
    tokens of all the parts together."""
    kind = type(addends[0].sketch)
    groups = kind.grouped(addends, distinct)
    return [
        Layer(kind.for_sum(group), group, number if len(groups) > 1 else None)
        for number, group in enumerate(groups)
    ]


def foreseen_loss(layers: Sequence[Layer], distinct: float) -> str | None:
    """Return a warning if the sum of packed tables will be less accurate than both a default table
    and the worst part, by over a tenth of the error rate. Otherwise return None."""

    def rate(addends: Sequence[StoredTable], width: int) -> float:
        return -math.expm1(-cells_in(addends, distinct) / width)

    each = (rate([one], one.sketch.layout.width) for layer in layers for one in layer.addends)
    worst = max(each)
    together = min(1.0, sum(rate(layer.addends, layer.sketch.layout.width) for layer in layers))
    if together <= 1.1 * max(worst, DEFAULT_ERROR_RATE):
        return None
    return (
        f"about {format_percent(together)} of the merged tokens will share a cell, where the "
        f"worst part has {format_percent(worst)}; parts built with {capacity_flag(distinct)} "
        f"would merge to {format_percent(DEFAULT_ERROR_RATE)} at most"
    )


def _rows_by_stripe(layer: Layer, asked: Hashes) -> list[Ints]:
    """Return, for each stripe of the layer, the indices of the hashes in `asked` that lie in it."""
    layout = layer.sketch.layout
    stripes = layout.stripes_at(layout.locators(asked))
    order = np.argsort(stripes, kind="stable")
    return np.split(order, stripes[order].searchsorted(range(1, layout.stripes)))


def write_stripes(
    layer: Layer, indices: range, asked: Hashes, folder: Folder
) -> Iterator[tuple[int, WrittenStripe]]:
    """Add up some stripes of a layer, read them at the hashes `asked`, and write them in `folder`.
    Yield each with its number."""
    add_up, rows = layer.sketch.adder(layer.addends), _rows_by_stripe(layer, asked)
    for index in indices:
        stripe = add_up(index, layer.sketch.layout.locators(asked[rows[index]]))
        entry = folder.put(tables.stripe_name(index, layer.number), stripe.parquet)
        yield index, (entry, replace(stripe, parquet=None))


@dataclass
class WrittenLayers:
    """All the written stripes of a merge, taken together."""

    values: Ints
    """The sum of the layers' values at each hash that was asked about."""
    slack: Ints
    files: dict[str, FileEntry] = field(default_factory=dict)
    contents: dict[str, Ints] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        layers: Sequence[Layer],
        asked: Hashes,
        written: Mapping[tuple[int, int], WrittenStripe],
    ) -> "WrittenLayers":
        """Gather the `written` stripes, whose keys are (index of layer, index of stripe)."""
        found = cls(np.zeros(asked.size, np.int64), np.zeros(asked.size, np.int64))
        for number, layer in enumerate(layers):
            stripes = []
            for index, rows in enumerate(_rows_by_stripe(layer, asked)):
                entry, stripe = written[number, index]
                found.files[tables.stripe_name(index, layer.number)] = entry
                found.values[rows] += stripe.values
                found.slack[rows] += stripe.slack
                stripes.append(stripe)
            prefix = "" if layer.number is None else f"{number}/"
            contents = layer.sketch.contents(stripes)
            found.contents |= {prefix + name: each for name, each in contents.items()}
        return found
