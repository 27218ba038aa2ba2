"""From the counts of places, where tokens may have been added together, to the counts of tokens.

Tokens fall on places at random, so a place's count is compound Poisson. With G the generating
function of the places' counts, the tokens of count c number places * [z^c] log G.
"""

import functools
import math

import numpy as np
from numpy.fft import irfftn, rfftn

from sketchbound.kernels.arrays import Floats, Ints
from sketchbound.kernels.histogram import Frequencies

MOST_OCCUPIED = 1 / 3
"""Of the places. Below a half, G has no zero in the unit disc, so a transform gives its log."""
_HIGHEST = 1 << 18
_PADDING = 4
"""A transform wraps around. Sums of more than so many of the highest counts are negligible."""


def unmixed_grid(seen: Floats, even_width: int, empty: int, padding: int) -> tuple[Floats, Floats]:
    """`seen` has the occupied places by their count, or by a count on each axis. Returns about how
    many tokens have each, and the variance of that estimate.

    By the delta method, a place of count j adds [z^(c - j)] 1 / G to the estimate for c. Those
    squares add up to the variance for a Poisson number of tokens. The corpus's number is fixed,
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
    """For each count seen: about how many tokens have it, and the variance of that estimate."""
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
    """As `unmixed`, for the tokens of all counts together."""
    load = -math.log1p(-seen.total / even_width)
    return even_width * load, even_width * (math.expm1(load) - load)


def even_width_of(columns: Ints, addresses: int) -> int:
    """How many equally likely places make two tokens meet as often as in slices of so many
    `columns`, among which each slice's `addresses` do not divide evenly."""
    each, more = np.divmod(addresses, columns)
    meeting = more * ((each + 1) / addresses) ** 2 + (columns - more) * (each / addresses) ** 2
    return round(columns.size / float(meeting.mean()))
