"""Calibration, which turns evidence into a rule for any guarantee and any method."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sketchbound.conformal import baselines, untrained
from sketchbound.conformal.bayes import BayesRule
from sketchbound.conformal.conditional import median_curve
from sketchbound.conformal.evidence import Evidence, SketchFacts, Training
from sketchbound.conformal.family import FAR, Family
from sketchbound.conformal.guarantees import GUARANTEES, NEED_A_WARMUP, Split
from sketchbound.conformal.methods import METHODS
from sketchbound.conformal.proved import least_width, linear_rule, proved_level, proved_rule
from sketchbound.conformal.quantile import conformal_quantile, points_needed
from sketchbound.conformal.rule import PlusSlack, Rule, TableRule, Widened
from sketchbound.conformal.thresholds import conformalise
from sketchbound.errors import InputError
from sketchbound.kernels.arrays import Ints
from sketchbound.settings.options import IntervalOptions

_COUNT_MIN = ("packed", "cms", "cu")
BASELINES: dict[str, tuple[Callable[[SketchFacts, float], Rule], tuple[str, ...]]] = {
    "classical": (baselines.classical, (*_COUNT_MIN, "cs")),
    "bootstrap": (baselines.bootstrap, _COUNT_MIN),
    "bootstrap-two-sided": (baselines.bootstrap_two_sided, _COUNT_MIN),
    "bayes": (BayesRule.fit, _COUNT_MIN),
}
"""Each baseline's function that makes its rule, and the sketches whose counters it models."""
_FEWEST_TO_LEARN_FROM = 10
_ABSENT_ODDS = 4
"""The odds that a query is absent, as the point estimate assumes them under `robust`."""


def is_conformal(options: IntervalOptions) -> bool:
    return options.method not in BASELINES


def check_combination(sketch: str, options: IntervalOptions) -> None:
    """Refuse a baseline that does not model this sketch's counters."""
    if not is_conformal(options) and sketch not in BASELINES[options.method][1]:
        raise InputError(
            f"--method {options.method} models the counters of "
            f"{' or '.join(BASELINES[options.method][1])}, and this sketch is {sketch}; "
            "a conformal method, such as shortest, works with any sketch"
        )


def _wants_proof(sketch: SketchFacts, options: IntervalOptions) -> bool:
    """Return whether a rule from `proved` applies, if the sketch is wide enough."""
    adds_up = sketch.linear or sketch.collisions is not None
    return adds_up and options.guarantee == "robust" and is_conformal(options)


def is_too_narrow(sketch: SketchFacts, options: IntervalOptions) -> bool:
    """Return whether the sketch's width is all that keeps the level from being proved."""
    return _wants_proof(sketch, options) and sketch.width < least_width(sketch, options.alpha)


def is_proved(sketch: SketchFacts, options: IntervalOptions) -> bool:
    """Return whether coverage is proved to be at least 1 - alpha for each fixed token."""
    return _wants_proof(sketch, options) and not is_too_narrow(sketch, options)


def promise(sketch: SketchFacts, options: IntervalOptions) -> str:
    """Return the guarantee as one sentence for the user."""
    level = f"{100 * (1 - options.alpha):.10g}%"
    if not is_conformal(options):
        return (
            f"The {options.method} baseline is not conformal: its {level} level rests on a "
            "model, and is not calibrated."
        )
    if is_proved(sketch, options):
        proved = proved_level(sketch.collisions, options.alpha) if sketch.collisions else 0
        if proved > 1.001 - options.alpha:
            level = f"{math.floor(1000 * proved) / 10:g}%"
        return f"Intervals hold the true count {level} of the time or more, for any fixed token."
    covers = GUARANTEES[options.guarantee].covers.format(bins=options.bins, batch=options.batch)
    return f"Intervals hold the true count for {level} of {covers}."


def calibrate(evidence: Evidence, options: IntervalOptions) -> Rule:
    """Return the rule that gives intervals with these options.

    A baseline is made from the table alone. Where `is_proved`, the rule is the proved one, or the
    method's own widened to contain it. Any other rule is split conformal.
    """
    sketch = evidence.sketch
    check_combination(sketch.name, options)
    if not is_conformal(options):
        if sketch.layers > 1:
            raise InputError(
                f"--method {options.method} models the counters of one table, and this merged "
                f"result has {sketch.layers}; choose a conformal method, such as shortest"
            )
        baseline = BASELINES[options.method][0](sketch, options.alpha)
        if sketch.floor == 1:
            return baseline
        return Widened(baseline, proved_rule(sketch, options.alpha), below=sketch.floor)
    if not is_proved(sketch, options):
        return _from_samples(evidence, options)
    if sketch.collisions:
        proved = proved_rule(sketch, options.alpha)
    else:
        knots, estimate = _estimate(split_for(evidence, options), None)
        proved = replace(
            linear_rule(evidence, options.alpha), estimate_knots=knots, estimate=estimate
        )
    if sketch.collisions and sketch.collisions.slack:
        bounded: Rule = PlusSlack(proved)
    else:
        bounded = proved.with_zero_up_to(_probably_absent(evidence))
    if options.method == "shortest" or (options.method == "fixed" and sketch.collisions):
        return bounded
    return Widened(_from_samples(evidence, options), bounded)


def split_for(evidence: Evidence, options: IntervalOptions) -> Split:
    """Return the guarantee's training and calibration points, in the method's proportions."""
    if evidence.merged and options.guarantee in NEED_A_WARMUP:
        raise InputError(
            f"--guarantee {options.guarantee} calibrates on sampled occurrences, which a merge "
            "cannot keep; choose robust or vocabulary, or build all the inputs again as one result"
        )
    return GUARANTEES[options.guarantee].split(
        evidence, options, METHODS[options.method].training_share
    )


def opened(stored: TableRule, evidence: Evidence, options: IntervalOptions) -> Rule:
    """Mend a rule that was stored in format 1, whose upper end could cut off counts larger than any
    that calibration had seen."""
    if not is_conformal(options):
        return stored
    start = split_for(evidence, options).beyond_data
    if is_proved(evidence.sketch, options) and not stored.never_underestimates:
        return Widened(stored, linear_rule(evidence, options.alpha), reaching=start)
    return replace(stored, open_from=start)


def _from_samples(evidence: Evidence, options: IntervalOptions) -> TableRule:
    """Return the split conformal rule: fit the method on the training points, and calibrate it on
    the others. With too few training points, `fixed` stands in for the method."""
    sketch, method, split = evidence.sketch, METHODS[options.method], split_for(evidence, options)
    training = Training(split.training, sketch, options.alpha, split.range_starts, split.any_mix)
    starved = method.training_share and len(split.training) < _FEWEST_TO_LEARN_FROM
    families = untrained.fixed(training) if starved else method.fit(training)
    rule = conformalise(families, split.calibration, training, options.bin_rule == "maximum")

    needed, fewest = points_needed(options.alpha / len(families)), split.range_points.min()
    if fewest < needed:
        warning = (
            f"alpha {options.alpha:g} needs {needed:,} calibration points"
            f"{' in each range of counts' if split.range_starts.size > 1 else ''} and there are "
            f"{fewest:,}, so intervals are as wide as they can be; build with a larger "
            f"{GUARANTEES[options.guarantee].remedy}, or raise --alpha"
        )
        rule = replace(rule, warnings=(warning,))
    paper_estimate = method.one_sided and sketch.never_underestimates
    knots, estimate = _estimate(split, families[0] if paper_estimate else None)
    rule = replace(rule, estimate_knots=knots, estimate=estimate, open_from=split.beyond_data)
    return rule.with_zero_up_to(_probably_absent(evidence)) if split.any_mix else rule


def _probably_absent(evidence: Evidence) -> int:
    """Return the value up to which calling a token absent makes the fewest mistakes, if four
    queries in five are absent. The probes stand for absent tokens, and the samples for present
    ones."""
    rows = evidence.vocabulary if evidence.vocabulary.size else np.unique(evidence.draws)
    absent, present = np.sort(evidence.probe_values), np.sort(evidence.values[rows])
    values = np.unique(absent)
    right = _ABSENT_ODDS * absent.searchsorted(values, "right") / absent.size
    wrong = present.searchsorted(values, "right") / max(1, present.size)
    return int(values[np.argmax(right - wrong)])


def _estimate(split: Split, one_sided: Family | None) -> tuple[Ints, Ints]:
    """Return the knots and heights of the point estimate, as a function of U.

    It is the estimated median of Y given U among the guarantee's own tokens; or, given a
    `one_sided` family, that family's lower bound calibrated at alpha 0.5. With too few points it is
    U. Probes take no part, since their number is arbitrary.
    """
    calibration = split.calibration[split.calibration.tokens >= 0]
    points = split.training[split.training.tokens >= 0] + calibration
    if one_sided and len(calibration):
        return one_sided.knots, one_sided.at(
            conformal_quantile(one_sided.scores(calibration), 0.5)
        )[0]
    if len(points) < _FEWEST_TO_LEARN_FROM:
        return np.array([-FAR, FAR]), np.array([-FAR, FAR])
    return median_curve(points)
