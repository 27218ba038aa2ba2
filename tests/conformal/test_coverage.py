"""Coverage against true counts, on tokens that took no part in calibration.

Each check averages over seeds, and fails if the mean is more than 4.8 standard errors below
1 - alpha. With 10 seeds that is a one-sided t test at 0.0005, so a method whose coverage is
exactly at its level fails one check for 1 choice of seeds in 2,000, and one of the 150 here for
at most 1 in 13; nearly all have coverage to spare, which makes it far rarer.

Seeds that differ widen that margin, so each seed must also reach a floor of its own. Such a method
falls below it about once in a million: in one of the 1,500 seeds here, for 1 choice in 700.
The full sweeps are in benchmarks/guarantees.py.
"""

import functools
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats
from support import as_batch

from sketchbound.answers.in_memory import count_in_memory
from sketchbound.conformal import thresholds
from sketchbound.conformal.calibration import calibrate, split_for
from sketchbound.conformal.methods import METHODS
from sketchbound.settings.options import GUARANTEES, IntervalOptions, SketchOptions

SEEDS = range(10)
SIZE, FRESH, BATCH = 60_000, 4000, 10
BELOW_THE_FLOOR = 1e-6


@functools.cache
def world(seed, sketch, ordered=False, **sampling):
    """A summary, and each population's tokens with their true counts."""
    random = np.random.default_rng(seed)
    corpus, fresh = random.zipf(1.2, SIZE), random.zipf(1.2, FRESH)
    queries = random.permutation(np.unique(random.zipf(1.1, 20_000)))
    options = SketchOptions(
        sketch,
        800,
        seed=seed,
        query_sample=2000,
        vocabulary_sample=3000,
        **sampling or {"warmup": 5000},
    )
    tokens = as_batch(np.sort(corpus) if ordered else corpus, seed)
    counted = count_in_memory(tokens, options, as_batch(queries, seed))
    truth = Counter(corpus.tolist())
    populations = {
        "fresh": fresh,
        "distinct": np.concatenate([np.unique(batch) for batch in fresh.reshape(-1, BATCH)]),
        "vocabulary": np.array(list(truth)),
        "once": np.array([token for token, count in truth.items() if count == 1]),
        "absent": -np.arange(1, 4000),
        "queries": queries,
    }
    return counted, {
        name: (as_batch(values, seed), np.array([truth[value] for value in values.tolist()]))
        for name, values in populations.items()
    }


class Measured(NamedTuple):
    coverage: float
    floor: float
    length: float


def floor_for(alpha, points, tested):
    """The least coverage that luck explains, for a threshold from `points` scores.

    It is their ceil((1 - alpha)(n + 1))-th, so the chance of a miss is at most a Beta variable with
    parameters alpha (n + 1) and (1 - alpha)(n + 1), and the misses are at most beta-binomial.
    """
    misses = stats.betabinom(tested, alpha * (points + 1), (1 - alpha) * (points + 1))
    return 1 - (misses.pmf(np.arange(tested + 1)).cumsum() < 1 - BELOW_THE_FLOOR).sum() / tested


def points_behind(split, counts):
    """Each range of counts has its own threshold. One from so many points would vary as much as
    their mix does for tokens with these counts."""
    ranges = split.range_starts.searchsorted(counts, "right") - 1
    shares = np.bincount(ranges, minlength=split.range_starts.size) / counts.size
    return 1 / (shares**2 / (split.range_points + 2)).sum() - 2


def measure(counted, population, options, rule=None):
    """Leaves out what the guarantee's own sample holds."""
    batch, counts = population
    rule = rule or calibrate(counted.evidence, options)
    answers = counted.answer(batch, rule, options.exact)
    assert ((answers.lower <= answers.estimate) & (answers.estimate <= answers.upper)).all()
    assert answers.lower.min() >= 0
    own = {"vocabulary": counted.evidence.vocabulary, "queries": counted.evidence.queries}
    kept = ~answers.exact & ~np.isin(
        counted.index.find(batch.hashes), own.get(options.guarantee, [])
    )
    sketched = counts - np.append(counted.warmup_counts, 0)[counted.index.find(batch.hashes)]
    if options.guarantee == "frequency":  # within one range: the second
        kept &= rule.range_starts.searchsorted(sketched, "right") == 2
    covered = (answers.lower <= counts) & (counts <= answers.upper)
    # The distinct tokens of one batch are not independent, so each batch counts as one.
    tested = FRESH // BATCH if options.guarantee == "distinct" else kept.sum()
    points = points_behind(split_for(counted.evidence, options), sketched[kept])
    lengths = answers.upper - answers.lower + 1
    floor = floor_for(options.alpha, points, tested)
    return Measured(covered[kept].mean(), floor, lengths[kept].mean())


def holds(seeds, alpha=0.05):
    coverages = [seed.coverage for seed in seeds]
    error = np.std(coverages, ddof=1) / np.sqrt(len(coverages))
    on_average = np.mean(coverages) >= 1 - alpha - 4.8 * error
    return on_average and all(seed.coverage >= seed.floor for seed in seeds)


def own_coverage(sketch, guarantee, sampling=None, **options):
    chosen = IntervalOptions(
        guarantee=guarantee, batch=BATCH, exact=guarantee == "robust", **options
    )
    name = {"marginal": "fresh", "frequency": "fresh", "robust": "vocabulary"}.get(
        guarantee, guarantee
    )
    worlds = (world(seed, sketch, **sampling or {}) for seed in SEEDS)
    return [measure(counted, populations[name], chosen) for counted, populations in worlds]


@pytest.mark.parametrize("guarantee", GUARANTEES)
@pytest.mark.parametrize("floor", [1, 5])
@pytest.mark.slow
def test_each_guarantee_covers_its_population_on_a_crowded_packed_table(guarantee, floor):
    assert holds(own_coverage("packed", guarantee, {"warmup": 5000, "min_count": floor}))


@pytest.mark.parametrize("sketch", ["cms", "cu", "cs"])
@pytest.mark.parametrize("guarantee", GUARANTEES)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_each_guarantee_covers_its_population(sketch, guarantee, method):
    assert holds(own_coverage(sketch, guarantee, method=method))


@pytest.mark.parametrize("guarantee", GUARANTEES)
def test_the_check_fails_when_the_threshold_is_lowered(guarantee, monkeypatch):
    honest = thresholds.conformal_quantile
    alpha = 0.3 if guarantee == "frequency" else 0.15  # the hull of its ranges has much to spare
    monkeypatch.setattr(thresholds, "conformal_quantile", lambda scores, _: honest(scores, alpha))
    # On a linear sketch, robust takes no threshold from the samples.
    assert not holds(own_coverage("cu" if guarantee == "robust" else "cms", guarantee))


def test_the_check_fails_when_one_seed_is_far_off():
    *others, last = own_coverage("cms", "marginal")
    assert holds([*others, last])
    assert not holds([*others, last._replace(coverage=0.85)])


@pytest.mark.parametrize("alpha", [0.01, 0.2])
@pytest.mark.parametrize("guarantee", ["marginal", "robust"])
def test_other_alphas(alpha, guarantee):
    assert holds(own_coverage("cu", guarantee, alpha=alpha), alpha)


@pytest.mark.parametrize("guarantee", ["marginal", "robust"])
@pytest.mark.parametrize("sketch", ["learned", "cu"])
@pytest.mark.slow
def test_the_two_step_warmup_and_the_learned_sketch(sketch, guarantee):
    assert holds(own_coverage(sketch, guarantee, {"warmup_distinct": 500}))


@pytest.mark.parametrize(
    ("sketch", "ordered"), [("cms", False), ("cs", False), ("cu", False), ("cu", True)]
)
def test_the_default_covers_every_kind_of_query(sketch, ordered):
    coverages = {name: [] for name in ("fresh", "vocabulary", "once", "absent", "queries")}
    for seed in SEEDS:
        counted, populations = world(seed, sketch, ordered) if ordered else world(seed, sketch)
        rule = calibrate(counted.evidence, IntervalOptions())
        for name, found in coverages.items():
            found.append(measure(counted, populations[name], IntervalOptions(), rule))
    assert [name for name, found in coverages.items() if not holds(found)] == []


def mean_length(sketch, **options):
    chosen = IntervalOptions(exact=False, **options)
    worlds = [world(seed, sketch) for seed in SEEDS[:3]]
    return np.mean([measure(counted, each["fresh"], chosen).length for counted, each in worlds])


@pytest.mark.parametrize("sketch", ["cms", "cu"])
def test_shortest_is_far_shorter_than_fixed(sketch):
    fixed = mean_length(sketch, guarantee="marginal", method="fixed")
    assert mean_length(sketch, guarantee="marginal") < 0.35 * fixed


@pytest.mark.parametrize("method", ["fixed", "adaptive", "shortest"])
def test_inverting_is_never_wider_than_the_papers_maximum(method):
    counted, populations = world(0, "cu")
    inverted, widest = (
        counted.answer(populations["fresh"][0], calibrate(counted.evidence, options), False)
        for rule in ("invert", "maximum")
        for options in [IntervalOptions(guarantee="frequency", method=method, bin_rule=rule)]
    )
    assert (inverted.upper - inverted.lower <= widest.upper - widest.lower).all()
    if method == "fixed":  # whose ranges need very different thresholds
        assert (inverted.upper - inverted.lower).sum() < (widest.upper - widest.lower).sum()


def test_the_estimate_beats_the_sketchs_own_value():
    counted, populations = world(0, "cms")
    batch, counts = populations["vocabulary"]
    answers = counted.answer(batch, calibrate(counted.evidence, IntervalOptions()), False)
    raw = counted.table.read(batch).values
    assert abs(answers.estimate - counts).mean() < 0.2 * abs(raw - counts).mean()


@pytest.mark.parametrize("sketch", ["cms", "cs", "learned"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("warmup", [0, 1, 15])
def test_too_few_points_give_the_trivial_interval_and_name_the_size_needed(sketch, method, warmup):
    batch = as_batch(np.arange(1000) % 300)
    counted = count_in_memory(batch, SketchOptions(sketch, 50, warmup=warmup, vocabulary_sample=0))
    from_probes = {"robust"} if sketch != "learned" and method == "shortest" else set()
    for guarantee in set(GUARANTEES) - {"queries"} - from_probes:
        rule = calibrate(counted.evidence, IntervalOptions(guarantee=guarantee, method=method))
        readings = counted.table.read(batch)
        bounds = rule.apply(readings)
        assert (
            f"needs {39 if 'bonferroni' in method else 19} calibration points" in rule.warnings[0]
        )
        assert (bounds.upper == (readings.values if sketch == "cms" else 1000 - warmup)).all()
        assert bounds.lower.max() <= (guarantee == "robust")


@pytest.mark.parametrize("sketch", ["cms", "cs"])
def test_a_linear_sketch_covers_a_fixed_token_with_no_sample_at_all(sketch):
    """At a true rate of 0.1, more than 30 misses of 150 has probability 0.0001."""
    tokens, missed = np.append(np.random.default_rng(0).zipf(1.3, 3000), [0] * 77), 0
    for seed in range(150):
        options = SketchOptions(sketch, 200, warmup=0, vocabulary_sample=0, seed=seed)
        counted = count_in_memory(as_batch(tokens, seed), options)
        answer = counted.answer(
            as_batch([0], seed), calibrate(counted.evidence, IntervalOptions(0.1)), True
        )
        missed += not answer.lower[0] <= 77 <= answer.upper[0]
    assert 1 < missed <= 30
    assert "raise --alpha" in calibrate(counted.evidence, IntervalOptions(1e-5)).warnings[0]
