"""Figures, drawn without pyplot so that no window or global state is involved."""

import io
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777", "#8c564b")
"""Okabe and Ito's colours, which the colour-blind can tell apart, and a brown."""


def grid(rows: int, columns: int, size: tuple[float, float], **sharing: Any) -> tuple[Figure, Any]:
    """Return a new figure of `size` inches, and its panels as an array of `rows` by `columns`."""
    figure = Figure(size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e8e8e8")
        panel.set_axisbelow(True)
    return figure, axes


def log_scale(panel: Any, which: str) -> None:
    """Make axis "x" or "y" logarithmic, with ticks in plain numbers. Call this after plotting."""
    getattr(panel, f"set_{which}scale")("log")
    axis = getattr(panel, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 3) if high > 30 * low else (1, 2, 3, 5)
    axis.set_major_locator(LogLocator(subs=steps if high > 3 * low else range(1, 10)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def render(figure: Figure, kind: str) -> bytes:
    """Return the figure as "png" or "svg". The same figure always gives the same bytes."""
    out = io.BytesIO()
    unsigned = (
        {"Software": None}
        if kind == "png"
        else dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    with rc_context({"svg.hashsalt": "sketchbound", "svg.fonttype": "none"}):
        figure.savefig(out, format=kind, dpi=90, metadata=unsigned)
    return out.getvalue()
