"""The list of conformal methods. A method gives the nested intervals their shape."""

from collections.abc import Callable
from dataclasses import dataclass

from sketchbound.conformal import untrained
from sketchbound.conformal.adaptive import adaptive
from sketchbound.conformal.densest import histogram
from sketchbound.conformal.evidence import Training
from sketchbound.conformal.family import Family
from sketchbound.conformal.shortest import shortest


@dataclass(frozen=True)
class Method:
    fit: Callable[[Training], list[Family]]
    """The function that fits the nested intervals. If it returns several families, they have the
    same knots, each is calibrated at an equal part of alpha, and their intervals are
    intersected."""
    training_share: float = 0.0
    """The share of the points that the method trains on. The rest calibrate."""
    one_sided: bool = False
    """Whether the upper end is U wherever U never underestimates. The point estimate is then the
    paper's: the lower bound at alpha 0.5."""


METHODS = {
    "shortest": Method(shortest, training_share=0.5),
    "fixed": Method(untrained.fixed, one_sided=True),
    "adaptive": Method(adaptive, training_share=0.5, one_sided=True),
    "bonferroni": Method(untrained.bonferroni),
    "bonferroni-bootstrap": Method(untrained.bonferroni_bootstrap),
    "histogram": Method(histogram, training_share=0.5),
}
