"""A comparison's charts, as SVG. No name from the input is drawn in them."""

import math

import numpy as np
import pyarrow as pa
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm

from sketchbound.comparing.merqury import COPIES, by_copies
from sketchbound.display import figures
from sketchbound.kernels.arrays import Ints
from sketchbound.report.charts import svg

_MOST_BARS = 150
_COLOURS = ("#777777", *figures.COLOURS[: len(COPIES) - 1])


def _ranges(counts: Ints) -> tuple[Ints, list[str]]:
    """Bin counts into the ranges 0, 1, 2, 3 to 4, 5 to 8 and so on. Return the number of each
    count's range, and the labels of the ranges."""
    rows = np.where(counts > 0, np.frexp(np.maximum(counts, 1) - 1)[1] + 1, 0)
    higher = [f"{(1 << power) + 1:,}–{2 << power:,}" for power in range(1, int(rows.max()) - 1)]
    return rows, ["0", "1", "2", *higher]


def joint_chart(joint: pa.Table) -> str:
    """Draw a joint spectrum as a heat map."""
    figure, [[panel]] = figures.grid(1, 1, (8.0, 5.2))
    (first, across), (second, up) = (_ranges(joint[axis].to_numpy()) for axis in (0, 1))
    heights = np.zeros((len(up), len(across)))
    np.add.at(heights, (second, first), joint["tokens"].to_numpy())
    levels = 10 ** np.arange(math.floor(math.log10(max(heights.max(), 1))) + 2)
    shown, norm = np.ma.masked_less(heights, 1), BoundaryNorm(levels, 256)
    mesh = panel.pcolormesh(shown, cmap=colormaps["viridis_r"], norm=norm, edgecolors="white")
    panel.grid(False)
    panel.set_xticks(np.arange(len(across)) + 0.5, across, rotation=45, ha="right", fontsize=8)
    panel.set_yticks(np.arange(len(up)) + 0.5, up, fontsize=8)
    panel.set(xlabel="count in the first", ylabel="count in the second")
    figure.colorbar(mesh, label="distinct tokens", format="{x:,.0f}")
    return svg(figure)


def _last_count(counts: Ints, tokens: Ints) -> int:
    """Return the count at which the chart ends: past every peak, but short of the repeats' tail."""
    if not tokens.any():
        return 0
    order = np.argsort(counts)
    shares = np.cumsum(tokens[order]) / tokens.sum()
    middle, most = counts[order[shares.searchsorted([0.5, 0.9])]].tolist()
    return int(max(2.5 * middle, 1.6 * most))


def copy_number_chart(joint: pa.Table, solid_from: int | None) -> str:
    """Draw the reads' spectrum, stacked by the k-mers' copies in the assembly. The sequencing
    errors at the lowest counts run off the top."""
    figure, [[panel]] = figures.grid(1, 1, (8.0, 4.0))
    copies, counts, tokens = (column.to_numpy() for column in by_copies(joint).columns)
    least = solid_from or 2
    shown = (counts >= least, (counts > 0) & (copies > 0))
    last = max(
        10, least + 5, least * 3 // 2, *(_last_count(counts[rows], tokens[rows]) for rows in shown)
    )
    step = -(-last // _MOST_BARS)
    edges = np.append(-0.5 * step, np.arange(0.5, last + step, step))
    below = np.zeros(edges.size - 1)
    for row, (label, colour) in enumerate(zip(COPIES, _COLOURS, strict=True)):
        own = copies == row
        above = below + np.histogram(counts[own], edges, weights=tokens[own] / step)[0]
        panel.stairs(above, edges, baseline=below, fill=True, color=colour, label=label)
        below = above
    if solid_from:
        panel.axvline(solid_from - 0.5, color="#1c1c1c", ls=":", lw=1)
    tallest = max(1, below[0], below[edges[:-1] > least - 1].max())
    panel.set(xlabel="count in the reads", ylabel="distinct k-mers", ylim=(0, 1.2 * tallest))
    panel.set_xlim(edges[0], edges[-1])
    panel.yaxis.set_major_formatter("{x:,.0f}")
    panel.legend(title="copies in the assembly", frameon=False, fontsize=9, loc="upper right")
    return svg(figure)
