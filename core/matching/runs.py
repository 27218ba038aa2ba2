"""Runs of hits. Chance hits are scattered, and what a record really shares comes in a row.

If an absent token hits with chance p, a record of n tokens that shares nothing has a run of d
distinct ones with chance at most n p^d. A repeated token is one throw of the dice.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from sketchbound.kernels.arrays import Array, Flags, Floats, Hashes, Ints, Workspace
from sketchbound.kernels.batch import Source
from sketchbound.kernels.intrinsics import LANES, lanes_between, trailing_zeros
from sketchbound.kernels.jit import inline, kernel
from sketchbound.matching.counts import Counts, Reference
from sketchbound.matching.noise import Noise
from sketchbound.settings.options import MatchOptions
from sketchbound.tokens.records import RecordTokens, hash_at

_DOUBT = 1e-5
"""Sets how sure p is, where it is measured on probes."""
_NEGLIGIBLE = 1e-40
"""Once p^d is below this, a run's distinct tokens are counted no further."""


@dataclass(frozen=True)
class RunRule:
    """Which tokens hit, and which runs match."""

    options: MatchOptions
    chance: float
    """At least p."""
    over: int
    """A value from the table may be this much too high, besides."""

    @classmethod
    def of(cls, reference: Reference, options: MatchOptions) -> "RunRule":
        noise = Noise.of_presence(reference.evidence, _DOUBT)
        return cls(options, min(noise.chance, 0.99), noise.over)

    @property
    def most_distinct(self) -> int:
        return math.ceil(math.log(_NEGLIGIBLE) / math.log(self.chance)) if self.chance else 1

    def hits(self, counts: Counts) -> Flags:
        least = self.options.min_count
        hits: Flags = counts.found >= least + self.over
        return hits | counts.sure & (counts.found >= least) if self.over else hits

    @property
    def needs_counts(self) -> bool:
        """Whether it takes more than presence to tell a hit."""
        return self.options.min_count + self.over > 1

    def hits_of(self, reference: Reference, hashes: Hashes, space: Workspace) -> Flags:
        if not self.needs_counts:
            return reference.finds(hashes, space)
        return self.hits(reference.look_up(hashes, space))

    def p_values(self, tokens: Ints, distinct: Ints) -> Floats:
        powers = self.chance ** np.arange(self.most_distinct + 1)
        found: Floats = np.where(distinct > 0, np.minimum(tokens * powers[distinct], 1), 1.0)
        return found

    def needed(self, tokens: Ints) -> Ints:
        """The run that matches in records of so many tokens: in distinct tokens, unless
        `min_run` gives it."""
        if self.options.min_run:
            return np.full(tokens.size, self.options.min_run)
        return _shortest_runs(tokens, self._longest_records)

    @functools.cached_property
    def _longest_records(self) -> Floats:
        """The most tokens that a record may have for a run of 1, of 2, and so on, to match."""
        powers = self.chance ** np.arange(1, self.most_distinct + 1)
        with np.errstate(divide="ignore"):
            return np.floor(self.options.false_rate / powers)


@dataclass(frozen=True)
class Runs:
    """In order."""

    records: Ints
    offsets: Ints
    """The first unit of each."""
    sizes: Ints
    distinct: Ints
    firsts: Ints
    """The first token of each."""

    @classmethod
    def of(cls, records: RecordTokens, hits: Flags, rule: RunRule) -> "Runs":
        found = _find(hits.view(np.uint8), records.hashes, records.chains, rule.most_distinct)
        firsts, sizes, distinct, chains = found
        offsets = records.offsets[chains] + firsts - records.chains[chains]
        return cls(
            records.edges.searchsorted(firsts, "right") - 1, offsets, sizes, distinct, firsts
        )

    def __getitem__(self, rows: Ints | Flags) -> "Runs":
        return Runs(*(column[rows] for column in vars(self).values()))

    def matching(self, tokens: Ints, rule: RunRule) -> Flags:
        sizes = self.sizes if rule.options.min_run else self.distinct
        return sizes >= rule.needed(tokens)[self.records]


@dataclass(frozen=True)
class Judged:
    """For each record."""

    longest_run: Ints
    p_value: Floats
    match: Flags
    covered: Floats
    matching: Runs

    @classmethod
    def of(cls, runs: Runs, tokens: Ints, units: Ints, reach: int, rule: RunRule) -> "Judged":
        """`reach` is the units of one token, and `units` those of each record."""
        longest, distinct = np.zeros((2, tokens.size), np.int64)
        np.maximum.at(longest, runs.records, runs.sizes)
        np.maximum.at(distinct, runs.records, runs.distinct)
        own = runs[runs.matching(tokens, rule)]
        ends = own.offsets + own.sizes + reach - 1
        fresh = ends - np.maximum(own.offsets, np.append(own.offsets[:1], ends[:-1]))
        covered = np.bincount(own.records, fresh, tokens.size) / np.maximum(units, 1)
        match = (covered > 0) & (covered >= rule.options.min_share)
        return cls(longest, rule.p_values(tokens, distinct), match, covered, own)


@kernel
def _shortest_runs(tokens: Ints, longest_records: Floats) -> Ints:
    """Returns for each record the first run, from 1, whose longest record is as long as it."""
    runs = np.ones(tokens.size, np.int64)
    for i in range(tokens.size):
        while runs[i] <= longest_records.size and longest_records[runs[i] - 1] < tokens[i]:
            runs[i] += 1
    return runs


@inline
def count_distinct(source: Source, first: int, end: int, chain: int, seen: Hashes) -> int:
    """Among some tokens of a chain, up to as many as `seen` has room for."""
    count = 0
    for token in range(first, end):
        hashed, is_new = hash_at(source, token, chain), True
        for j in range(count):
            is_new &= bool(seen[j] != hashed)
        seen[count] = hashed
        count += is_new
        if count == seen.size:
            break
    return count


@inline
def next_with(flags: Array, at: int, end: int, value: int) -> int:
    """Where the next with that value is, or `end`."""
    while at < end and at + LANES <= flags.size:
        passed = trailing_zeros(lanes_between(flags, at, value, value) | 1 << LANES)
        at += passed
        if passed < LANES:
            break
    while at < end and flags[at] != value:
        at += 1
    return min(at, end)


@kernel
def _find(hits: Flags, hashes: Hashes, chains: Ints, most_distinct: int) -> Ints:
    """Rows with each run's first token, size, distinct tokens and chain."""
    found, count = np.empty((4, hits.size // 2 + chains.size), np.int64), 0
    seen = np.empty(most_distinct, np.uint64)
    for chain in range(chains.size - 1):
        end = chains[chain + 1]
        first = next_with(hits, chains[chain], end, 1)
        while first < end:
            after = next_with(hits, first, end, 0)
            found[0, count], found[1, count], found[3, count] = first, after - first, chain
            found[2, count] = count_distinct(hashes, first, after, chain, seen)
            first, count = next_with(hits, after, end, 1), count + 1
    return found[:, :count].copy()
