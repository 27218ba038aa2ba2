"""The paper's adaptive method: quantiles from isotonic distributional regression of Y on U."""

import numpy as np

from sketchbound.conformal.evidence import Points, Training
from sketchbound.conformal.family import Family, spread
from sketchbound.kernels.arrays import Floats, Ints

_GRID = 1500
_LEVELS = 201
_TOKENS_FOR_EXTRAPOLATION = 50


def adaptive(training: Training) -> list[Family]:
    """Fit intervals from ever lower quantiles of Y given U up to U, if U never underestimates.
    Otherwise they lie between two quantiles that move out from the median."""
    points = training.points
    if training.sketch.never_underestimates:
        knots, lower = _quantiles(points, np.linspace(1, 0, _LEVELS))
        return [Family.fitted(knots, lower, np.repeat(knots[:, None], _LEVELS, axis=1))]
    tails = np.linspace(0.5, 0, _LEVELS)
    knots, both = _quantiles(points, np.concatenate((tails, 1 - tails)))
    return [Family.fitted(knots, both[:, :_LEVELS], both[:, _LEVELS:])]


def _quantiles(points: Points, levels: Floats) -> tuple[Ints, Ints]:
    """Return knots in U, and the estimated quantiles of Y given U: a row for each knot and a column
    for each of `levels`.

    The one constraint is that P(Y <= y | U) does not rise with U, for each y on a grid.
    """
    from scipy.optimize import isotonic_regression

    knots, grid = spread(points.values, _GRID), spread(points.counts, _GRID)
    joint = np.zeros((grid.size, knots.size))
    np.add.at(joint, (grid.searchsorted(points.counts), knots.searchsorted(points.values)), 1)
    weights = joint.sum(axis=0)
    at_most = np.array(
        [
            isotonic_regression(row, weights=weights, increasing=False).x
            for row in np.cumsum(joint, axis=0) / weights
        ]
    )
    wanted = np.clip(levels, 2e-9, 1) - 1e-9
    table = np.array([grid[column.searchsorted(wanted)] for column in at_most.T])

    # Past the largest U seen, take the errors of the tokens nearest to it.
    distinct = points[np.unique(points.tokens, return_index=True)[1]]
    top = distinct[np.argsort(distinct.values, kind="stable")[-_TOKENS_FOR_EXTRAPOLATION:]]
    beyond = knots[-1] + 1 + np.quantile(top.counts - top.values, levels, method="nearest")
    return np.append(knots, knots[-1] + 1), np.vstack((table, beyond))
