"""Intervals that hold for each fixed token, for sketches whose tables add up.

Wherever the other tokens fell, a token's cells are uniform, so its error is what an absent token
would read from the table without it. A table of one row tells that by its histogram, and any other
by its probes. docs/guarantees.md has the whole argument.
"""

import math
from dataclasses import replace

import numpy as np

from sketchbound.conformal.evidence import Collisions, Evidence, SketchFacts
from sketchbound.conformal.family import FAR
from sketchbound.conformal.rule import TableRule, offset_rule
from sketchbound.kernels.arrays import Ints

_LOW_TAIL_SHARES = np.linspace(0, 0.9, 19)
_TRAINING_SHARE = 0.25
_SPENT = 0.8
"""Of alpha. The rest keeps each build at its level, and not only the mean of many builds."""
_MOST_OVERLAP = 1 / 3
"""Of alpha, for a count sketch's probes that read the token itself."""


def least_width(sketch: SketchFacts, alpha: float) -> int:
    """From which the probes of a linear sketch prove the level."""
    if sketch.never_underestimates:
        return 1
    return math.ceil(round(sketch.depth / (_MOST_OVERLAP * alpha), 6))


def _quantile(collisions: Collisions, alpha: float) -> int:
    """The least error that is exceeded with probability at most `alpha`."""
    cells = collisions.cells
    at_least = np.cumsum(cells.times[::-1])[::-1] * collisions.chance
    return int(cells.values[at_least > alpha].max(initial=0))


def error_bound(collisions: Collisions, alpha: float) -> int:
    """A dropped count at the token's own address is either one more miss, or added in full."""
    bound = _quantile(collisions, alpha) + collisions.floor - 1 + collisions.slack
    if collisions.hidden < alpha:
        bound = min(bound, _quantile(collisions, alpha - collisions.hidden))
    return bound


def proved_rule(sketch: SketchFacts, alpha: float) -> TableRule:
    """For a sum of layers, it is a rule for the values without their slack."""
    assert sketch.collisions is not None
    floor = sketch.collisions.floor
    knots = np.array([-FAR, floor - 1, floor, FAR])
    lower, estimate = (
        np.where(knots < floor, 0, knots - error_bound(sketch.collisions, level))
        for level in (alpha, 0.5)
    )
    one_range = np.zeros(1, np.int64)
    return TableRule(
        knots, lower[:, None], knots[:, None], one_range, knots, estimate, sketch.sketched, True
    )


def proved_level(collisions: Collisions, alpha: float) -> float:
    """Where collisions are rarer than alpha, the intervals hold more often than was asked."""
    return 1 - min(alpha, collisions.rate)


def calibrating_probes(evidence: Evidence) -> Ints:
    return evidence.probe_values[int(evidence.probe_values.size * _TRAINING_SHARE) :]


def _error_range(sketch: SketchFacts, probes: Ints, alpha: float, share: float) -> tuple[int, int]:
    """From sorted probes. One that shares a cell with the token reads the token too: that can only
    raise a count-min's reading, and may move a count sketch's either way."""
    overlap, alpha = sketch.depth / sketch.width, _SPENT * alpha
    if sketch.never_underestimates:
        tails = (share * alpha - overlap, (1 - share) * alpha)
    else:
        tails = (share * (alpha - overlap), (1 - share) * (alpha - overlap))
    below, above = (math.floor(tail * (probes.size + 1) + 1e-9) for tail in tails)
    least = probes[below - 1] if below > 0 else 0 if sketch.never_underestimates else -FAR
    return int(least), int(probes[-above] if above > 0 else FAR)


def linear_rule(evidence: Evidence, alpha: float) -> TableRule:
    """Some of the probes choose how alpha is shared between the tails, and the rest calibrate."""
    sketch, tried = evidence.sketch, calibrating_probes(evidence)
    taught = np.sort(evidence.probe_values[: evidence.probe_values.size - tried.size])
    typical = evidence.values[np.append(evidence.vocabulary, evidence.draws)]
    values, weights = np.unique(np.append(typical, taught[:1]), return_counts=True)
    open_from = int(evidence.counts.max(initial=0)) + 1
    is_open = (values >= open_from) & sketch.never_underestimates

    def length(share: float) -> float:
        least, most = _error_range(sketch, taught, alpha, share)
        upper = np.where(is_open, values, values - least)
        return float(np.maximum(upper - np.maximum(values - most, 0), 0).astype(float) @ weights)

    shares = _LOW_TAIL_SHARES if sketch.never_underestimates else _LOW_TAIL_SHARES[1:]
    share = min(shares, key=length) if alpha * taught.size > 20 else 0.5 * (shares[0] > 0)
    least, most = _error_range(sketch, np.sort(tried), alpha, share)
    rule = replace(offset_rule(sketch, least, 0, most), open_from=open_from)
    if FAR not in (most, -least):
        return rule
    warning = (
        f"alpha {alpha:g} is too small for {tried.size:,} probes, so intervals are as wide as "
        "they can be; raise --alpha, or build with --sketch packed"
    )
    return replace(rule, warnings=(warning,))
