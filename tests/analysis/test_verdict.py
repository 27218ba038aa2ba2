"""`evaluate`'s verdict, on builds that are sound and on some with a planted fault."""

import re
from dataclasses import replace

import cases
import numpy as np
import pytest

from sketchbound.analysis.evaluation import evaluation_table, verdict_of
from sketchbound.answers.answerer import Answerer
from sketchbound.conformal.calibration import calibrate
from sketchbound.conformal.family import FAR
from sketchbound.settings.options import IntervalOptions


def evaluated(case, counted, options, rule=None):
    answerer = Answerer(counted, None)
    answerer.remember(options, rule or calibrate(counted.evidence, options))
    return evaluation_table(answerer, case.recount(counted), [options], np.uint64(counted.seed))


@pytest.mark.parametrize(
    ("sketch", "guarantee"),
    [
        ("cu", "robust"),
        ("cms", "robust"),
        ("packed", "robust"),
        ("cms", "frequency"),
        ("cu", "vocabulary"),
    ],
)
@pytest.mark.slow
def test_sound_builds_seldom_raise_an_alarm(sketch, guarantee):
    """At a true rate of 1 in 20, 4 or more of 10 has probability 0.001."""
    case, options = cases.zipf(), IntervalOptions(guarantee=guarantee)
    sizes = {"sketch": sketch, "width": 800, "warmup": 4000, "vocabulary_sample": 3000}
    verdicts = [
        verdict_of(evaluated(case, case.counted(seed, **sizes), options)) for seed in range(10)
    ]
    assert sum("promise holds" not in verdict for verdict in verdicts) < 4


@pytest.mark.parametrize("at", [2, 4])
def test_a_fault_in_one_range_is_named(at):
    case, options = cases.zipf(200_000), IntervalOptions()
    counted = case.counted(0, sketch="cu", width=60_000, warmup=2000, vocabulary_sample=8000)
    rule = calibrate(counted.evidence, options)
    lower = rule.lower.copy()
    lower[:, at] += 1
    table = evaluated(
        case, counted, options, replace(rule, lower=lower, estimate=rule.estimate * 0)
    )
    [short] = [
        row["counts"] for row in table.to_pylist() if row["short"] and row["population"] == "ranges"
    ]
    assert short.partition("-")[0] == str(rule.range_starts[at])
    assert verdict_of(table).startswith(f"The promise FAILS for counts {short} ")


def test_a_few_high_counts_that_are_cut_off_are_named():
    case, options = cases.element(60_000, 40), IntervalOptions()
    counted = case.counted(0, sketch="cu", width=3000, warmup=1000, vocabulary_sample=10_000)
    rule = calibrate(counted.evidence, options)
    assert "holds" in verdict_of(evaluated(case, counted, options, rule))
    cut = replace(rule, upper=np.minimum(rule.upper, 60), open_from=FAR)
    named = re.match(
        r"The promise FAILS for counts (\d+)-", verdict_of(evaluated(case, counted, options, cut))
    )
    assert int(named[1]) > 50
