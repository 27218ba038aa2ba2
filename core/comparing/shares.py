"""What two sides share, estimated from the walk's tallies with the chance hits taken out.

`overlap` describes the walk, and its two sides: the *asker* and the *other*.
"""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.analysis.spectrum import reach
from sketchbound.answers.counted import CountedCorpus
from sketchbound.comparing.overlap import GRID, Overlap, Pairs
from sketchbound.kernels.arrays import Floats, Ints
from sketchbound.kernels.histogram import Frequencies
from sketchbound.sketches.packed.collisions import unmixed, unmixed_grid, unmixed_total


@dataclass(frozen=True)
class Estimate:
    """A point estimate, with the two ends of its interval."""

    estimate: float
    lower: float
    upper: float

    @classmethod
    def around(cls, estimate: float, variance: float, alpha: float, most: float) -> "Estimate":
        """Return the interval for a number of tokens, given the estimate's variance. All three
        values are whole numbers from 0 to `most`."""
        far = float(reach(np.array([variance]), alpha)[0])
        return cls(*(round(min(max(estimate + step, 0), most)) for step in (0, -far, far)))

    def over(self, whole: "Estimate") -> "Estimate":
        """Return this number as a share of the `whole` that it is part of."""
        pairs = (
            (self.estimate, whole.estimate),
            (self.lower, whole.upper),
            (self.upper, whole.lower),
        )
        return Estimate(*(min(1.0, part / max(total, 1)) for part, total in pairs))


@dataclass(frozen=True)
class Vocabulary:
    """How many distinct tokens one side has with each count, and in all."""

    counts: Ints
    """The counts that occur, ascending."""
    tokens: Floats
    """The estimated number of distinct tokens with each count."""
    variances: Floats
    """The variance of each of those estimates."""
    total: float
    variance: float
    """The variance of `total`."""

    @classmethod
    def seen(cls, counts: Frequencies, even_width: int) -> "Vocabulary":
        """Estimate a vocabulary from the counts in a table's cells, where tokens may have
        collided."""
        return cls(counts.values, *unmixed(counts, even_width), *unmixed_total(counts, even_width))

    @classmethod
    def of(cls, counted: CountedCorpus) -> "Vocabulary":
        """Return a result's vocabulary, which is exact if all its tokens were tracked."""
        if not counted.complete:
            assert counted.table.spectrum
            return cls.seen(*counted.table.spectrum)
        exact = Frequencies.of(counted.counts).at_least(1)
        return cls(
            exact.values, exact.times.astype(float), np.zeros(exact.values.size), exact.total, 0
        )

    def at(self, counts: Ints) -> tuple[Floats, Floats]:
        """Return the number of distinct tokens with each of these counts, and its variance."""
        rows = np.minimum(self.counts.searchsorted(counts), self.counts.size - 1)
        is_there = self.counts[rows] == counts
        return self.tokens[rows] * is_there, self.variances[rows] * is_there

    def distinct(self, alpha: float) -> Estimate:
        """Return the interval for the number of distinct tokens."""
        return Estimate.around(self.total, self.variance, alpha, math.inf)


@dataclass(frozen=True)
class Walked:
    """The tallies of a finished walk, with the vocabularies of its two sides."""

    overlap: Overlap
    even_width: int
    """The number of equally likely columns that would collide as often as the asker's do."""
    asker: Vocabulary
    other: Vocabulary

    @property
    def chance(self) -> float:
        """The chance that a token which only the asker has finds something in the other table."""
        return int(self.overlap.found.sum()) / self.even_width

    @property
    def _alone(self) -> int:
        """The number of the asker's occupied cells that find nothing in the other table."""
        pairs = self.overlap.pairs
        return int(pairs.times[pairs.counts[:, 1] == 0].sum())

    @property
    def occupied(self) -> float:
        """The share of the asker's columns that either side has a token in."""
        return self.chance + self._alone / self.even_width

    def below(self, least: int) -> tuple[float, float]:
        """Estimate how many of the asker's distinct tokens the other side has fewer than `least`
        times. Return the estimate and its variance.

        The columns that find nothing are a random share of all columns, and hold no shared token.
        So they count the tokens that only the asker has, just as a separate table of those tokens
        would.
        """
        untouched = 1 - self.chance
        if least == 1:
            tokens = -self.even_width * math.log1p(-self._alone / (untouched * self.even_width))
        else:  # a chance hit may leave a token below it
            counts, each, _ = self.joint_rows()
            tokens = max(0.0, float(each[(counts[:, 0] > 0) & (counts[:, 1] < least)].sum()))
        load = tokens / self.even_width
        return tokens, (
            tokens * self.chance + self.even_width * (math.expm1(load) - load)
        ) / untouched

    def shared(self, alpha: float, least: int = 1) -> Estimate:
        """Estimate how many of the asker's tokens the other side has `least` times or more."""
        others, variance = self.below(least)
        most = min(side.distinct(alpha).upper for side in (self.asker, self.other))
        return Estimate.around(
            self.asker.total - others, variance + self.asker.variance, alpha, most
        )

    def joint_rows(self) -> tuple[Ints, Floats, Floats]:
        """Return the joint spectrum as three arrays, with a row for each pair of counts that was
        seen.

        The arrays hold the pair (the asker's count, then the other's), the estimated number of
        tokens with that pair, which noise may make negative, and the variance of the estimate.
        """
        pairs = self.overlap.pairs
        tokens, variances = pairs.times.astype(float), self._stray(pairs)
        if (low := (pairs.counts < GRID).all(axis=1)).any():
            cells = tuple(pairs.counts[low].T)
            empty = self.even_width - int(self.overlap.found.sum()) - self._alone
            estimates, spreads = unmixed_grid(self._grid(), self.even_width, empty, padding=2)
            tokens[low], variances[low] = estimates[cells], spreads[cells].clip(0)
        # The tokens that only the other side has are what is left of each of its counts.
        counts, rows = self.other.counts, self.other.counts.searchsorted(pairs.counts[:, 1])
        known = np.flatnonzero(self.other.at(pairs.counts[:, 1])[0])
        left = self.other.tokens - np.bincount(rows[known], tokens[known], counts.size)
        doubt = self.other.variances + np.bincount(rows[known], variances[known], counts.size)
        return (
            np.vstack((np.column_stack((0 * counts, counts)), pairs.counts)),
            np.append(left, tokens),
            np.append(doubt, variances),
        )

    def _grid(self) -> Floats:
        """Return how many of the asker's columns have each count (the row) and find each sum in the
        other table (the column). Columns that are empty and find nothing are left out."""
        pairs, found = self.overlap.pairs, self.overlap.found[:-1]
        low = (pairs.counts < GRID).all(axis=1)
        sums = max(int(pairs.counts[low, 1].max()), int(np.flatnonzero(found).max(initial=0)) + 1)
        grid = np.zeros((int(pairs.counts[low, 0].max()) + 1, sums + 1))
        grid[tuple(pairs.counts[low].T)] = pairs.times[low]
        occupied = np.bincount(pairs.counts[:, 1].clip(0, GRID), pairs.times, GRID + 1)
        grid[0, 1:] = (found - occupied[1:GRID])[:sums]
        return grid

    def _stray(self, pairs: Pairs) -> Floats:
        """Return a rough upper limit on the tokens that chance moves into or out of each pair of
        counts."""
        own, theirs = self.asker.at(pairs.counts[:, 0])[0], self.other.at(pairs.counts[:, 1])[0]
        moved = 2 * (self.chance + self.asker.total / self.even_width) * pairs.times
        stray: Floats = moved + own * self.chance * theirs / self.other.total
        return stray

    def joint(self, alpha: float) -> pa.Table:
        """Return the joint spectrum as a table with bounds. `count_first` is the asker's count.

        For counts from `GRID` up, chance hits stay in the estimate, and the bounds allow for them.
        A row may exist only because of a chance hit, so every lower bound is lowered by one more.
        """
        counts, tokens, variances = self.joint_rows()
        far = reach(variances, alpha) + variances * (counts >= GRID).any(axis=1)
        columns = np.rint([tokens, tokens - far - 1, tokens + far]).clip(0).astype(np.int64)
        names = ("count_first", "count_second", "tokens", "lower", "upper")
        table = pa.table([*counts.T.copy(), *columns], names)
        return table.filter(pa.array(columns[2] > 0))


def shares(first: Estimate, second: Estimate, shared: Estimate) -> dict[str, Estimate]:
    """Return the figures of a comparison by name, given the numbers of distinct tokens that each
    side has and that both have."""
    union = Estimate(
        first.estimate + second.estimate - shared.estimate,
        first.lower + second.lower - shared.upper,
        first.upper + second.upper - shared.lower,
    )
    return {
        "distinct_first": first,
        "distinct_second": second,
        "shared": shared,
        "jaccard": shared.over(union),
        "first_in_second": shared.over(first),
        "second_in_first": shared.over(second),
    }
