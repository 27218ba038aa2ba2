"""Warnings about answers that hold their level, but say less than the user may think."""

import math
import re

import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.answers.counted import CountedCorpus
from sketchbound.conformal.calibration import is_too_narrow
from sketchbound.conformal.evidence import SketchFacts
from sketchbound.conformal.proved import least_width
from sketchbound.display.shares import format_percent
from sketchbound.errors import warn
from sketchbound.settings.options import IntervalOptions


def about_width(sketch: SketchFacts, options: IntervalOptions) -> list[str]:
    """Warn if the sketch is too narrow for the level to be proved for each fixed token."""
    if not is_too_narrow(sketch, options):
        return []
    return [
        f"at alpha {options.alpha:g}, {sketch.name} needs a width of "
        f"{least_width(sketch, options.alpha):,} to prove the level for each fixed token, and has "
        f"{sketch.width:,}; intervals hold it only over each range of counts"
    ]


def about_alpha(counted: CountedCorpus, alpha: float) -> list[str]:
    """Warn if alpha is below the error rate, so that every interval must allow for a collision."""
    rate, is_packed = counted.error_rate, counted.facts.collisions is not None
    always_long = not is_packed and rate > IntervalOptions.alpha
    if rate <= alpha or always_long:
        return []
    step = 10.0 ** (math.floor(math.log10(rate)) - 1)
    enough = (math.floor(rate / step) + 1) * step
    other_alpha = f"use --alpha {enough:.2g} or more, or " if enough < 0.5 else ""
    parts = "the parts " if counted.merged else ""
    packed = "" if is_packed else "--sketch packed and "
    return [
        f"alpha {alpha:g} is below the sketch's error rate of {format_percent(rate)} (tokens that "
        "share a cell), so intervals must allow for that and are longer; "
        f"{other_alpha}build {parts}with {packed}an --error-rate well below {alpha:g}"
    ]


def undecided(sketch: SketchFacts, answers: pa.Table) -> int:
    """Count the rows in which a floor leaves it open whether the token is absent or rare."""
    if sketch.floor == 1:
        return 0
    either = pc.and_(pc.equal(answers["lower"], 0), pc.greater(answers["upper"], 0))
    return int(pc.sum(either, min_count=0).as_py())


def about_floor(sketch: SketchFacts, rows: int, queries: int) -> list[str]:
    """Warn if any of the queries are `undecided`. `rows` is the number that are."""
    if not rows:
        return []
    return [
        f"counts below {sketch.floor:,} may have been dropped, so {rows:,} of {queries:,} queries "
        "cannot be told from absent ones, and their upper bound is above 0; a build with no "
        "--min-count and enough -M tells them apart"
    ]


class WarnOnce:
    """Gives each kind of warning once, for a caller that works batch by batch.

    Two warnings are of one kind if they differ only in their numbers, or after a colon, where an
    example follows.
    """

    def __init__(self) -> None:
        self._given: set[str] = set()

    def __call__(self, message: str) -> None:
        kind = re.sub(r"\d[\d,]*", "", message.partition(":")[0])
        if kind not in self._given:
            self._given.add(kind)
            warn(message)
