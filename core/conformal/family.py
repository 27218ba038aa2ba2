"""Nested intervals: the one form in which every conformal method hands over its model.

A function of U is kept as its heights at some values of U, the knots, and is linear between them.
"""

from dataclasses import dataclass

import numpy as np

from sketchbound.conformal.evidence import Points
from sketchbound.kernels.arrays import Array, Floats, Ints

FAR = 1 << 52
"""A number larger than any count, which stands for infinity."""


def interpolate(knots: Ints, table: Ints, values: Ints, columns: Ints | None = None) -> Ints:
    """Return `table`, which has a row for each knot, interpolated at each of `values` and rounded.

    With `columns`, only column `columns[i]` is returned for value i.
    """
    values = np.clip(values, knots[0], knots[-1])
    left = np.minimum(np.searchsorted(knots, values, "right"), knots.size - 1) - 1
    past, gap = values - knots[left], knots[left + 1] - knots[left]
    if columns is not None:
        start, end = table[left, columns], table[left + 1, columns]
    else:
        start, end = table[left], table[left + 1]
        if table.ndim > 1:
            past, gap = past[:, None], gap[:, None]
    # The slope's whole part stays in integers: a float cannot hold halves near the far knots.
    slope, rest = np.divmod(end - start, gap)
    result: Ints = start + slope * past + np.floor(rest / gap * past + 0.500001).astype(np.int64)
    return result


def extend(knots: Ints, table: Array) -> tuple[Ints, Ints]:
    """Return the knots and the rounded table with knots added at -FAR and FAR, so that the function
    is flat below the first knot and has slope 1 above the last."""
    table = np.rint(table).astype(np.int64)
    rows = np.concatenate((table[:1], table, table[-1:] + (FAR - knots[-1])))
    return np.concatenate(([-FAR], knots, [FAR])), rows


def spread(values: Ints, most: int) -> Ints:
    """Choose up to about `most` of the distinct `values`, as knots.

    A third are evenly spaced among the distinct values, a third among all the values with their
    repeats, and a third on a logarithmic scale.
    """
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
    """For each value of U, a sequence of nested intervals for Y, indexed by a whole number t.

    A point's conformity score is the least t whose interval covers it, and calibration chooses one
    t as the threshold. `lower` and `upper` have a row for each knot and a column for each t from 0.
    Past the last column, both ends move out by one for each step of t. In a family of one column,
    they also move in for negative t.
    """

    knots: Ints
    lower: Ints
    upper: Ints

    @classmethod
    def fitted(cls, knots: Ints, lower: Array, upper: Array) -> "Family":
        """Make a family from a model's tables, widening each column to contain those before it."""
        extended, lower = extend(knots, np.minimum.accumulate(lower, axis=1))
        return cls(extended, lower, extend(knots, np.maximum.accumulate(upper, axis=1))[1])

    @classmethod
    def linear(cls, lower: tuple[int, int], upper: tuple[int, int]) -> "Family":
        """Make a family of one column, with each end given as (slope, intercept) in U."""
        knots = np.array([-FAR, FAR])
        low, high = ((slope * knots + intercept)[:, None] for slope, intercept in (lower, upper))
        return cls(knots, low, high)

    def scores(self, points: Points) -> Ints:
        """Return each point's conformity score: the least t whose interval covers its count."""

        def outside(columns: Ints) -> Ints:
            lower = interpolate(self.knots, self.lower, values, columns)
            upper = interpolate(self.knots, self.upper, values, columns)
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

    def at(self, threshold: int | None) -> tuple[Ints, Ints]:
        """Return both ends of the interval at each knot, for t = `threshold`. None is infinity."""
        if threshold is None:
            return np.full(self.knots.size, -FAR), np.full(self.knots.size, FAR)
        column = min(max(threshold, 0), self.lower.shape[1] - 1)
        beyond = threshold - column
        return self.lower[:, column] - beyond, self.upper[:, column] + beyond
