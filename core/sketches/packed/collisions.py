"""Estimating how many tokens have each count, from columns in which tokens may have collided.

Tokens fall on columns at random, so a column's count is compound Poisson. With G the generating
function of the columns' counts, the tokens of count c number width * [z^c] log G. Recovering them
so is called *unmixing*.
"""

import functools
import math

import numpy as np
from numpy.fft import irfftn, rfftn

from sketchbound.kernels.arrays import Floats, Ints
from sketchbound.kernels.histogram import Frequencies

MOST_OCCUPIED = 1 / 3
"""The largest share of occupied columns that can be unmixed. Below a half, G has no zero in the
unit disc, so a Fourier transform gives its logarithm."""
_HIGHEST = 1 << 18
_PADDING = 4
"""How many times the highest count a transform has room for. A transform wraps around, but sums of
more such counts than this are negligible."""


def unmixed_grid(seen: Floats, even_width: int, empty: int, padding: int) -> tuple[Floats, Floats]:
    """Estimate how many tokens have each count, and the variance of that estimate.

    `seen` has the number of occupied columns by their count, or by one count on each axis. By the
    delta method, a column of count j adds [z^(c - j)] 1 / G to the estimate for c. The squares of
    those terms add up to the variance for a Poisson number of tokens. The corpus's number is fixed,
    so its share is taken off.
    """
    from scipy.special import log1p

    shape = [1 << max(12 // seen.ndim, (padding * (size - 1)).bit_length()) for size in seen.shape]
    axes = range(seen.ndim)
    there = functools.partial(rfftn, s=shape, axes=axes)
    back = functools.partial(irfftn, s=shape, axes=axes)
    occupied = there(seen)
    tokens = even_width * back(log1p(occupied / empty))
    squares = back(even_width / (empty + occupied)) ** 2
    return tokens, back(occupied * there(squares)) + empty * squares - tokens


def unmixed(seen: Frequencies, even_width: int) -> tuple[Floats, Floats]:
    """Estimate how many tokens have each count in `seen`, and the variance of that estimate."""
    empty, low = even_width - seen.total, seen.values <= _HIGHEST
    rows = seen.values[low]
    grid = np.bincount(rows, seen.times[low], 1).astype(float)
    tokens, variances = unmixed_grid(grid, even_width, empty, _PADDING)
    # Higher counts are few and far between: each gains about as many tokens as it loses.
    estimate = seen.times.astype(float)
    variance = 2 * estimate * seen.total / empty
    estimate[low], variance[low] = tokens[rows], variances[rows]
    return estimate.clip(0), variance.clip(0)


def unmixed_total(seen: Frequencies, even_width: int) -> tuple[float, float]:
    """Estimate the number of distinct tokens, and the variance of that estimate."""
    load = -math.log1p(-seen.total / even_width)
    return even_width * load, even_width * (math.expm1(load) - load)


def even_width_of(columns: Ints, addresses: int) -> int:
    """Return the number of equally likely columns in which tokens would collide as often as they do
    in this table. Its slices have `columns` each, among which a slice's `addresses` do not divide
    evenly."""
    each, more = np.divmod(addresses, columns)
    meeting = more * ((each + 1) / addresses) ** 2 + (columns - more) * (each / addresses) ** 2
    return round(columns.size / float(meeting.mean()))
