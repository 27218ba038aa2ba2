"""How far a token's value may be from its count, and how often it is further."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sketchbound.conformal.evidence import Evidence
from sketchbound.conformal.proved import error_bound
from sketchbound.kernels.arrays import Ints

_OUTVOTED = 0.5
"""To tell presence, any value above 0 counts while no more than this share of absent tokens read
above 0."""
_DOUBT = 0.1
"""The share of alpha that is spent on the chance that probes understate the collisions."""


@dataclass(frozen=True)
class Noise:
    """The usual error of a table's values, and the chance of a larger one."""

    over: int
    """How much too high a value may be without being *wrong*."""
    under: int
    """How much too low it may be."""
    chance: float
    """An upper bound on the chance that a value is wrong."""
    bounded: bool
    """Whether no value is ever too low."""
    alpha: float
    """What is left of alpha once the `_DOUBT` has been spent."""

    @classmethod
    def both(cls, evidence: Evidence | None, alpha: float) -> tuple["Noise", "Noise"]:
        """Return the noise for telling which tokens are present, and the noise for their counts."""
        presence, counts = cls.of_presence(evidence, alpha), cls.of(evidence, alpha)
        if presence.over == counts.over:
            return counts, counts
        left = (1 - 2 * _DOUBT) * alpha
        return replace(presence, alpha=left), replace(counts, alpha=left)

    @classmethod
    def of_presence(cls, evidence: Evidence | None, alpha: float) -> "Noise":
        """Return the noise for telling which tokens are present.

        A record's many tokens outvote their collisions. So if no value is too low, any value above
        0 may count as present while most absent tokens read 0.
        """
        is_bounded = evidence is not None and evidence.sketch.never_underestimates
        return cls.of(evidence, alpha, _OUTVOTED if is_bounded else None)

    @classmethod
    def of(cls, evidence: Evidence | None, alpha: float, level: float | None = None) -> "Noise":
        """Return the noise of a table, with `over` and `under` so wide that `chance` is about
        `level` or less. `evidence` is None if all counts are exact."""
        if evidence is None:
            return cls(0, 0, 0.0, True, alpha)
        sketch, left = evidence.sketch, (1 - _DOUBT) * alpha
        level = level or min(0.1, max(alpha, 0.05))
        if collisions := sketch.collisions:
            over = error_bound(replace(collisions, floor=1, hidden=0, slack=0), level)
            beyond = collisions.cells.at_least(over + 1).total
            chance = beyond * collisions.chance
            if collisions.probes:
                chance = _at_most(beyond, collisions.probes, _DOUBT * alpha)
            return cls(over, 0, min(1, chance + collisions.hidden), True, left)
        samples, bounded = [evidence.probe_values], sketch.never_underestimates
        if not sketch.error_adds and evidence.vocabulary.size:  # it may depend on the count
            samples.append((evidence.values - evidence.counts)[evidence.vocabulary])
        tail = level if bounded else level / 2
        over = max(0, *(int(np.quantile(each, 1 - tail, method="higher")) for each in samples))
        under = max(0, *(-int(np.quantile(each, tail, method="lower")) for each in samples))
        chances = (
            _at_most(int(((each > over) | (each < -under)).sum()), each.size, _DOUBT * alpha)
            for each in samples
        )
        return cls(over, under, max(chances), bounded, left)

    def most_wrong(self, tokens: Ints) -> Ints:
        """Return the most that may be wrong among each of these numbers of distinct tokens. More
        are wrong with a probability of at most alpha / 2."""
        return self._largest(tokens, _right_among_all)

    def most_false(self, missed: Ints) -> Ints:
        """Return the most absent tokens that may seem present in a record, given how many of its
        tokens were `missed`. More seem so with a probability of at most alpha / 2."""
        return self._largest(missed, _right_besides)

    def _largest(self, sizes: Ints, right: Callable[[Ints, Ints], Ints]) -> Ints:
        """Return what `_search` would. Batch after batch of short records has the same few sizes,
        so small sizes are answered from a table."""
        end = 1 << int(sizes.max(initial=0)).bit_length()
        return (
            _tabulated(self, right, end)[sizes] if end <= sizes.size else self._search(sizes, right)
        )

    def _search(self, sizes: Ints, right: Callable[[Ints, Ints], Ints]) -> Ints:
        """Return for each size the largest number of wrong tokens that is reached with a
        probability above alpha / 2. `right(size, wrong)` gives the second parameter of the beta
        function that is this probability."""
        if not self.chance:
            return np.zeros_like(sizes)
        from scipy.special import betainc

        distinct, rows = np.unique(sizes, return_inverse=True)
        low = np.zeros_like(distinct)
        high = (
            (distinct + 100 * (1 - math.log(self.alpha))) / max(1 - self.chance, 1e-3) ** 2
        ).astype(np.int64)
        while (low < high).any():
            middle = (low + high + 1) // 2
            others = right(distinct, middle)
            tail = betainc(np.maximum(middle, 1), np.maximum(others, 1), self.chance)
            likely = (others > 0) & (tail > self.alpha / 2) | (low == high)
            low, high = np.where(likely, middle, low), np.where(likely, high, middle - 1)
        found: Ints = low[rows]
        return found


def _right_among_all(size: Ints, wrong: Ints) -> Ints:
    """Give the binomial tail, for `wrong` or more tokens among `size`."""
    return size - wrong + 1


def _right_besides(size: Ints, _: Ints) -> Ints:
    """Give the negative binomial tail, for the wrong tokens that come with `size` right ones."""
    return size + 1


@functools.lru_cache(32)
def _tabulated(noise: Noise, right: Callable[[Ints, Ints], Ints], end: int) -> Ints:
    """Return what `Noise._search` gives for each size below `end`."""
    return noise._search(np.arange(end), right)


def _at_most(seen: int, trials: int, doubt: float) -> float:
    """Return Clopper and Pearson's upper bound on a chance, which fails with probability
    `doubt`."""
    from scipy.special import betaincinv

    return float(betaincinv(seen + 1, trials - seen, 1 - doubt)) if seen < trials else 1.0
