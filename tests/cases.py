"""Corpora with tokens that an average hides. The tests use small ones, the benchmarks whole ones.

Their k-mers are found and counted by the naive counter, with numpy alone.
"""

import functools
from collections import Counter
from dataclasses import dataclass

import naive
import numpy as np
import pyarrow as pa

from sketchbound.answers.in_memory import count_in_memory
from sketchbound.conformal.calibration import calibrate
from sketchbound.conformal.presence import discovery_threshold
from sketchbound.counting.warmup import Role
from sketchbound.kernels.batch import Batch
from sketchbound.settings.options import IntervalOptions, SketchOptions


@dataclass(frozen=True)
class Case:
    """Tokens as rows of a vocabulary, some of which are watched."""

    tokens: np.ndarray
    watched: np.ndarray

    @classmethod
    def of(cls, kmers, watched):
        distinct, rows = np.unique(kmers, return_inverse=True)
        return cls(rows.ravel(), np.isin(distinct, watched))

    @functools.cached_property
    def counts(self):
        return np.bincount(self.tokens)

    def vocabulary(self, seed, absent=0):
        hashes = np.random.default_rng([seed, 7]).integers(
            0, 2**64, self.counts.size + absent, np.uint64
        )
        return Batch(hashes, lambda rows: pa.array(rows).cast(pa.large_string()))

    def counted(self, seed, **options):
        """A packed table gets a large default one's error rate: a small one is all but exact."""
        corpus = self.vocabulary(seed).take(self.tokens)
        if options.get("sketch", "packed") == "packed" and not options.keys() & {"width", "memory"}:
            options.setdefault("error_rate", 1 / 256)
        return count_in_memory(corpus, SketchOptions(seed=seed, **options))

    def covered(self, counted, **options):
        """For each watched token that is not known exactly."""
        rows = np.flatnonzero(self.watched)
        rule = calibrate(counted.evidence, IntervalOptions(**options))
        answers = counted.answer(self.vocabulary(counted.seed).take(rows), rule, True)
        held = (answers.lower <= self.counts[rows]) & (self.counts[rows] <= answers.upper)
        return held[~answers.exact]

    def recount(self, counted, size=20_000):
        """What `evaluate` would find by reading the corpus again."""
        from sketchbound.analysis.evaluation import Recount

        rng, whole = np.random.default_rng([counted.seed, 8]), self.vocabulary(counted.seed)
        order, tracked = np.argsort(whole.hashes), counted.tracked
        held_out = tracked.hashes[tracked.warmup[tracked.roles == Role.HELD_OUT]]
        drawn = {
            "fresh": order[whole.hashes[order].searchsorted(held_out)],
            "occurrences": rng.choice(self.tokens, size),
            "more": rng.choice(self.tokens, 4 * size),
            "vocabulary": rng.permutation(self.counts.size)[:size],
            "queries": np.zeros(0, np.int64),
        }
        rows = np.unique(np.concatenate(list(drawn.values())))
        samples = {name: rows.searchsorted(some) for name, some in drawn.items()}
        return Recount(whole.take(rows), self.counts[rows], samples)


def _changed(codes, rate, rng):
    return (
        codes
        + (rng.random(codes.shape, np.float32) < rate) * rng.integers(1, 4, codes.shape, np.uint8)
    ) % 4


def _reads(source, depth, rng):
    """Of 150 bases with 1% errors, from a circle."""
    starts = rng.integers(0, source.size, source.size * depth // 150)
    return _changed(source[(starts[:, None] + np.arange(150)) % source.size], 0.01, rng)


def element(genome=400_000, size=100):
    """Reads at 30x, and a small circle at 150x whose counts are above all others."""
    rng = np.random.default_rng(0)
    source, circle = (rng.integers(0, 4, bases, np.uint8) for bases in (genome, size))
    reads = rng.permutation(np.vstack((_reads(source, 30, rng), _reads(circle, 150, rng))))
    return Case.of(
        naive.kmer_numbers(reads, 21), naive.kmer_numbers(np.resize(circle, size + 20), 21)
    )


def bursts(genome=600_000):
    """30 strains, each with three tandem repeats of its own. Their k-mers occur 25 or 26 times."""
    rng = np.random.default_rng(0)
    ancestor, kmers, watched = rng.integers(0, 4, genome, np.uint8), [], []
    for _ in range(30):
        strain = _changed(ancestor, 0.007, rng)
        for start in rng.choice(genome // 780, 3, replace=False) * 780:
            strain[start : start + 780] = np.resize(rng.integers(0, 4, 30, np.uint8), 780)
            watched.append(naive.kmer_numbers(strain[start : start + 50], 21))
        kmers.append(naive.kmer_numbers(strain, 21))
    return Case.of(np.concatenate(kmers), np.concatenate(watched))


def shoulder(size=6000):
    """As the k-mers of 200 like genomes: rare variants, and a bunch of counts just below 200."""
    rng = np.random.default_rng(0)
    lacking = np.minimum(rng.pareto(1.2, size) * 2, 120).astype(int)
    counts = np.append(200 - lacking, np.minimum(rng.zipf(1.8, size), 100))
    return Case(np.repeat(np.arange(counts.size), counts), (counts >= 160) & (counts < 185))


def tandem(genome=1_000_000):
    """Reads at 30x of a genome of which a fifth is one tandem repeat."""
    rng = np.random.default_rng(0)
    source = rng.integers(0, 4, genome, np.uint8)
    source[: genome // 5] = np.resize(source[:171], genome // 5)
    return Case.of(naive.kmer_numbers(_reads(source, 30, rng), 21), [])


def zipf(size=60_000):
    return Case.of(np.random.default_rng(0).zipf(1.2, size), [])


def false_discoveries(case, counted, least, share, asked=2000):
    """With `share` of the queries reaching `least`: the share of calls that are false, and of
    those queries that are called. The others are half absent, and half just below it."""
    rng = np.random.default_rng([counted.seed, least, int(100 * share)])
    vocabulary = case.vocabulary(counted.seed, asked)
    counts = np.append(case.counts, np.zeros(asked, np.int64))
    untracked = counted.index.find(vocabulary.hashes) < 0
    pools = (counts >= least, counts == 0, (counts < least) & (counts >= least // 2))
    sizes = np.rint(np.array([share, (1 - share) / 2, (1 - share) / 2]) * asked).astype(int)
    rows = np.concatenate(
        [
            rng.choice(np.flatnonzero(pool & untracked), size)
            for pool, size in zip(pools, sizes, strict=True)
        ]
    )
    p_values = counted.p_values(vocabulary.take(rows), least, True)
    called = p_values <= discovery_threshold(Counter(p_values.tolist()), 0.05)
    true = counts[rows] >= least
    return (called & ~true).sum() / max(1, called.sum()), called[true].mean()
