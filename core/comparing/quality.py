"""An assembly's QV and completeness, as Merqury defines them, with bounds."""

import math

import numpy as np

from sketchbound.comparing.overlap import Pairs
from sketchbound.comparing.shares import Estimate, Walked
from sketchbound.kernels.arrays import Floats, Ints

_TILTS = np.geomspace(1e-9, 40, 2000)[:, None]
"""The exponents that are tried in Chernoff's bound. It holds at each, and the best is taken."""


def absent_kmers(seen: int, total: int, pairs: Pairs, rate: float, alpha: float) -> Estimate:
    """Estimate how many of the assembly's `total` k-mers no read has, counting repeats. `seen` of
    them were found in an empty cell of the reads' table.

    A collision hides each distinct absent k-mer, with all its copies, with the chance `rate`. So if
    Z distinct k-mers were seen with some number of copies, the number of hidden k-mers with as many
    copies is negative binomial. The upper bound takes Z + 1, as Clopper and Pearson's does.
    """
    if not rate:
        return Estimate(seen, seen, seen)
    own = pairs.counts[:, 1] == 0
    classes = {1: 0} | dict(zip(pairs.counts[own, 0], pairs.times[own], strict=True))
    copies, distinct = np.array(list(classes.items())).T
    surprise = math.log(2 / alpha)

    def log_moments(tilts: Floats, sizes: Ints) -> Floats:
        with np.errstate(all="ignore"):
            each = math.log1p(-rate) - np.log1p(-rate * np.exp(tilts * copies))
        moments: Floats = np.nan_to_num(each @ sizes, nan=np.inf)
        return moments

    most = np.min((log_moments(_TILTS, distinct + 1) + surprise) / _TILTS[:, 0], initial=total)
    least = np.max(-(log_moments(-_TILTS, distinct) + surprise) / _TILTS[:, 0], initial=0)
    upper = min(total, seen + math.floor(most))
    lower = min(upper, seen + math.floor(least))
    return Estimate(min(max(round(seen / (1 - rate)), lower), upper), lower, upper)


def base_error(absent: float, total: float, k: int) -> float:
    """Return the chance that a base is wrong, given that `absent` of `total` k-mers are in no read.
    It is NaN for a contig with no k-mer."""
    if not total:
        return math.nan
    return 1.0 if absent >= total else abs(math.expm1(math.log1p(-absent / total) / k))


def phred(error: float) -> float:
    """Return an error rate on the Phred scale."""
    return math.inf if error == 0 else abs(10 * math.log10(error))


def qv(absent: Estimate, total: int, k: int) -> Estimate:
    """Return the QV of an assembly of `total` k-mers, of which `absent` are in no read."""
    ends = absent.estimate, absent.upper, absent.lower
    return Estimate(*(phred(base_error(each, total, k)) for each in ends))


def solid_kmers(walked: Walked, least: int, alpha: float) -> tuple[Estimate, Estimate]:
    """Estimate the reads' distinct k-mers with a count of `least` or more. Return how many of them
    the assembly has, and how many there are in all."""
    reads = walked.other
    if least == 1:
        return walked.shared(alpha), reads.distinct(alpha)
    # Two tokens that share a column can change the total above a count by 1 at most.
    solid = reads.total - float(reads.tokens[reads.counts < least].sum())
    return walked.shared(alpha, least), Estimate.around(solid, reads.variance, alpha, math.inf)
