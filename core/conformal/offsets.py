"""The paper's methods that need no training: each end is a constant, or U less a constant."""

from sketchbound.conformal.evidence import Training
from sketchbound.conformal.family import FAR, Family

_VALUE, _ZERO = (1, 0), (0, 0)
_NO_FLOOR, _NO_CEILING = (0, -2 * FAR), (0, 2 * FAR)


def fixed(training: Training) -> list[Family]:
    """U - t to U + t (section 3.2). Where U never underestimates, the rule stops at U."""
    return [Family.linear(_VALUE, _VALUE)]


def bonferroni(training: Training) -> list[Family]:
    """Constant scores: from U - t, and up to t, each end calibrated at alpha / 2."""
    return [Family.linear(_VALUE, _NO_CEILING), Family.linear(_NO_FLOOR, _ZERO)]


def bonferroni_bootstrap(training: Training) -> list[Family]:
    """Bootstrap scores: each of Ting's bounds moved by t, each calibrated at alpha / 2.

    Those bounds are U less a quantile of the noise, the same for every token. Calibrating t
    absorbs that constant exactly, so it need not be computed, and any sketch will do.
    """
    return [Family.linear(_VALUE, _NO_CEILING), Family.linear(_NO_FLOOR, _VALUE)]
