"""Running an experiment's trials, and measuring them against the true counts."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.answers.counted import CountedCorpus
from sketchbound.answers.in_memory import count_in_memory
from sketchbound.conformal.bayes import BayesRule
from sketchbound.conformal.calibration import calibrate, is_conformal
from sketchbound.conformal.evidence import Bounds
from sketchbound.conformal.guarantees import batch_distinct
from sketchbound.errors import InputError
from sketchbound.experiments.sources import RealCorpus, draw
from sketchbound.experiments.spec import MEASURES, Experiment, Trial
from sketchbound.kernels.arrays import Floats, Ints
from sketchbound.kernels.batch import Batch
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kinds import make_tokenizer

_QUERY_BATCH = 100


def _populations(queries: Ints, counts: Ints) -> dict[str, Ints]:
    """Return the members of each population, as indices into `queries`."""
    truth = counts[queries]
    _, firsts, same = np.unique(queries, return_index=True, return_inverse=True)
    fifths = np.array_split(np.argsort(truth, kind="stable"), 5)
    return {
        "all": np.arange(queries.size),
        "rare": np.flatnonzero(truth < np.median(truth)),
        "frequent": np.flatnonzero(truth >= np.median(truth)),
        "distinct": firsts,
        "batches": batch_distinct(firsts[same], _QUERY_BATCH)[0],
        "heaviest": np.flatnonzero(queries == counts.argmax()),
        **{f"quintile-{number + 1}": rows for number, rows in enumerate(fifths)},
    }


def _bounds(counted: CountedCorpus, queries: Batch, trial: Trial, seed: int) -> Bounds:
    rule = calibrate(counted.evidence, trial.intervals)
    if not isinstance(rule, BayesRule):
        return counted.answer(queries, rule, exact=False)
    # As the authors run it: a new coin for every query, and an interval that may be empty.
    readings = counted.table.read(queries)
    assert readings.counters is not None
    coins = np.random.default_rng([seed, 1]).random(queries.hashes.size)
    return Bounds(*rule.randomised(readings.counters(), coins), readings.values)


def _data_key(trial: Trial) -> tuple[Any, ...]:
    t = trial
    return (t.source, t.a, t.sigma, t.k, t.ngram, t.tokens, t.queries, t.shift)


def _measure(
    trials: list[Trial], seed: int, corpus: RealCorpus | None
) -> Iterator[tuple[Trial, str, Floats]]:
    """Run trials that share their data. Yield each trial and population, with its coverage, mean
    length and mean absolute error."""
    draws, size = draw(trials[0], seed, corpus), trials[0].tokens
    vocabulary = make_tokenizer(TokenOptions(lines=True), seed).encode(draws.vocabulary).batch
    tokens, queries = vocabulary.take(draws.rows[:size]), vocabulary.take(draws.rows[size:])
    counts = np.bincount(draws.rows[:size], minlength=len(draws.vocabulary))
    truth, populations = counts[draws.rows[size:]], _populations(draws.rows[size:], counts)
    counted_for = functools.cache(lambda options: count_in_memory(tokens, options))
    for trial in trials:
        # The baselines get every token, with no warm-up.
        counted = counted_for(trial.sketch_options(seed, is_conformal(trial.intervals)))
        bounds = _bounds(counted, queries, trial, seed)
        covered = (bounds.lower <= truth) & (truth <= bounds.upper)
        each = np.array([covered, bounds.upper - bounds.lower + 1, abs(bounds.estimate - truth)])
        for name, rows in populations.items():
            if rows.size:
                yield trial, name, each[:, rows].mean(axis=1)


def run_experiment(
    experiment: Experiment, data: Sequence[str] = (), seed_done: Callable[[], object] = int
) -> pa.Table:
    """Return a row for each trial and population, with means and standard errors over the seeds."""
    trials = list(experiment.trials())

    @functools.cache
    def corpus_for(k: int, ngram: int) -> RealCorpus:
        if not data:
            raise InputError("this experiment samples a real corpus; name it with --data PATH")
        return RealCorpus.read(data, TokenOptions(k=k or None, ngram=ngram or None))

    results: dict[tuple[Trial, str], list[Floats]] = defaultdict(list)
    for seed in range(experiment.seeds):
        for _, alike in itertools.groupby(sorted(trials, key=_data_key), _data_key):
            group = list(alike)
            first = group[0]
            corpus = corpus_for(first.k, first.ngram) if first.source == "corpus" else None
            for trial, population, measured in _measure(group, seed, corpus):
                results[trial, population].append(measured)
        seed_done()

    rows = []
    for (trial, population), by_seed in results.items():
        row = vars(trial) | {"population": population, "seeds": len(by_seed)}
        row["conformal"] = is_conformal(trial.intervals)
        for name, values in zip(MEASURES, np.transpose(by_seed), strict=True):
            error = values.std(ddof=1) / np.sqrt(values.size) if values.size > 1 else None
            row |= {name: values.mean(), f"{name}_se": error}
        rows.append(row)
    return pa.Table.from_pylist(rows)
