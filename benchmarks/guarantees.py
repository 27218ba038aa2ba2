"""The coverage sweep behind docs/guarantees.md. Exits 1 if a mean falls short.

Every guarantee on its own population, and the default on every kind of query, for each sketch,
corpus, width and alpha. The samples are small (5,000), which is the harder case.
"""

import argparse
import itertools
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import corpora
import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from workloads import WORK

from sketchbound.analysis.evaluation import count_ranges
from sketchbound.answers.in_memory import count_in_memory
from sketchbound.conformal.calibration import calibrate
from sketchbound.conformal.guarantees import batch_distinct
from sketchbound.settings.options import GUARANTEES, IntervalOptions, SketchOptions

WIDTHS = {
    "genomes": (5000, 50_000),
    "books": (5000, 50_000),
    **dict.fromkeys(("zipf 1.1", "zipf 1.2", "zipf 1.5"), (1000, 5000, 50_000)),
}
ALPHAS = (0.05, 0.01, 0.2)
TOLERANCE = 0.01
_STARTS = np.unique(np.rint(2 ** (np.arange(160) / 8))).astype(int).tolist()
_FEWEST_IN_A_RANGE = 1000
"""Tokens over all seeds. Ranges of count are a ninth wide, and are judged for the default."""
_OWN = {"marginal": "fresh", "frequency": "fresh", "distinct": "distinct", "queries": "other"}
_FOR_DEFAULT = ("fresh", "vocabulary", "once", "absent", "other", "other occurrences")


@dataclass(frozen=True)
class Part:
    name: str
    warmup: dict[str, Any]
    guarantees: tuple[str, ...]
    sketches: tuple[str, ...] = ("packed", "cms", "cs", "cu")
    alphas: tuple[float, ...] = ALPHAS
    widths: int | None = None


PARTS = (
    Part("file order", {"warmup": 5000}, tuple(set(GUARANTEES) - {"distinct"})),
    # A batch of 100 draws is one point, so 5,000 draws are too few for alpha 0.01.
    Part("file order", {"warmup": 50_000}, ("distinct",)),
    Part("sorted", {"warmup": 5000}, ("robust",), alphas=(0.05,)),
    Part(
        "two-step", {"warmup_distinct": 500}, ("robust", "marginal"), ("cu", "learned"), (0.05,), 1
    ),
)


def sweep(name: str, seed: int, part: Part) -> Iterator[dict[str, Any]]:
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
    ranges = {
        f"counts {label}": np.flatnonzero(inside) for label, inside in count_ranges(counts, _STARTS)
    }
    populations |= ranges
    # Small enough to leave tokens that are not known exactly.
    sampled = min(5000, populations["vocabulary"].size // 3)
    for sketch, width in itertools.product(part.sketches, WIDTHS[name][: part.widths]):
        size: dict[str, Any] = (
            {"memory": max(width, 4096)} if sketch == "packed" else {"width": width}
        )
        options = SketchOptions(
            sketch, **size, vocabulary_sample=sampled, query_sample=5000, seed=seed, **part.warmup
        )
        tokens = vocabulary.take(np.sort(corpus.tokens) if part.name == "sorted" else corpus.tokens)
        counted = count_in_memory(tokens, options, vocabulary.take(populations["other"]))
        rows = counted.index.find(vocabulary.hashes)
        samples = {"vocabulary": counted.evidence.vocabulary, "queries": counted.evidence.queries}
        for alpha, guarantee in itertools.product(part.alphas, part.guarantees):
            rule = calibrate(counted.evidence, IntervalOptions(alpha, guarantee))
            answers = counted.answer(vocabulary, rule, exact=guarantee == "robust")
            covered = (answers.lower <= counts) & (counts <= answers.upper)
            unused = ~answers.exact & ~np.isin(rows, samples.get(guarantee, []))
            for population in (
                (*_FOR_DEFAULT, *ranges)
                if guarantee == "robust"
                else [_OWN.get(guarantee, guarantee)]
            ):
                asked = populations[population][unused[populations[population]]]
                if not asked.size:
                    continue
                yield {
                    "tokens": asked.size, "data": name, "part": part.name, "sketch": sketch,
                    "width": width, "alpha": alpha, "guarantee": guarantee,
                    "population": population,
                    "seed": seed, "trivial": bool(rule.warnings), "coverage": covered[asked].mean(),
                    "length": (answers.upper - answers.lower + 1)[asked].mean(),
                }  # fmt: skip


def _run(job: tuple[str, int, tuple[Part, ...]]) -> list[dict[str, Any]]:
    return [row for part in job[2] for row in sweep(job[0], job[1], part)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--data", nargs="+", default=list(WIDTHS), choices=list(WIDTHS))
    parser.add_argument("--default-only", action="store_true", help="robust, in file order")
    arguments = parser.parse_args()
    parts = (replace(PARTS[0], guarantees=("robust",)),) if arguments.default_only else PARTS
    with ProcessPoolExecutor(2) as pool:
        jobs = itertools.product(arguments.data, range(arguments.seeds), [parts])
        results = pa.Table.from_pylist([row for rows in pool.map(_run, jobs) for row in rows])
    WORK.mkdir(parents=True, exist_ok=True)
    pq.write_table(results, WORK / "guarantees.parquet")

    database = duckdb.connect()
    database.execute(
        f"""create table means as select data, part, sketch, width, alpha, guarantee,
        population, avg(coverage) as coverage, stddev(coverage) / sqrt(count(*)) as error,
        avg(length) as length, bool_or(trivial) as trivial, min(coverage) as worst_seed,
        population like 'counts%' as is_range
        from '{WORK / "guarantees.parquet"}' group by all
        having not is_range or sum(tokens) >= {_FEWEST_IN_A_RANGE}"""
    )
    print("part, alpha, sketch: ranges of count; the worst, and its coverage")
    for *labels, ranges, worst, least in database.execute(
        """select part, alpha, sketch, count(*),
        arg_min(concat_ws(' ', data, width, population), coverage), min(coverage)
        from means where is_range group by all order by all"""
    ).fetchall():
        print(*labels, ranges, worst, f"{least:.3f}", sep=", ")
    print("part, alpha, guarantee, population: cells (trivial), least and median mean; worst seed")
    for *labels, cells, trivial, least, median, worst in database.execute(
        """select part, alpha, guarantee,
        population, count(*), sum(trivial::int), min(coverage), median(coverage), min(worst_seed)
        from means where not is_range group by all order by all"""
    ).fetchall():
        print(*labels, f"{cells} ({trivial})", f"{least:.3f} {median:.3f}; {worst:.3f}", sep=", ")
    short = database.execute(
        f"""from means where coverage < 1 - alpha - {TOLERANCE} - 2 * error * is_range::int
        order by all"""
    ).fetchall()
    for row in short:
        print("SHORT:", *(f"{value:.4g}" if isinstance(value, float) else value for value in row))
    sys.exit(bool(short))


if __name__ == "__main__":
    main()
