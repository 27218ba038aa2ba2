"""The classical and bootstrap baselines. They are not conformal: no guarantee applies to them."""

import math
from dataclasses import replace

import numpy as np

from sketchbound.conformal.evidence import SketchFacts
from sketchbound.conformal.family import FAR
from sketchbound.conformal.rule import TableRule, offset_rule
from sketchbound.kernels.arrays import Floats, Ints


def row_total(sketch: SketchFacts) -> int:
    """The m of the formulas: the largest sum of a row, which conservative update makes smaller
    than the number of tokens. The authors' published lengths for that sketch imply the same."""
    if sketch.linear:
        return sketch.sketched
    return max(int(values @ times) for values, times in row_histograms(sketch))


def classical(sketch: SketchFacts, alpha: float) -> TableRule:
    """Markov's inequality in each row. The estimate is the middle of the interval."""
    if sketch.never_underestimates:
        slack = math.ceil(row_total(sketch) / sketch.width * alpha ** (-1 / sketch.depth))
        rule = offset_rule(sketch, 0, 0, slack)
        knots = np.array([0, slack + 1, FAR])
        middles = (knots + np.maximum(knots - slack, 0)) // 2
        return replace(rule, estimate_knots=knots, estimate=middles)
    from scipy.special import betaincinv

    # A median is off only if half of the rows are.
    half = (sketch.depth + 1) // 2
    slack = math.ceil(
        sketch.sketched / sketch.width / betaincinv(half, sketch.depth - half + 1, alpha)
    )
    return offset_rule(sketch, -slack, 0, slack)


def row_histograms(sketch: SketchFacts) -> list[tuple[Ints, Ints]]:
    """Each row's distinct counters, and how often each occurs."""
    assert sketch.histograms is not None
    return [(row.values, row.times) for row in sketch.histograms()]


def _noise_quantiles(sketch: SketchFacts, levels: list[float]) -> list[int]:
    """Of the minimum over rows of a uniformly chosen counter (Ting), without sampling."""
    rows = row_histograms(sketch)
    support = np.unique(np.concatenate([values for values, _ in rows]))
    above: Floats = np.ones(support.size)
    for values, times in rows:
        at_most = np.append(0, np.cumsum(times))[values.searchsorted(support, "right")]
        above *= 1 - at_most / sketch.width
    return [int(support[np.searchsorted(1 - above, level - 1e-12)]) for level in levels]


def bootstrap(sketch: SketchFacts, alpha: float) -> TableRule:
    return offset_rule(sketch, 0, *_noise_quantiles(sketch, [0.5, 1 - alpha]))


def bootstrap_two_sided(sketch: SketchFacts, alpha: float) -> TableRule:
    return offset_rule(sketch, *_noise_quantiles(sketch, [alpha / 2, 0.5, 1 - alpha / 2]))
