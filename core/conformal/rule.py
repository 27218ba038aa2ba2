"""A calibrated rule: from sketch values to intervals, with nothing left to fit."""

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
        """New arrays, for counts outside the warm-up."""


@dataclass(frozen=True)
class TableRule:
    """Keeps each count that lies in the interval of its own range of counts; gives their hull."""

    knots: Ints
    lower: Ints
    """A row for each knot and a column for each range."""
    upper: Ints
    range_starts: Ints
    estimate_knots: Ints
    estimate: Ints
    most: int
    """No count is larger."""
    never_underestimates: bool
    warnings: tuple[str, ...] = ()
    open_from: int = FAR
    """From this value on, the upper end is the sketch's own bound, if it has one."""

    def with_zero_up_to(self, value: int) -> "TableRule":
        """The estimate is 0 for values up to this one, wherever the interval allows."""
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
    """A rule whose intervals are stretched to hold another's, for some values."""

    rule: Rule
    other: Rule
    below: int = FAR
    reaching: int | None = None
    """If given, only intervals that stop short of this count, where the other's goes far past."""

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
    """A rule for what the cells hold. What floors may have dropped is added to its upper end."""

    rule: TableRule

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.rule.warnings

    def apply(self, readings: Readings) -> Bounds:
        bounds = self.rule.apply(Readings(readings.found))
        return replace(bounds, upper=np.minimum(readings.values, self.rule.most))


def offset_rule(sketch: SketchFacts, least: int, typical: int, most: int) -> TableRule:
    """The rule that takes the sketch's error to lie between `least` and `most`."""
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
