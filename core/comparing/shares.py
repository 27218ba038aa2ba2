"""From the walk's tallies to what two sides share, with the chance hits taken out."""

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
    estimate: float
    lower: float
    upper: float

    @classmethod
    def around(cls, estimate: float, variance: float, alpha: float, most: float) -> "Estimate":
        """For a number of tokens."""
        far = float(reach(np.array([variance]), alpha)[0])
        return cls(*(round(min(max(estimate + step, 0), most)) for step in (0, -far, far)))

    def over(self, whole: "Estimate") -> "Estimate":
        """As a share of what it is part of."""
        pairs = (
            (self.estimate, whole.estimate),
            (self.lower, whole.upper),
            (self.upper, whole.lower),
        )
        return Estimate(*(min(1.0, part / max(total, 1)) for part, total in pairs))


@dataclass(frozen=True)
class Vocabulary:
    """How many distinct tokens a side has of each count, and in all."""

    counts: Ints
    tokens: Floats
    variances: Floats
    total: float
    variance: float

    @classmethod
    def seen(cls, counts: Frequencies, even_width: int) -> "Vocabulary":
        return cls(counts.values, *unmixed(counts, even_width), *unmixed_total(counts, even_width))

    @classmethod
    def of(cls, counted: CountedCorpus) -> "Vocabulary":
        if not counted.complete:
            assert counted.table.spectrum
            return cls.seen(*counted.table.spectrum)
        exact = Frequencies.of(counted.counts).at_least(1)
        return cls(
            exact.values, exact.times.astype(float), np.zeros(exact.values.size), exact.total, 0
        )

    def at(self, counts: Ints) -> tuple[Floats, Floats]:
        """The tokens and their variance."""
        rows = np.minimum(self.counts.searchsorted(counts), self.counts.size - 1)
        is_there = self.counts[rows] == counts
        return self.tokens[rows] * is_there, self.variances[rows] * is_there

    def distinct(self, alpha: float) -> Estimate:
        return Estimate.around(self.total, self.variance, alpha, math.inf)


@dataclass(frozen=True)
class Walked:
    """A whole walk, and what is known of its two sides."""

    overlap: Overlap
    even_width: int
    """The asker's columns, taken as equally likely."""
    asker: Vocabulary
    other: Vocabulary

    @property
    def chance(self) -> float:
        """That a token of the asker alone finds something in the other table."""
        return int(self.overlap.found.sum()) / self.even_width

    @property
    def _alone(self) -> int:
        """The asker's cells that find nothing."""
        pairs = self.overlap.pairs
        return int(pairs.times[pairs.counts[:, 1] == 0].sum())

    @property
    def occupied(self) -> float:
        """The share of the asker's columns that either side has a token in."""
        return self.chance + self._alone / self.even_width

    def below(self, least: int) -> tuple[float, float]:
        """The asker's tokens that the other side has under `least` times, and their variance.

        The columns that find nothing are a random share of all, and hold no shared token. So they
        count the asker's own tokens as a table of their own does.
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
        """The asker's tokens that the other side has `least` times or more."""
        others, variance = self.below(least)
        most = min(side.distinct(alpha).upper for side in (self.asker, self.other))
        return Estimate.around(
            self.asker.total - others, variance + self.asker.variance, alpha, most
        )

    def joint_rows(self) -> tuple[Ints, Floats, Floats]:
        """For each pair of counts that was seen: the tokens, which noise may make negative, and
        their variance."""
        pairs = self.overlap.pairs
        tokens, variances = pairs.times.astype(float), self._stray(pairs)
        if (low := (pairs.counts < GRID).all(axis=1)).any():
            cells = tuple(pairs.counts[low].T)
            empty = self.even_width - int(self.overlap.found.sum()) - self._alone
            estimates, spreads = unmixed_grid(self._grid(), self.even_width, empty, padding=2)
            tokens[low], variances[low] = estimates[cells], spreads[cells].clip(0)
        # The other side's own tokens are what is left of each of its counts.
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
        """The asker's columns by their count and their sum, but for those with neither."""
        pairs, found = self.overlap.pairs, self.overlap.found[:-1]
        low = (pairs.counts < GRID).all(axis=1)
        sums = max(int(pairs.counts[low, 1].max()), int(np.flatnonzero(found).max(initial=0)) + 1)
        grid = np.zeros((int(pairs.counts[low, 0].max()) + 1, sums + 1))
        grid[tuple(pairs.counts[low].T)] = pairs.times[low]
        occupied = np.bincount(pairs.counts[:, 1].clip(0, GRID), pairs.times, GRID + 1)
        grid[0, 1:] = (found - occupied[1:GRID])[:sums]
        return grid

    def _stray(self, pairs: Pairs) -> Floats:
        """How many tokens chance moves into or out of each pair of counts, at most about."""
        own, theirs = self.asker.at(pairs.counts[:, 0])[0], self.other.at(pairs.counts[:, 1])[0]
        moved = 2 * (self.chance + self.asker.total / self.even_width) * pairs.times
        stray: Floats = moved + own * self.chance * theirs / self.other.total
        return stray

    def joint(self, alpha: float) -> pa.Table:
        """Beyond the grid, chance hits stay in the estimate, and the bounds allow for them. A row
        may be there only through one, so every lower bound allows one more."""
        counts, tokens, variances = self.joint_rows()
        far = reach(variances, alpha) + variances * (counts >= GRID).any(axis=1)
        columns = np.rint([tokens, tokens - far - 1, tokens + far]).clip(0).astype(np.int64)
        names = ("count_first", "count_second", "tokens", "lower", "upper")
        table = pa.table([*counts.T.copy(), *columns], names)
        return table.filter(pa.array(columns[2] > 0))


def shares(first: Estimate, second: Estimate, shared: Estimate) -> dict[str, Estimate]:
    """Given each side's distinct tokens, and those of both."""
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
