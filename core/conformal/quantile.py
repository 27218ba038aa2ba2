"""The conformal quantile."""

import math
from fractions import Fraction

import numpy as np

from sketchbound.kernels.arrays import Ints


def _exact(alpha: float) -> Fraction:
    """Return alpha as the decimal that it was written as. In binary floating point, a product that
    should be a whole number can come out just above it, and the rank one too high."""
    return Fraction(repr(float(alpha)))


def points_needed(alpha: float) -> int:
    """Return the fewest calibration points for which the conformal quantile is finite."""
    return math.ceil(1 / _exact(alpha)) - 1


def conformal_quantile(scores: Ints, alpha: float) -> int | None:
    """Return the ceil((1 - alpha)(n + 1))-th smallest of n scores, or None for infinity if that
    rank is above n.

    A new score, exchangeable with these, is at most this with probability 1 - alpha or more.
    """
    rank = math.ceil((1 - _exact(alpha)) * (scores.size + 1))
    if rank > scores.size:
        return None
    return int(np.partition(scores, rank - 1)[rank - 1])
