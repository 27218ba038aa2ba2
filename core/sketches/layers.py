"""The table of a merged result whose parts differ in shape: layers whose values are added.

Narrowing a large table to a small one's width would ruin it, and what a floor dropped cannot be
added to another table. So such tables lie side by side, and a token is looked up in each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sketchbound.conformal.evidence import Collisions, Readings, SketchFacts
from sketchbound.conformal.family import FAR
from sketchbound.kernels.arrays import Flags, Ints, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.histogram import Frequencies
from sketchbound.sketches.table import Table

ONE_ROW_PROBES = 1 << 20
"""The number of probes that stand in for the histogram of cells, which a sum of packed layers does
not have."""


def found_at_probes(found: Ints) -> dict[str, Ints]:
    """Return the contents that `LayeredTable` needs: a histogram of what each probe `found` in its
    cells, summed over the layers."""
    cells = Frequencies.of(found).at_least(1)
    return {"probes": np.array([found.size]), "found": cells.values, "found_times": cells.times}


class LayeredTable(Table):
    """Several tables that are read as one. A token's value is the sum of its values in each."""

    def __init__(self, layers: Sequence[Table], contents: Mapping[str, Ints]) -> None:
        self._layers, self._contents = layers, contents
        self.memory = sum(layer.memory for layer in layers)

    def facts(self, sketched: int) -> SketchFacts:
        each = [layer.facts(sketched) for layer in self._layers]
        depth = each[0].depth
        # One table of this width is as likely to put two tokens in a cell as all the layers are.
        width = max(1, int(depth / sum(one.depth / one.width for one in each)))
        return replace(
            each[0],
            linear=all(one.linear for one in each),
            width=width,
            histograms=None,
            collisions=self._collisions([one.collisions for one in each if one.collisions]),
            layers=len(each),
        )

    def _collisions(self, each: list[Collisions]) -> Collisions | None:
        if not each:
            return None
        probes = int(self._contents["probes"][0])
        # The token is one more draw, which may be larger than any of the probes.
        values, times = self._contents["found"], self._contents["found_times"]
        return Collisions(
            Frequencies(np.append(values, FAR), np.append(times, 1)),
            chance=1 / (probes + 1),
            floor=1,
            hidden=sum(one.hidden for one in each),
            slack=sum(one.floor - 1 for one in each),
            probes=probes,
        )

    def read(self, batch: Batch, space: Workspace | None = None) -> Readings:
        values, slack = np.zeros(batch.hashes.size, np.int64), None
        for layer in self._layers:
            readings = layer.read(batch, space)
            values += readings.values
            if readings.slack is not None:
                slack = readings.slack if slack is None else slack + readings.slack
        return Readings(values, slack=slack)

    def finds(self, batch: Batch, space: Workspace | None = None) -> Flags:
        if not self.is_direct(with_counts=False):  # a count sketch's layers may cancel
            return super().finds(batch, space)
        found = np.zeros(batch.hashes.size, np.bool_)
        for layer in self._layers:
            found |= layer.finds(batch, space)
        return found

    def is_direct(self, with_counts: bool) -> bool:
        return all(layer.is_direct(with_counts) for layer in self._layers)

    def memory_for(self, length: float, alpha: float, counts: Frequencies) -> int | None:
        return self._layers[0].memory_for(length, alpha, counts)
