"""The table of conformal methods: how the nested intervals are shaped."""

from collections.abc import Callable
from dataclasses import dataclass

from sketchbound.conformal import offsets
from sketchbound.conformal.adaptive import adaptive
from sketchbound.conformal.densest import histogram
from sketchbound.conformal.evidence import Training
from sketchbound.conformal.family import Family
from sketchbound.conformal.shortest import shortest


@dataclass(frozen=True)
class Method:
    fit: Callable[[Training], list[Family]]
    """Several families share their knots and alpha, and their intervals are intersected."""
    training_share: float = 0.0
    one_sided: bool = False
    """Where U never underestimates. Its estimate is then the paper's: the bound at alpha 0.5."""


METHODS = {
    "shortest": Method(shortest, training_share=0.5),
    "fixed": Method(offsets.fixed, one_sided=True),
    "adaptive": Method(adaptive, training_share=0.5, one_sided=True),
    "bonferroni": Method(offsets.bonferroni),
    "bonferroni-bootstrap": Method(offsets.bonferroni_bootstrap),
    "histogram": Method(histogram, training_share=0.5),
}
