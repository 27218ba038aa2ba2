"""Nested intervals: the one shape in which every conformal method hands over its model."""

from dataclasses import dataclass

import numpy as np

from sketchbound.conformal.evidence import Points
from sketchbound.kernels.arrays import Array, Floats, Ints

FAR = 1 << 52
"""Beyond any count."""


def interpolate(knots: Ints, table: Ints, values: Ints, columns: Ints | None = None) -> Ints:
    """Rows of `table`, linear between `knots` and rounded; or only `columns[i]` of row i."""
    values = np.clip(values, knots[0], knots[-1])
    left = np.minimum(np.searchsorted(knots, values, "right"), knots.size - 1) - 1
    run, gap = values - knots[left], knots[left + 1] - knots[left]
    if columns is not None:
        start, end = table[left, columns], table[left + 1, columns]
    else:
        start, end = table[left], table[left + 1]
        if table.ndim > 1:
            run, gap = run[:, None], gap[:, None]
    # The slope's whole part stays in integers: a float cannot hold halves near the far knots.
    slope, rest = np.divmod(end - start, gap)
    result: Ints = start + slope * run + np.floor(rest / gap * run + 0.500001).astype(np.int64)
    return result


def extend(knots: Ints, table: Array) -> tuple[Ints, Ints]:
    """Add far knots: flat below the first, and rising one for one above the last."""
    table = np.rint(table).astype(np.int64)
    rows = np.concatenate((table[:1], table, table[-1:] + (FAR - knots[-1])))
    return np.concatenate(([-FAR], knots, [FAR])), rows


def spread(values: Ints, most: int) -> Ints:
    """Up to about `most` of the distinct `values`, even in rank, in mass and in logarithm."""
    distinct = np.unique(values)
    if distinct.size <= most:
        return distinct
    steps: Floats = np.linspace(0, 1, most // 3)
    by_size = distinct[0] + np.expm1(steps * np.log1p(float(distinct[-1] - distinct[0])))
    chosen = (
        np.quantile(distinct, steps, method="nearest"),
        np.quantile(values, steps, method="nearest"),
        distinct[np.minimum(np.searchsorted(distinct, by_size), distinct.size - 1)],
    )
    return np.unique(np.concatenate(chosen))


@dataclass(frozen=True)
class Family:
    """For each sketch value, intervals that grow with a whole-numbered level.

    `lower` and `upper` have a row for each knot and a column for each level. Past the last level
    both ends move out by one a level; a family of one level also moves in at negative levels.
    """

    knots: Ints
    lower: Ints
    upper: Ints

    @classmethod
    def fitted(cls, knots: Ints, lower: Array, upper: Array) -> "Family":
        """From a model's tables, made nested whatever they were."""
        extended, lower = extend(knots, np.minimum.accumulate(lower, axis=1))
        return cls(extended, lower, extend(knots, np.maximum.accumulate(upper, axis=1))[1])

    @classmethod
    def linear(cls, lower: tuple[int, int], upper: tuple[int, int]) -> "Family":
        """One level, with each end given as (slope, offset) in the sketch value."""
        knots = np.array([-FAR, FAR])
        low, high = ((slope * knots + offset)[:, None] for slope, offset in (lower, upper))
        return cls(knots, low, high)

    def scores(self, points: Points) -> Ints:
        """The first level at which each point is covered."""

        def outside(levels: Ints) -> Ints:
            lower = interpolate(self.knots, self.lower, values, levels)
            upper = interpolate(self.knots, self.upper, values, levels)
            distance: Ints = np.maximum(lower - counts, counts - upper)
            return distance

        # Most points share their value and count with many others.
        order = np.lexsort((points.counts, points.values))
        values, counts = points.values[order], points.counts[order]
        first = (np.diff(values, prepend=-2 * FAR) != 0) | (np.diff(counts, prepend=-1) != 0)
        values, counts = values[first], counts[first]
        rows = np.empty(len(points), np.int64)
        rows[order] = np.cumsum(first) - 1

        top = self.lower.shape[1] - 1
        low, high = np.zeros(values.size, np.int64), np.full(values.size, top)
        beyond = outside(high)
        if top == 0:
            return beyond[rows]
        while (low < high).any():
            middle = (low + high) // 2
            covered = outside(middle) <= 0
            low, high = (
                np.where(covered, low, np.minimum(middle + 1, high)),
                np.where(covered, middle, high),
            )
        return np.where(beyond > 0, top + beyond, high)[rows]

    def at(self, level: int | None) -> tuple[Ints, Ints]:
        """Both ends at each knot. None is the infinite level."""
        if level is None:
            return np.full(self.knots.size, -FAR), np.full(self.knots.size, FAR)
        column = min(max(level, 0), self.lower.shape[1] - 1)
        return self.lower[:, column] - (level - column), self.upper[:, column] + (level - column)
