"""A report's charts, as SVG. No text from the corpus is drawn in them."""

from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.display import figures

_SIZE = (8.0, 3.2)
_BLUE = figures.COLOURS[0]
_BINS_PER_DOUBLING = 8


def svg(figure: Any) -> str:
    """Render a figure as an SVG element that can stand inside a page."""
    text = figures.render(figure, "svg").decode()
    return text[text.index("<svg") :]


def lengths_chart(lengths: pa.Table) -> str:
    """Draw the median length of the intervals against the true count, with the middle 80%."""
    figure, [[panel]] = figures.grid(1, 1, _SIZE)
    data = lengths.to_pydict()
    counts = np.sqrt(np.multiply(data["count_from"], data["count_to"], dtype=float))
    panel.fill_between(counts, data["p10"], data["p90"], color=_BLUE, alpha=0.2, lw=0)
    panel.plot(counts, data["median"], color=_BLUE, marker="o", ms=4)
    panel.set(xlabel="true count", ylabel="interval length", ylim=(0, 1.1 * max(data["p90"]) + 0.5))
    panel.set_xscale("symlog", linthresh=1, linscale=0.35)  # unlike a log scale, it can show 0
    steps = (1, 3) if counts.max() < 3000 else (1,)
    ticks = [0, *(step * 10**power for power in range(19) for step in steps)]
    ticks = [tick for tick in ticks if tick <= 1.2 * counts.max()]
    panel.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    panel.set_xlim(-0.4, 1.4 * max(1, counts.max()))
    panel.minorticks_off()
    return svg(figure)


def coverage_chart(rows: list[dict[str, Any]]) -> str:
    """Draw the measured coverage by range of count, given the rows of one method."""
    figure, [[panel]] = figures.grid(1, 1, _SIZE)
    labels = sorted({row["counts"] for row in rows}, key=lambda label: int(label.split("-")[0]))
    populations = list(dict.fromkeys(row["population"] for row in rows))
    for number, population in enumerate(populations):
        own = [row for row in rows if row["population"] == population]
        aside = 0.12 * (number - (len(populations) - 1) / 2)
        panel.errorbar(
            [labels.index(row["counts"]) + aside for row in own],
            [row["coverage"] for row in own],
            [2 * row["standard_error"] for row in own],
            fmt="o",
            ms=4,
            color=figures.COLOURS[number],
            label=population,
        )
    level = 1 - rows[0]["alpha"]
    panel.axhline(level, color="#777777", ls=":", label=f"promised: {100 * level:.10g}%")
    panel.set_xticks(range(len(labels)), labels, fontsize=8)
    panel.set(xlabel="true count", ylabel="coverage")
    panel.set_ylim(top=1.005)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return svg(figure)


def spectrum_chart(spectrum: pa.Table) -> str:
    """Draw a spectrum. Large counts are too sparse to show singly, so each point is the mean of a
    narrow range."""
    figure, [[panel]] = figures.grid(1, 1, _SIZE)
    counts, distinct = (spectrum[name].to_numpy() for name in ("count", "distinct"))
    steps = np.arange(int(np.log2(counts[-1] + 1) * _BINS_PER_DOUBLING) + 3)
    edges = np.unique(np.floor(2 ** (steps / _BINS_PER_DOUBLING)))
    heights = np.histogram(counts, edges, weights=distinct)[0] / np.diff(edges)
    middles = (edges[:-1] + edges[1:] - 1) / 2
    panel.plot(middles, np.where(heights > 0, heights, np.nan), color=_BLUE, marker="o", ms=3)
    panel.set(xlabel="count", ylabel="distinct tokens per count")
    figures.log_scale(panel, "x")
    figures.log_scale(panel, "y")
    return svg(figure)
