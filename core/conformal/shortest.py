"""Our own method: the two-sided family that makes the guarantee's intervals shortest."""

from sketchbound.conformal.belt import belt
from sketchbound.conformal.densest import densest
from sketchbound.conformal.evidence import Training
from sketchbound.conformal.family import Family


def shortest(training: Training) -> list[Family]:
    """For one population, the likeliest counts. For any mix of tokens, the belt, which treats
    all counts alike: the likeliest would leave out the rare counts of a range."""
    return belt(training) if training.any_mix else densest(training)
