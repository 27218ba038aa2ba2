"""The verdict of `evaluate`: whether coverage falls short of a promise by more than chance
explains.

Two things are left to chance: which tokens were recounted, and which were calibrated on. Because of
the second, one build's true coverage is taken to follow a beta distribution around 1 - alpha. The
number of misses is then beta-binomial.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchbound.conformal.calibration import is_proved, split_for
from sketchbound.conformal.evidence import Evidence
from sketchbound.conformal.guarantees import NEED_A_WARMUP
from sketchbound.conformal.proved import calibrating_probes
from sketchbound.display.text import plural
from sketchbound.kernels.arrays import Floats, Ints
from sketchbound.settings.options import IntervalOptions

Row = dict[str, Any]

_FALSE_ALARMS = 0.025
"""The chance that a sound build may fail a whole evaluation. It is shared equally among the
rows."""
_FEWEST = 5
_NAMED = 3


@dataclass(frozen=True)
class Promise:
    """A guarantee as it was calibrated, which tells how much one build's coverage may vary."""

    options: IntervalOptions
    range_starts: Ints
    range_points: Floats
    """The number of points that each range was calibrated on."""

    @classmethod
    def of(cls, evidence: Evidence, options: IntervalOptions) -> "Promise":
        split = split_for(evidence, options)
        points = np.maximum(split.range_points, 1).astype(float)
        if is_proved(evidence.sketch, options):
            points[:] = calibrating_probes(evidence).size
        return cls(options, split.range_starts, points)

    @property
    def checked_starts(self) -> list[int]:
        """The starts of the ranges to check. The highest range of `robust` has no end, so it is
        split by doubling, and its rare high counts are checked apart."""
        starts: list[int] = self.range_starts.tolist()
        while self.options.guarantee == "robust" and starts[-1] < 1 << 60:
            starts.append(2 * starts[-1])
        return starts

    def chance_of(self, coverage: float, tokens: Ints, counts: Ints) -> float | None:
        """Return the p-value of `coverage`: the chance that a sound build measures that or less.

        `tokens` and `counts` have each draw's token and its count outside the warm-up. The result
        is None if there are too few tokens to tell.
        """
        from scipy.stats import betabinom

        times = np.unique(tokens, return_counts=True)[1]
        # Where the promise is for tokens, a token that is drawn again is no new trial. The trials
        # are then Kish's effective sample size.
        by_draw = self.options.guarantee in ("marginal", "frequency")
        trials = tokens.size if by_draw else round(tokens.size**2 / float(times @ times))
        if trials < _FEWEST:
            return None
        ranges = self.range_starts.searchsorted(counts, "right") - 1
        shares = np.bincount(ranges, minlength=self.range_starts.size) / counts.size
        points, alpha = 1 + 1 / (shares**2 / self.range_points).sum(), self.options.alpha
        misses = math.floor((1 - coverage) * trials + 1e-6)
        return float(betabinom.sf(misses - 1, trials, alpha * points, (1 - alpha) * points))


def _shortfall(row: Row, several_methods: bool) -> str:
    which = f"counts {row['counts']}" if row["population"] == "ranges" else row["population"]
    method = f"{row['method']}, " if several_methods else ""
    return f"{which} ({method}{row['coverage']:.1%} of {row['tokens']:,} hold)"


def judge(rows: list[Row]) -> str:
    """Set `short` in each row that has a `chance`, and return the verdict in words."""
    checked = [row for row in rows if row.get("chance") is not None]
    for row in checked:
        row["short"] = row["chance"] <= _FALSE_ALARMS / len(checked)
    if short := sorted(
        (row for row in checked if row["short"]),
        key=lambda row: (row["population"] != "ranges", row["chance"]),
    ):
        several = len({row["method"] for row in rows}) > 1
        named = "; ".join(_shortfall(row, several) for row in short[:_NAMED])
        more = f"; and {len(short) - _NAMED} more" if len(short) > _NAMED else ""
        remedy = "With --sketch packed and --guarantee robust, the level is proved."
        return f"The promise FAILS for {named}{more}. {remedy}"
    if not any(row["conformal"] for row in rows):
        return "A baseline promises nothing, so there is nothing to hold it to."
    level, guarantee = next(
        (1 - row["alpha"], row["guarantee"]) for row in rows if row["conformal"]
    )
    verdict = (
        f"The promise holds: of {plural(len(checked), 'promised row')} with enough tokens, none is "
        f"below {100 * level:.10g}% by more than chance explains."
    )
    if guarantee in NEED_A_WARMUP:
        verdict += (
            " That is for draws from the corpus itself: new documents or visits that repeat "
            "their own tokens may be covered less."
        )
    return verdict
