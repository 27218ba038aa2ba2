"""The default method, which is not in the paper: two-sided intervals that aim to be the shortest
that the guarantee allows."""

from sketchbound.conformal.belt import belt
from sketchbound.conformal.densest import densest
from sketchbound.conformal.evidence import Training
from sketchbound.conformal.family import Family


def shortest(training: Training) -> list[Family]:
    """Fit the likeliest counts given U if the queries come from one population, and otherwise the
    belt.

    For any mix of tokens, the likeliest counts would leave out the rare counts of a range. The belt
    treats all counts alike.
    """
    return belt(training) if training.any_mix else densest(training)
