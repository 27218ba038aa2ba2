"""The baselines, against their formulas and against the authors' measurements."""

import csv
import dataclasses
import itertools
import math

import numpy as np
import pytest
from scipy.special import gammaln
from support import as_batch

from sketchbound import InputError
from sketchbound.answers.in_memory import count_in_memory
from sketchbound.conformal.bayes import BayesRule
from sketchbound.conformal.calibration import calibrate
from sketchbound.conformal.evidence import Readings, SketchFacts
from sketchbound.experiments.spec import load_experiment
from sketchbound.experiments.trials import run_experiment
from sketchbound.settings.options import IntervalOptions, SketchOptions


def small(sketch="cms"):
    batch = as_batch(np.random.default_rng(0).zipf(1.3, 2000))
    return count_in_memory(batch, SketchOptions(sketch, 20, warmup=0, vocabulary_sample=0))


def bounds_at(counted, method, value):
    found = calibrate(counted.evidence, IntervalOptions(method=method)).apply(
        Readings(np.array([value]))
    )
    return found.lower.item(), found.estimate.item(), found.upper.item()


def test_classical():
    slack = math.ceil(2000 * math.e / 20)
    assert bounds_at(small(), "classical", 500) == (500 - slack, 500 - slack // 2, 500)
    assert bounds_at(small(), "classical", 100) == (0, 50, 100)


def test_the_bootstrap_is_the_minimum_over_every_choice_of_counters():
    counted = small()
    rows = [np.repeat(row.values, row.times) for row in counted.facts.histograms()]
    noise = [min(choice) for choice in itertools.product(*rows)]
    low, median, high, higher = np.quantile(noise, [0.025, 0.5, 0.95, 0.975], method="inverted_cdf")
    assert bounds_at(counted, "bootstrap", 900) == (900 - high, 900 - median, 900)
    assert bounds_at(counted, "bootstrap-two-sided", 900) == (900 - higher, 900 - median, 900 - low)


@pytest.mark.parametrize("counters", [(0, 4, 9), (12, 15, 40), (300, 310, 305)])
@pytest.mark.parametrize("theta", [3.0, 200.0])
def test_the_bayesian_bound_has_its_exact_posterior_level(counters, theta):
    def log_g(k, c, b):
        return gammaln(c + 1) + gammaln(c - k + b) - gammaln(c - k + 1) - gammaln(c + b + 1)

    k = np.arange(min(counters) + 1)
    logs = sum(log_g(k, c, theta / 20) for c in counters) - 2 * log_g(k, 2000, theta)
    posterior = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    rule = BayesRule(SketchFacts("cms", True, True, 3, 20, 2000), 0.05, theta, 2000)
    coins = (np.arange(2000) + 0.5) / 2000
    medians, lower = rule.randomised(np.tile(counters, (2000, 1)), coins)
    assert medians[0] == np.searchsorted(np.cumsum(posterior), 0.5)
    assert np.mean([posterior[bound:].sum() for bound in lower]) == pytest.approx(0.95, abs=1e-3)


@pytest.mark.parametrize(
    ("sketch", "method"), [("cs", "bayes"), ("cs", "bootstrap"), ("learned", "classical")]
)
def test_a_baseline_is_refused_for_a_sketch_that_it_does_not_model(sketch, method):
    with pytest.raises(InputError, match="models the counters of"):
        calibrate(small(sketch).evidence, IntervalOptions(method=method))


def test_lengths_at_zipf_1_1_are_the_authors(shared):
    """These lengths vary by under 2% between seeds, so 10% does not fail by chance."""
    experiment = load_experiment("zipf")
    experiment = dataclasses.replace(experiment, grid=experiment.grid | {"a": [1.1]}, seeds=3)
    rows = [row for row in run_experiment(experiment).to_pylist() if row["population"] == "all"]
    ours = {(row["sketch"], row["label"].lower()): row for row in rows}
    with (shared / "reference" / "zipf.csv").open() as stream:
        theirs = [row for row in csv.DictReader(stream) if row["a"] == "1.1" and not row["bins"]]
    assert len(theirs) == 6
    for row in theirs:
        own = ours[row["sketch"].removeprefix("cms-"), row["method"]]
        assert own["length"] == pytest.approx(float(row["mean_length"]), rel=0.1)
        assert (own["coverage"] < 0.6) == (row["method"] == "bayesian")
