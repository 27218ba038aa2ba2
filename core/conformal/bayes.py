"""The Bayesian baseline (Cai, Mitzenmacher and Adams), with a Dirichlet process prior.

It is not conformal, and undercovers badly where the prior does not fit.
"""

import math
from dataclasses import dataclass

import numpy as np

from sketchbound.conformal.baselines import row_histograms, row_total
from sketchbound.conformal.evidence import Bounds, Readings, SketchFacts
from sketchbound.kernels.arrays import Floats, Ints
from sketchbound.kernels.hashing import mix_all
from sketchbound.kernels.jit import inline, kernel


def fit_concentration(sketch: SketchFacts) -> float:
    """Return the concentration theta of the Dirichlet process, by maximum marginal likelihood. Each
    row is taken as an independent Dirichlet-multinomial draw."""
    from scipy.optimize import minimize_scalar
    from scipy.special import gammaln

    rows = row_histograms(sketch)

    def cost(log_theta: float) -> float:
        theta = math.exp(log_theta)
        share = theta / sketch.width
        cells = sum(times @ (gammaln(values + share) - gammaln(share)) for values, times in rows)
        totals = sum(gammaln(times @ values + theta) - gammaln(theta) for values, times in rows)
        return float(totals - cells)

    bounds = (math.log(1e-3), math.log(1e4 * sketch.width))
    return math.exp(minimize_scalar(cost, bounds=bounds, method="bounded").x)


@dataclass(frozen=True)
class BayesRule:
    """One-sided credible intervals, from the posterior of a count given the token's counters."""

    sketch: SketchFacts
    alpha: float
    theta: float
    total: int
    """The number of occurrences that the model takes the table to hold: `row_total`."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def fit(cls, sketch: SketchFacts, alpha: float) -> "BayesRule":
        return cls(sketch, alpha, fit_concentration(sketch), row_total(sketch))

    def randomised(self, counters: Ints, uniforms: Floats) -> tuple[Ints, Ints]:
        """Return each token's posterior median and randomised lower bound.

        `uniforms` has a uniform draw for each token, which may raise its bound by one. Averaged
        over that draw, the posterior probability below the bound is exactly alpha. As in the
        authors' code, the bound may then lie above the sketch's value.
        """
        distinct, rows = np.unique(counters, axis=0, return_inverse=True)
        rows = rows.reshape(-1)  # numpy 2.0.0 gives a column
        medians, bounds = np.empty((2, len(distinct)), np.int64)
        chances = np.empty(len(distinct))
        _posterior(
            np.ascontiguousarray(distinct), self.total, self.theta, self.sketch.width,
            self.alpha, medians, bounds, chances,
        )  # fmt: skip
        return medians[rows], bounds[rows] + (uniforms < chances[rows])

    def apply(self, readings: Readings) -> Bounds:
        assert readings.counters is not None
        counters = readings.counters()
        coins = np.zeros(len(counters), np.uint64)  # the same each time a token is asked about
        for column in counters.T:
            coins = mix_all(coins + column.astype(np.uint64) + np.uint64(1))
        medians, lower = self.randomised(counters, coins / 2.0**64)
        upper = readings.values.copy()
        lower = np.minimum(lower, upper)
        return Bounds(np.clip(medians, lower, upper), lower, upper)


@inline
def _log_step(counters: Ints, count: int, total: int, theta: float, width: int) -> float:
    """Return the log of the posterior probability of count + 1 over that of `count`, given one
    token's counters."""
    step = (1 - counters.size) * math.log((total - count) / (total - count + theta - 1))
    for counter in counters:
        step += math.log((counter - count) / (counter - count + theta / width - 1))
    return step


@kernel
def _posterior(
    counters: Ints, total: int, theta: float, width: int, alpha: float,
    medians: Ints, bounds: Ints, chances: Floats,
) -> None:  # fmt: skip
    """Summarise the posterior of each token's count, given its row of `counters`.

    `medians` gets the median. `bounds` gets the largest count that has at most alpha of the mass
    below it. `chances` gets the probability with which that bound must be raised by one for the
    mass below it to be alpha on average.
    """
    for i in range(len(counters)):
        value = counters[i].min()
        height = peak = 0.0
        mass = 1.0
        for count in range(value):
            height += _log_step(counters[i], count, total, theta, width)
            if height > peak:
                mass, peak = mass * math.exp(peak - height), height
            mass += math.exp(height - peak)
        height = below = 0.0
        for count in range(value + 1):
            chance = math.exp(height - peak) / mass
            if below <= alpha:
                bounds[i], chances[i] = count, (alpha - below) / max(chance, 1e-300)
            if below < 0.5:
                medians[i] = count
            below += chance
            if count < value:
                height += _log_step(counters[i], count, total, theta, width)
