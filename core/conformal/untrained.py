"""The paper's methods that need no training: each end is a constant, or U less a constant."""

from sketchbound.conformal.evidence import Training
from sketchbound.conformal.family import FAR, Family

_VALUE, _ZERO = (1, 0), (0, 0)
_NO_LOWER, _NO_UPPER = (0, -2 * FAR), (0, 2 * FAR)


def fixed(training: Training) -> list[Family]:
    """Return the intervals from U - t to U + t. Where U never underestimates, the rule stops them
    at U, which gives the fixed-width intervals of the paper's section 3.2."""
    return [Family.linear(_VALUE, _VALUE)]


def bonferroni(training: Training) -> list[Family]:
    """Return the lower bounds U - t and the constant upper bounds t. Each end gets its own t,
    calibrated at alpha / 2."""
    return [Family.linear(_VALUE, _NO_UPPER), Family.linear(_NO_LOWER, _ZERO)]


def bonferroni_bootstrap(training: Training) -> list[Family]:
    """Return Ting's two bootstrap bounds, each moved by its own t, calibrated at alpha / 2.

    Those bounds are U less a quantile of the noise, the same for every token. Calibrating t
    absorbs that constant exactly, so it need not be computed, and any sketch will do.
    """
    return [Family.linear(_VALUE, _NO_UPPER), Family.linear(_NO_LOWER, _VALUE)]
