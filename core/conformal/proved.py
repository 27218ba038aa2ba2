"""Intervals that hold for each fixed token, for sketches whose tables add up.

The probability is over the hash, which is treated as random. Wherever the other tokens fell, a
token's cells are uniform, so its error is distributed as what an absent token would read from the
table without it. A packed table bounds that distribution by the histogram of its cells, and any
other by its probes. docs/guarantees.md has the whole argument.
"""

import math
from dataclasses import replace

import numpy as np

from sketchbound.conformal.evidence import Collisions, Evidence, SketchFacts
from sketchbound.conformal.family import FAR
from sketchbound.conformal.rule import TableRule, error_range_rule
from sketchbound.kernels.arrays import Ints

_LOW_TAIL_SHARES = np.linspace(0, 0.9, 19)
_TRAINING_SHARE = 0.25
_SPENT = 0.8
"""The share of alpha that a rule from probes spends. The rest is a margin for the luck of the
probes, so that single builds keep their level, and not only the mean of many."""
_MOST_OVERLAP = 1 / 3
"""The largest share of alpha that may go to a count sketch's probes that read the token itself."""


def least_width(sketch: SketchFacts, alpha: float) -> int:
    """Return the least width at which a linear sketch's probes prove the level."""
    if sketch.never_underestimates:
        return 1
    return math.ceil(round(sketch.depth / (_MOST_OVERLAP * alpha), 6))


def _quantile(collisions: Collisions, alpha: float) -> int:
    """Return the least q for which a random cell holds more than q with probability at most
    `alpha`, where each cell is given the probability `collisions.chance`."""
    cells = collisions.cells
    at_least = np.cumsum(cells.times[::-1])[::-1] * collisions.chance
    return int(cells.values[at_least > alpha].max(initial=0))


def error_bound(collisions: Collisions, alpha: float) -> int:
    """Return a q such that a token's error exceeds q with probability at most `alpha`.

    With a floor, the token's own address may also hold a dropped count of other tokens. Either the
    largest such count is added to q, or the chance of it is taken out of alpha, whichever gives
    less.
    """
    bound = _quantile(collisions, alpha) + collisions.floor - 1 + collisions.slack
    if collisions.hidden < alpha:
        bound = min(bound, _quantile(collisions, alpha - collisions.hidden))
    return bound


def proved_rule(sketch: SketchFacts, alpha: float) -> TableRule:
    """Return the rule [U - q, U] for a packed table, where q is the `error_bound`.

    An empty cell gets [0, floor - 1]. For a sum of layers, the rule is for the values without their
    slack.
    """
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
    """Return the proved coverage, which is above 1 - alpha if collisions are rarer than alpha."""
    return 1 - min(alpha, collisions.rate)


def calibrating_probes(evidence: Evidence) -> Ints:
    """Return the values of the probes that calibrate `linear_rule`: all but the first quarter."""
    return evidence.probe_values[int(evidence.probe_values.size * _TRAINING_SHARE) :]


def _error_range(sketch: SketchFacts, probes: Ints, alpha: float, share: float) -> tuple[int, int]:
    """Return the least and the greatest error to allow for, as order statistics of sorted `probes`.
    `share` is the part of alpha that goes to the lower tail.

    A probe shares a cell with the token with probability at most depth / width, and then reads the
    token too. That can only raise a count-min's reading, so it is taken out of the lower tail
    alone. It may move a count sketch's either way, so there it is taken out of both.
    """
    overlap, alpha = sketch.depth / sketch.width, _SPENT * alpha
    if sketch.never_underestimates:
        tails = (share * alpha - overlap, (1 - share) * alpha)
    else:
        tails = (share * (alpha - overlap), (1 - share) * (alpha - overlap))
    below, above = (math.floor(tail * (probes.size + 1) + 1e-9) for tail in tails)
    least = probes[below - 1] if below > 0 else 0 if sketch.never_underestimates else -FAR
    return int(least), int(probes[-above] if above > 0 else FAR)


def linear_rule(evidence: Evidence, alpha: float) -> TableRule:
    """Return the rule for a linear sketch, from its probes.

    A quarter of them choose the sharing of alpha between the tails that gives the sampled tokens
    the shortest intervals. The rest give both ends of the error's range.
    """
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
    rule = replace(error_range_rule(sketch, least, 0, most), open_from=open_from)
    if FAR not in (most, -least):
        return rule
    warning = (
        f"alpha {alpha:g} is too small for {tried.size:,} probes, so intervals are as wide as "
        "they can be; raise --alpha, or build with --sketch packed"
    )
    return replace(rule, warnings=(warning,))
