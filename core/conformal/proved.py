"""Intervals that hold for each fixed token, from the histogram of a table of one row.

Wherever the other tokens fell, a token's cell is uniform, so its error is a draw from the
histogram of the table without it; and the histogram with it is no smaller. docs/guarantees.md has
the whole argument.
"""

import numpy as np

from sketchbound.conformal.evidence import Collisions, SketchFacts
from sketchbound.conformal.family import FAR
from sketchbound.conformal.rule import TableRule


def _quantile(collisions: Collisions, alpha: float) -> int:
    """The least error that is exceeded with probability at most `alpha`."""
    cells = collisions.cells
    at_least = np.cumsum(cells.times[::-1])[::-1] * collisions.chance
    return int(cells.values[at_least > alpha].max(initial=0))


def error_bound(collisions: Collisions, alpha: float) -> int:
    """A dropped count at the token's own address is either one more miss, or added in full."""
    bound = _quantile(collisions, alpha) + collisions.floor - 1
    if collisions.hidden < alpha:
        bound = min(bound, _quantile(collisions, alpha - collisions.hidden))
    return bound


def proved_rule(sketch: SketchFacts, alpha: float) -> TableRule:
    assert sketch.collisions is not None
    knots = np.array([-FAR, sketch.floor - 1, sketch.floor, FAR])
    lower, estimate = (
        np.where(knots < sketch.floor, 0, knots - error_bound(sketch.collisions, level))
        for level in (alpha, 0.5)
    )
    one_range = np.zeros(1, np.int64)
    return TableRule(
        knots, lower[:, None], knots[:, None], one_range, knots, estimate, sketch.sketched, True
    )


def proved_level(collisions: Collisions, alpha: float) -> float:
    """Where collisions are rarer than alpha, the intervals hold more often than was asked."""
    return 1 - min(alpha, collisions.rate)
