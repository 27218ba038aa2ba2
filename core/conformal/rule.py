"""Calibrated rules, which turn sketch values into intervals with nothing left to fit."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sketchbound.conformal.evidence import Bounds, Readings, SketchFacts
from sketchbound.conformal.family import FAR, interpolate
from sketchbound.kernels.arrays import Ints

_DIRECT_UP_TO = 256


class Rule(Protocol):
    @property
    def warnings(self) -> tuple[str, ...]: ...

    def apply(self, readings: Readings) -> Bounds:
        """Return an interval and an estimate for each token's Y, in newly allocated arrays."""


@dataclass(frozen=True)
class TableRule:
    """A rule that is piecewise linear in U, with a calibrated interval for each range of Y.

    A count is kept if it lies in the interval of its own range. The answer is the smallest interval
    that holds all the counts kept, or the estimate alone if none is.
    """

    knots: Ints
    lower: Ints
    """The lower ends, with a row for each knot and a column for each range. `upper` is alike."""
    upper: Ints
    range_starts: Ints
    estimate_knots: Ints
    estimate: Ints
    """The point estimate at each of `estimate_knots`."""
    most: int
    """The largest count that is possible."""
    never_underestimates: bool
    warnings: tuple[str, ...] = ()
    open_from: int = FAR
    """The value of U from which the upper end is U itself, if the sketch never underestimates.
    Calibration does not speak for counts so large."""

    def with_zero_up_to(self, value: int) -> "TableRule":
        """Return the rule with an estimate of 0 for each U up to `value`, wherever the interval
        holds 0."""
        knots = np.union1d(self.estimate_knots, (value, value + 1))
        heights = interpolate(self.estimate_knots, self.estimate, knots)
        return replace(self, estimate_knots=knots, estimate=np.where(knots > value, heights, 0))

    def apply(self, readings: Readings) -> Bounds:
        values = readings.values
        if values.size <= _DIRECT_UP_TO:
            return self._evaluate(values)
        least, span = values.min(), np.ptp(values) + 1
        if span <= 16 * values.size:
            present = np.zeros(span, np.bool_)
            present[values - least] = True
            distinct, rows = (
                np.flatnonzero(present) + least,
                (np.cumsum(present) - 1)[values - least],
            )
        else:
            distinct, rows = np.unique(values, return_inverse=True)
        each = self._evaluate(distinct)
        return Bounds(each.estimate[rows], each.lower[rows], each.upper[rows])

    def _evaluate(self, values: Ints) -> Bounds:
        ceiling = np.minimum(values, self.most) if self.never_underestimates else self.most
        range_ends = np.append(self.range_starts[1:] - 1, FAR)
        lows = np.maximum(interpolate(self.knots, self.lower, values), self.range_starts)
        highs = np.minimum(interpolate(self.knots, self.upper, values), range_ends)
        highs = np.minimum(highs, np.reshape(ceiling, (-1, 1)))
        kept = lows <= highs
        estimate = np.clip(interpolate(self.estimate_knots, self.estimate, values), 0, ceiling)
        some = kept.any(axis=1)
        lower = np.where(some, np.where(kept, lows, FAR).min(axis=1), estimate)
        upper = np.where(some, np.where(kept, highs, 0).max(axis=1), estimate)
        if self.never_underestimates:
            upper = np.where(values >= self.open_from, ceiling, upper)
        return Bounds(np.clip(estimate, lower, upper), lower, upper)


@dataclass(frozen=True)
class Widened:
    """A rule whose intervals are stretched to contain those of `other`, wherever U < `below`."""

    rule: Rule
    other: Rule
    below: int = FAR
    reaching: int | None = None
    """If given, an interval is stretched only if it ends below this count, and the other rule's
    ends at twice this count or more."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.rule.warnings

    def apply(self, readings: Readings) -> Bounds:
        own, other = self.rule.apply(readings), self.other.apply(readings)
        applies = readings.values < self.below
        if self.reaching is not None:
            applies &= (own.upper < self.reaching) & (other.upper >= 2 * self.reaching)
        lower = np.where(applies, np.minimum(own.lower, other.lower), own.lower)
        return Bounds(
            own.estimate, lower, np.where(applies, np.maximum(own.upper, other.upper), own.upper)
        )


@dataclass(frozen=True)
class PlusSlack:
    """A rule for a sum of layers with floors. The lower end and the estimate come from what the
    cells hold. The upper end is U, which also allows for what the floors may have dropped."""

    rule: TableRule

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.rule.warnings

    def apply(self, readings: Readings) -> Bounds:
        bounds = self.rule.apply(Readings(readings.found))
        return replace(bounds, upper=np.minimum(readings.values, self.rule.most))


def error_range_rule(sketch: SketchFacts, least: int, typical: int, most: int) -> TableRule:
    """Return the rule that takes the error U - Y to lie between `least` and `most`. Its estimate is
    U less the `typical` error."""
    knots = np.array([-FAR, FAR])
    lower, upper = knots - most, knots - least
    return TableRule(
        knots,
        lower[:, None],
        upper[:, None],
        np.zeros(1, np.int64),
        knots,
        knots - typical,
        sketch.sketched,
        sketch.never_underestimates,
    )
