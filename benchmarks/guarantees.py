"""The coverage sweep behind docs/guarantees.md. Exits 1 if a mean falls short.

Every guarantee on its own population, and the default on every kind of query, for each sketch,
corpus, width and alpha. The samples are small (5,000), which is the harder case.
"""

import argparse
import itertools
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import corpora
import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from workloads import WORK

from sketchbound.conformal.calibration import calibrate
from sketchbound.conformal.guarantees import batch_distinct
from sketchbound.counting.in_memory import summarise
from sketchbound.options import GUARANTEES, IntervalOptions, SketchOptions

WIDTHS = {
    "genomes": (5000, 50_000),
    "books": (5000, 50_000),
    **dict.fromkeys(("zipf 1.1", "zipf 1.2", "zipf 1.5"), (1000, 5000, 50_000)),
}
ALPHAS = (0.05, 0.01, 0.2)
TOLERANCE = 0.01
_OWN = {"marginal": "fresh", "frequency": "fresh", "distinct": "distinct", "queries": "other"}
_FOR_DEFAULT = ("fresh", "vocabulary", "once", "absent", "other", "other occurrences")


def sweep(name: str, seed: int, two_step: bool) -> Iterator[dict[str, Any]]:
    corpus = corpora.load(name, seed)
    counts, vocabulary = corpus.counts, corpus.hashed(seed)
    populations = {
        "fresh": corpus.fresh,
        "distinct": batch_distinct(corpus.fresh, 100)[0],
        "vocabulary": np.flatnonzero(counts),
        "once": np.flatnonzero(counts == 1),
        "absent": np.flatnonzero(counts == 0),
        "other": np.unique(corpus.other),
        "other occurrences": corpus.other,
    }
    # Small enough to leave tokens that are not known exactly.
    sampled = min(5000, populations["vocabulary"].size // 3)
    warmup: dict[str, Any] = {"warmup_distinct": 500} if two_step else {"warmup": 5000}
    cases = [("cu", "file"), ("learned", "file")] if two_step else [
        ("cms", "file"), ("cs", "file"), ("cu", "file"), ("cu", "sorted"), ("cms", "sorted"),
    ]  # fmt: skip
    for (sketch, order), width in itertools.product(cases, WIDTHS[name][: 1 if two_step else None]):
        options = SketchOptions(
            sketch, width, vocabulary_sample=sampled, query_sample=5000, seed=seed, **warmup
        )
        tokens = vocabulary.take(np.sort(corpus.tokens) if order == "sorted" else corpus.tokens)
        summary = summarise(tokens, options, vocabulary.take(populations["other"]))
        rows = summary.index.find(vocabulary.hashes)
        samples = {"vocabulary": summary.evidence.vocabulary, "queries": summary.evidence.queries}
        brief = order == "sorted" or two_step
        for alpha, guarantee in itertools.product(
            ALPHAS[: 1 if brief else None], GUARANTEES[: 1 + two_step if brief else None]
        ):
            rule = calibrate(summary.evidence, IntervalOptions(alpha, guarantee))
            answers = summary.answer(vocabulary, rule, exact=guarantee == "robust")
            covered = (answers.lower <= counts) & (counts <= answers.upper)
            unused = ~answers.exact & ~np.isin(rows, samples.get(guarantee, []))
            for population in (
                _FOR_DEFAULT if guarantee == "robust" else [_OWN.get(guarantee, guarantee)]
            ):
                asked = populations[population][unused[populations[population]]]
                yield {
                    "data": name, "two_step": two_step, "sketch": sketch, "tokens_in": order,
                    "width": width, "alpha": alpha, "guarantee": guarantee, "population": population,
                    "seed": seed, "trivial": bool(rule.warnings), "coverage": covered[asked].mean(),
                    "length": (answers.upper - answers.lower + 1)[asked].mean(),
                }  # fmt: skip


def _run(job: tuple[str, int]) -> list[dict[str, Any]]:
    return [*sweep(*job, two_step=False), *sweep(*job, two_step=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--data", nargs="+", default=list(WIDTHS), choices=list(WIDTHS))
    arguments = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:
        jobs = itertools.product(arguments.data, range(arguments.seeds))
        results = pa.Table.from_pylist([row for rows in pool.map(_run, jobs) for row in rows])
    WORK.mkdir(parents=True, exist_ok=True)
    pq.write_table(results, WORK / "guarantees.parquet")

    database = duckdb.connect()
    database.execute(
        f"""create table means as select data, two_step, sketch, tokens_in, width, alpha, guarantee,
        population, avg(coverage) as coverage, stddev(coverage) / sqrt(count(*)) as error,
        avg(length) as length, bool_or(trivial) as trivial
        from '{WORK / "guarantees.parquet"}' group by all"""
    )
    print(
        "warm-up, order, alpha, guarantee, population: cells (trivial), least and median coverage"
    )
    for *labels, cells, trivial, least, median in database.execute(
        """select if(two_step, 'two-step ' || sketch, 'fixed'), tokens_in, alpha, guarantee, population,
        count(*), sum(trivial::int), min(coverage), median(coverage) from means group by all order by all"""
    ).fetchall():
        print(*labels, f"{cells} ({trivial})", f"{least:.3f} {median:.3f}", sep=", ")
    short = database.execute(
        f"from means where coverage < 1 - alpha - {TOLERANCE} order by all"
    ).fetchall()
    for row in short:
        print("SHORT:", *(f"{value:.4g}" if isinstance(value, float) else value for value in row))
    sys.exit(bool(short))


if __name__ == "__main__":
    main()
