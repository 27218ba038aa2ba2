"""The classical and bootstrap baselines. They are not conformal: no guarantee applies to them."""

import math
from dataclasses import replace

import numpy as np

from sketchbound.conformal.evidence import SketchFacts
from sketchbound.conformal.family import FAR
from sketchbound.conformal.rule import TableRule, error_range_rule
from sketchbound.kernels.arrays import Floats, Ints


def row_total(sketch: SketchFacts) -> int:
    """Return the m of the baselines' formulas: the largest sum of a row's counters.

    Conservative update makes it smaller than the number of tokens. The authors' published lengths
    for that sketch imply the same choice.
    """
    if sketch.linear:
        return sketch.sketched
    return max(int(values @ times) for values, times in row_histograms(sketch))


def classical(sketch: SketchFacts, alpha: float) -> TableRule:
    """Return the classical bound, from Markov's inequality in each row.

    If U never underestimates, the interval is from U - (m / width) alpha^(-1 / depth) to U, and the
    estimate is its middle. For the count sketch, the interval is symmetric about U.
    """
    if sketch.never_underestimates:
        margin = math.ceil(row_total(sketch) / sketch.width * alpha ** (-1 / sketch.depth))
        rule = error_range_rule(sketch, 0, 0, margin)
        knots = np.array([0, margin + 1, FAR])
        middles = (knots + np.maximum(knots - margin, 0)) // 2
        return replace(rule, estimate_knots=knots, estimate=middles)
    from scipy.special import betaincinv

    # A median is off only if half of the rows are.
    half = (sketch.depth + 1) // 2
    margin = math.ceil(
        sketch.sketched / sketch.width / betaincinv(half, sketch.depth - half + 1, alpha)
    )
    return error_range_rule(sketch, -margin, 0, margin)


def row_histograms(sketch: SketchFacts) -> list[tuple[Ints, Ints]]:
    """Return, for each row, the distinct values of its counters and how many counters have each."""
    assert sketch.histograms is not None
    return [(row.values, row.times) for row in sketch.histograms()]


def _noise_quantiles(sketch: SketchFacts, levels: list[float]) -> list[int]:
    """Return quantiles of Ting's bootstrap distribution of the error.

    That is the minimum of one uniformly chosen counter from each row, the rows being independent.
    It is computed exactly from the rows' histograms, without resampling.
    """
    rows = row_histograms(sketch)
    support = np.unique(np.concatenate([values for values, _ in rows]))
    above: Floats = np.ones(support.size)
    for values, times in rows:
        at_most = np.append(0, np.cumsum(times))[values.searchsorted(support, "right")]
        above *= 1 - at_most / sketch.width
    return [int(support[np.searchsorted(1 - above, level - 1e-12)]) for level in levels]


def bootstrap(sketch: SketchFacts, alpha: float) -> TableRule:
    """Return the rule from U less the bootstrap error's 1 - alpha quantile, up to U."""
    return error_range_rule(sketch, 0, *_noise_quantiles(sketch, [0.5, 1 - alpha]))


def bootstrap_two_sided(sketch: SketchFacts, alpha: float) -> TableRule:
    """Return the rule from U less the bootstrap error's 1 - alpha / 2 quantile, up to U less its
    alpha / 2 quantile."""
    return error_range_rule(sketch, *_noise_quantiles(sketch, [alpha / 2, 0.5, 1 - alpha / 2]))
