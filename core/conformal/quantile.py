"""The conformal quantile."""

import math
from fractions import Fraction

import numpy as np

from sketchbound.kernels.arrays import Ints


def _exact(alpha: float) -> Fraction:
    # As the decimal it was written in: in binary, 0.9 * 20 could round up to a rank of 19.
    return Fraction(repr(float(alpha)))


def points_needed(alpha: float) -> int:
    """The fewest calibration points that give a finite threshold."""
    return math.ceil(1 / _exact(alpha)) - 1


def conformal_quantile(scores: Ints, alpha: float) -> int | None:
    """The ceil((1 - alpha)(n + 1))-th smallest score, or None (infinity) if there is none.

    A new score, exchangeable with these, is at most this with probability 1 - alpha or more.
    """
    rank = math.ceil((1 - _exact(alpha)) * (scores.size + 1))
    if rank > scores.size:
        return None
    return int(np.partition(scores, rank - 1)[rank - 1])
