"""Intervals that aim at coverage for each true count, by Neyman's confidence belt.

For each count Y, training estimates a range in which the sketch value U falls. The interval for a
value spans the counts whose range holds it. Training also chooses how to share alpha between the
two tails of the error.
"""

import numpy as np

from sketchbound.conformal.evidence import Points, Training
from sketchbound.conformal.family import FAR, Family, spread
from sketchbound.kernels.arrays import Floats, Ints

_LEVELS = 160
_VALUE_KNOTS = 600
_COUNT_KNOTS = 120
_LOW_TAIL_SHARES = (0.0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85)
_MEDIAN_GROUP = 9
_TAIL_POINTS = 3


class _Noise:
    """The estimated distribution of the error U - Y, at each of a grid of `counts`.

    At each count it is the median error there, plus the residuals of the distinct training tokens
    whose counts are within about 10%. Where those are too few, their neighbours are added.
    """

    def __init__(self, training: Training) -> None:
        points = training.points[np.unique(training.points.tokens, return_index=True)[1]]
        points = points[np.argsort(points.counts, kind="stable")]
        errors = points.values - points.counts
        self.counts = np.union1d([0], spread(points.counts, _COUNT_KNOTS))
        centres, medians = _median_errors(points)
        residuals = errors - np.interp(points.counts, centres, medians)
        window = max(30, int(_TAIL_POINTS / training.alpha))
        self._samples: list[Floats] = []
        for count, median in zip(
            self.counts, np.interp(self.counts, centres, medians), strict=True
        ):
            low, high = points.counts.searchsorted((count * 0.9, count * 1.1 + 0.5))
            lacking = max(0, window - (high - low))
            start = max(0, min(low - lacking // 2, len(points) - window))
            end = max(high, start + window)
            self._samples.append(np.sort(residuals[start:end]) + median)

    def quantiles(self, levels: Floats) -> Floats:
        """Return quantiles of the error, with a row for each count and a column for each of
        `levels`.

        Beyond a sample's extremes they follow an exponential tail, scaled by its standard
        deviation.
        """
        rows = []
        for sample in self._samples:
            inside = np.interp(levels * (sample.size + 1), np.arange(1, sample.size + 1), sample)
            rarity = np.minimum(levels, 1 - levels) * (sample.size + 1)
            excess = -np.log(np.clip(rarity, 1e-3, 1)) * (sample.std() / 2 + 0.25)
            rows.append(inside + np.sign(levels - 0.5) * excess)
        return np.array(rows)


def _median_errors(points: Points) -> tuple[Floats, Floats]:
    """Group points that are sorted by count; return each group's median count and median error."""
    centres, medians = [], []
    start = 0
    while start < len(points):
        last = points.counts[min(start + _MEDIAN_GROUP, len(points)) - 1]
        end = int(points.counts.searchsorted(max(last, points.counts[start] * 1.1), "right"))
        group = points[start:end]
        centres.append(np.median(group.counts))
        medians.append(np.median(group.values - group.counts))
        start = end
    return np.array(centres), np.array(medians)


def _invert(counts: Ints, least: Floats, most: Floats, values: Ints) -> tuple[Floats, Floats]:
    """Return, for each of `values`, the smallest and the largest count that could give it, if the
    error at `counts[i]` lies between `least[i]` and `most[i]`."""
    far = float(FAR >> 12)
    grid = np.append(counts, counts[-1] + far)
    lowest = np.minimum.accumulate((grid + np.append(least, least[-1]))[::-1])[::-1]
    highest = np.maximum.accumulate(grid + np.append(most, most[-1]))
    # Half a unit of tolerance, since values are whole and the quantiles are not.
    lower = np.ceil(np.interp(values - 0.5, highest, grid) - 0.01)
    upper = np.floor(np.interp(values + 0.499, lowest, grid) + 0.0001)
    return lower, upper


def _low_tail_share(noise: _Noise, training: Training) -> float:
    """Return the share of alpha for the error's lower tail that gives the training tokens the
    shortest intervals in all. Probes are not counted."""
    points = training.points
    values, weights = np.unique(points.values[points.tokens >= 0], return_counts=True)
    shares = np.array(_LOW_TAIL_SHARES) * training.alpha
    lows, highs = noise.quantiles(shares).T, noise.quantiles(1 - training.alpha + shares).T
    lengths = []
    for least, most in zip(lows, highs, strict=True):
        lower, upper = _invert(noise.counts, least, most, values)
        if training.sketch.never_underestimates:
            upper = np.minimum(upper, values)
        lengths.append(np.maximum(upper - lower, 0) @ weights)
    return _LOW_TAIL_SHARES[int(np.argmin(lengths))]


def belt(training: Training) -> list[Family]:
    """Fit nested belts, whose two tails together shrink from 8 alpha to alpha / 100."""
    noise = _Noise(training)
    share = _low_tail_share(noise, training)
    tails = np.geomspace(min(1, 8 * training.alpha), training.alpha / 100, _LEVELS)
    lows, highs = noise.quantiles(share * tails), noise.quantiles(1 - (1 - share) * tails)

    # The bounds bend wherever a count's range starts or ends, not only where values were seen.
    bends = noise.counts[:, None] + np.hstack((lows[:, ::16], highs[:, ::16]))
    bends = np.rint(bends).astype(np.int64).ravel()
    knots = np.union1d(
        spread(training.points.values, _VALUE_KNOTS),
        spread(np.concatenate((bends - 1, bends, bends + 1)), _VALUE_KNOTS),
    )
    ends = [_invert(noise.counts, *errors, knots) for errors in zip(lows.T, highs.T, strict=True)]
    lower, upper = np.transpose(ends, (1, 2, 0))
    return [Family.fitted(knots, lower, upper)]
