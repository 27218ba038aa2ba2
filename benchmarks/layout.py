"""Does cutting the table into slices lengthen the intervals? Compares with independent rows."""

import dataclasses
import itertools
from collections.abc import Iterator

import corpora
import numpy as np
from timing import verdict

from sketchbound.answers.in_memory import count_in_memory
from sketchbound.conformal.calibration import calibrate
from sketchbound.conformal.evidence import Readings
from sketchbound.kernels.arrays import Ints
from sketchbound.kernels.jit import kernel
from sketchbound.settings.options import IntervalOptions, SketchOptions

SEEDS, DEPTH, PROBES = 10, 3, 20_000
CASES = (("books", 10_000), ("books", 50_000), ("books", 300_000), ("genomes", 20_000))


@kernel
def _conservative(table: Ints, columns: Ints, tokens: Ints) -> None:
    for token in tokens:
        least = min([table[row, columns[row, token]] for row in range(DEPTH)])
        for row in range(DEPTH):
            table[row, columns[row, token]] = max(table[row, columns[row, token]], least + 1)


def independent_values(sketch: str, width: int, counts: Ints, seed: int) -> Ints:
    """Of every token and then of the probes, with a random column in each row, in random order."""
    random = np.random.default_rng(seed)
    counts = np.append(counts, np.zeros(PROBES, np.int64))
    columns = random.integers(0, width, (DEPTH, counts.size))
    if sketch == "cms":
        table = np.array([np.bincount(row, counts, width) for row in columns], np.int64)
    else:
        table = np.zeros((DEPTH, width), np.int64)
        _conservative(table, columns, random.permutation(np.repeat(np.arange(counts.size), counts)))
    values: Ints = np.take_along_axis(table, columns, axis=1).min(axis=0)
    return values


def lengths(name: str, width: int, sketch: str, seed: int) -> Iterator[float]:
    """The default's mean length over the vocabulary: ours, then with independent rows."""
    corpus = corpora.load(name, seed)
    vocabulary, counts = corpus.hashed(seed), corpus.counts
    options = SketchOptions(sketch, width, warmup=20_000, vocabulary_sample=20_000, seed=seed)
    counted = count_in_memory(vocabulary.take(corpus.tokens), options)
    rows = counted.index.find(vocabulary.hashes)
    tracked = np.flatnonzero(rows >= 0)[np.argsort(rows[rows >= 0])]
    counts[tracked] -= counted.warmup_counts
    ideal = independent_values(sketch, width, counts, seed)
    independent = dataclasses.replace(counted, values=ideal[tracked], probe_values=ideal[-PROBES:])
    asked = np.flatnonzero((counts > 0) & (rows < 0))
    for each, values in ((counted, counted.table.read(vocabulary).values), (independent, ideal)):
        bounds = calibrate(each.evidence, IntervalOptions()).apply(Readings(values[asked]))
        yield float((bounds.upper - bounds.lower + 1).mean())


def main() -> None:
    for (name, width), sketch in itertools.product(CASES, ("cms", "cu")):
        both = [list(lengths(name, width, sketch, seed)) for seed in range(SEEDS)]
        ours, independent = np.mean(both, axis=0)
        what = f"{name}, {sketch}, width {width:,}: {ours:.2f} against {independent:.2f}"
        verdict(what, ours / independent, 1.05, at_least=False)


if __name__ == "__main__":
    main()
