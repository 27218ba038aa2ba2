"""A counted corpus: the sketch and the exact counts, and the answers that they give together."""

import functools
from dataclasses import dataclass

import numpy as np

from sketchbound.conformal.evidence import Bounds, Evidence, Readings, SketchFacts
from sketchbound.conformal.presence import PValues
from sketchbound.conformal.rule import Rule
from sketchbound.counting.plan import CountingPlan, Tracked
from sketchbound.counting.shard_totals import total
from sketchbound.counting.warmup import Role
from sketchbound.kernels.arrays import Flags, Floats, Ints
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashindex import HashIndex
from sketchbound.sketches.packed.collisions import unmixed_total
from sketchbound.sketches.table import Table


@dataclass(frozen=True)
class Answers(Bounds):
    """Intervals for counts in the whole corpus, and which of them are known exactly."""

    exact: Flags


@dataclass(frozen=True)
class CountedCorpus:
    """A filled sketch, with the tokens that were counted exactly and what it says of them."""

    table: Table
    tracked: Tracked
    counts: Ints
    """The true count of each tracked token, in the whole corpus."""
    values: Ints
    """The sketch's value for each tracked token."""
    probe_values: Ints
    """The sketch's value for each probe: a random hash that stands for an absent token."""
    tokens: int
    """The number of occurrences in the corpus, the warm-up included."""
    vocabulary_fraction: float
    """The chance that a distinct token of the corpus is in the vocabulary sample."""
    seed: int
    merged: bool = False
    slack: Ints | None = None
    """The `Readings.slack` of each of `values`, if the table is a sum of layers with floors."""

    @classmethod
    def of(cls, plan: CountingPlan, counts: Ints, values: Ints, table: Table) -> "CountedCorpus":
        """Put together what a build found. `values` are the sketch's values at `plan.locators`: the
        tracked tokens', and then the probes'."""
        return cls(
            table,
            plan.tracked,
            counts,
            values[: counts.size],
            values[counts.size :],
            total(plan.records.values()).tokens,
            plan.vocabulary_fraction,
            plan.seed,
        )

    @functools.cached_property
    def facts(self) -> SketchFacts:
        return self.table.facts(self.tokens - self.tracked.warmup.size)

    @property
    def complete(self) -> bool:
        """Whether every distinct token is tracked, so that any other is known to be absent."""
        return self.vocabulary_fraction == 1

    @property
    def distinct(self) -> int | None:
        """The estimated number of distinct tokens, or None if neither table nor sample tells."""
        if not self.complete and (spectrum := self.table.spectrum):
            return round(unmixed_total(*spectrum)[0])
        sampled = int(self.tracked.in_vocabulary.sum())
        return round(sampled / self.vocabulary_fraction) if sampled else None

    @property
    def error_rate(self) -> float:
        """The chance that another token touches a token's value.

        A packed table bounds it from its cells. For any other sketch, it is the share of the probes
        that do not read 0.
        """
        collisions = self.facts.collisions
        return collisions.rate if collisions else float(np.mean(self.probe_values != 0))

    @functools.cached_property
    def index(self) -> HashIndex:
        return HashIndex(self.tracked.hashes)

    @functools.cached_property
    def warmup_counts(self) -> Ints:
        return self.tracked.warmup_counts

    @functools.cached_property
    def evidence(self) -> Evidence:
        tracked = self.tracked
        return Evidence(
            sketch=self.facts,
            seed=self.seed,
            hashes=tracked.hashes,
            values=self.values,
            counts=self.counts - self.warmup_counts,
            draws=tracked.warmup[tracked.roles == Role.CALIBRATION],
            in_warmup=self.warmup_counts > 0,
            vocabulary=np.flatnonzero(tracked.in_vocabulary),
            queries=np.flatnonzero(tracked.in_queries),
            probe_values=self.probe_values,
            merged=self.merged,
        )

    def readings(self, rows: Ints) -> Readings:
        """Return the readings of the tracked tokens at `rows`. The table is loaded only if their
        counters are asked for."""

        def counters() -> Ints:
            fetch = self.table.read(self.tracked.batch.take(rows)).counters
            assert fetch is not None
            return fetch()

        slack = None if self.slack is None else self.slack[rows]
        return Readings(self.values[rows], counters, slack)

    def answer(self, batch: Batch, rule: Rule, exact: bool) -> Answers:
        """Return intervals for the tokens' counts in the whole corpus, the warm-up included. With
        `exact`, a known count is given as it is."""
        rows = self.index.find(batch.hashes)
        known = np.flatnonzero(rows >= 0)
        if exact and self.complete:
            counts = np.zeros(rows.size, np.int64)
            counts[known] = self.counts[rows[known]]
            return Answers(counts, counts, counts, np.ones(rows.size, np.bool_))
        bounds = rule.apply(self.table.read(batch))
        for column in (bounds.estimate, bounds.lower, bounds.upper):
            if exact:
                column[known] = self.counts[rows[known]]
            else:
                column[known] += self.warmup_counts[rows[known]]
        return Answers(bounds.estimate, bounds.lower, bounds.upper, (rows >= 0) & exact)

    @functools.cached_property
    def _p_values(self) -> PValues:
        return PValues(self.evidence)

    def p_values(self, batch: Batch, least: int, exact: bool) -> Floats:
        """Return each token's p-value for the hypothesis that its count in the whole corpus is
        below `least`. With `exact`, a known count gets 0 or 1."""
        rows = self.index.find(batch.hashes)
        known, found = np.flatnonzero(rows >= 0), np.ones(rows.size)
        if not (exact and self.complete):
            outside = np.full(rows.size, least)
            outside[known] -= self.warmup_counts[rows[known]]
            found = self._p_values.below(self.table.read(batch), outside)
        if exact:
            found[known] = self.counts[rows[known]] < least
        return found
