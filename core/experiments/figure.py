"""An experiment's figure: a row of panels for each measure, and a curve for each series."""

import itertools

import pyarrow as pa

from sketchbound.display import figures
from sketchbound.experiments.spec import MEASURES, OURS, POPULATIONS, Experiment

_AXES = {
    "a": "Zipf exponent a",
    "sigma": "Pitman-Yor discount σ",
    "batch": "calibration batch M′",
    "shift": "share of unseen queries",
}
_LOGARITHMIC = ("width", "batch")
_MARKERS = "osD^v<>P"
_OUR_STYLES = ({"ls": "--", "marker": "x"}, {"ls": "-", "marker": "*"})


def draw_figure(experiment: Experiment, results: pa.Table) -> bytes:
    x, *others = experiment.grid
    choices = [experiment.grid[name] for name in others]
    panels = list(itertools.product(*choices, experiment.populations))
    size = (max(8.0, 3.4 * len(panels)), 2.5 * len(experiment.measures) + 1.4)
    figure, axes = figures.grid(
        len(experiment.measures), len(panels), size, sharex=True, sharey="row"
    )
    styles = {
        series["label"]: {"color": colour, "marker": marker, "lw": 1.2}
        for series, colour, marker in zip(
            experiment.series, itertools.cycle(figures.COLOURS), itertools.cycle(_MARKERS)
        )
    } | {
        ours["label"]: {"color": "black", **style}
        for ours, style in zip(OURS, _OUR_STYLES, strict=True)
    }
    rows = sorted(results.to_pylist(), key=lambda row: row[x])
    for column, values in enumerate(panels):
        wanted = dict(zip([*others, "population"], values, strict=True))
        shown = [row for row in rows if wanted.items() <= row.items()]
        titles = [
            value if name == "sketch" else f"{name} = {value}" for name, value in wanted.items()
        ]
        axes[0, column].set_title(", ".join([*titles[:-1], POPULATIONS[values[-1]]]), fontsize=10)
        axes[-1, column].set_xlabel(_AXES.get(x, x))
        for panel, measure in zip(axes[:, column], experiment.measures, strict=True):
            for label, style in styles.items():
                curve = [row for row in shown if row["label"] == label]
                heights = [row[measure] or (0 if measure == "coverage" else None) for row in curve]
                panel.plot([row[x] for row in curve], heights, label=label, ms=4, **style)
            if measure == "coverage":
                panel.axhline(1 - rows[0]["alpha"], color="#999999", ls=":", zorder=0)
    for panel, measure in zip(axes[:, 0], experiment.measures, strict=True):
        panel.set_ylabel(MEASURES[measure])
        if measure != "coverage":
            figures.log_scale(panel, "y")
    if x in _LOGARITHMIC:
        figures.log_scale(axes[0, 0], "x")
    figure.suptitle(experiment.title)
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(
        *handles,
        loc="outside lower center",
        ncols=min(len(styles), int(size[0] / 2.3)),
        frameon=False,
        fontsize=9,
    )
    return figures.render(figure, "png")
