"""Runs of hits, and the rule by which a run makes its record match.

A *hit* is a token that the table seems to have, and a *run* is consecutive hits. Chance hits are
scattered, while what a record really shares comes in a row. If an absent token hits with chance p,
a record of n tokens that shares nothing has a run of d distinct tokens with chance at most n p^d.
Only distinct tokens count, because a repeated token hits or misses alike each time.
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
"""Where p is measured on probes, this sets how unlikely it is that the true p is higher."""
_NEGLIGIBLE = 1e-40
"""Once p^d is below this, a run's distinct tokens are counted no further."""


@dataclass(frozen=True)
class RunRule:
    """The rule that says which tokens are hits, and which runs match."""

    options: MatchOptions
    chance: float
    """An upper bound on p, the chance that an absent token hits."""
    over: int
    """How much too high a value from the table may be. A hit must clear `min_count` by this."""

    @classmethod
    def of(cls, reference: Reference, options: MatchOptions) -> "RunRule":
        noise = Noise.of_presence(reference.evidence, _DOUBT)
        return cls(options, min(noise.chance, 0.99), noise.over)

    @property
    def most_distinct(self) -> int:
        """The number of distinct tokens at which a run's chance becomes negligible."""
        return math.ceil(math.log(_NEGLIGIBLE) / math.log(self.chance)) if self.chance else 1

    def hits(self, counts: Counts) -> Flags:
        """Return whether each token is a hit. An exact count needs no allowance for `over`."""
        least = self.options.min_count
        hits: Flags = counts.found >= least + self.over
        return hits | counts.sure & (counts.found >= least) if self.over else hits

    @property
    def needs_counts(self) -> bool:
        """Whether it takes more than presence to tell a hit."""
        return self.options.min_count + self.over > 1

    def hits_of(self, reference: Reference, hashes: Hashes, space: Workspace) -> Flags:
        """Look these tokens up in the quickest way that will do, and return whether each is a
        hit."""
        if not self.needs_counts:
            return reference.finds(hashes, space)
        return self.hits(reference.look_up(hashes, space))

    def p_values(self, tokens: Ints, distinct: Ints) -> Floats:
        """Return n p^d, at most 1, for records of n `tokens` whose best run has d `distinct`
        ones."""
        powers = self.chance ** np.arange(self.most_distinct + 1)
        found: Floats = np.where(distinct > 0, np.minimum(tokens * powers[distinct], 1), 1.0)
        return found

    def needed(self, tokens: Ints) -> Ints:
        """Return the shortest run that matches in records with these numbers of tokens. It is
        counted in distinct tokens, unless `min_run` sets it."""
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
    """The runs of hits in a batch of records, in order. Each array has a value for each run."""

    records: Ints
    """The record that each run is in."""
    offsets: Ints
    """How far into the batch each run starts, in units: bases, words or lines."""
    sizes: Ints
    """The number of tokens in each run."""
    distinct: Ints
    """How many of those tokens are distinct, up to `RunRule.most_distinct`."""
    firsts: Ints
    """The number of each run's first token in the batch."""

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
        """Return whether each run is long enough to match, given how many tokens each record
        has."""
        sizes = self.sizes if rule.options.min_run else self.distinct
        return sizes >= rule.needed(tokens)[self.records]


@dataclass(frozen=True)
class Judged:
    """What the runs say of some records. Each array has a value for each record."""

    longest_run: Ints
    p_value: Floats
    match: Flags
    covered: Floats
    """The share of the record's units that lie under its matching runs."""
    matching: Runs
    """The runs that are long enough to match."""

    @classmethod
    def of(cls, runs: Runs, tokens: Ints, units: Ints, reach: int, rule: RunRule) -> "Judged":
        """Judge records by their runs. `tokens` and `units` have the size of each record, and
        `reach` is the number of units in one token."""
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
    """Return the shortest run that matches in each record, given the record's number of `tokens`.
    `longest_records[r - 1]` is the most tokens that a record may have for a run of r to match."""
    runs = np.ones(tokens.size, np.int64)
    for i in range(tokens.size):
        while runs[i] <= longest_records.size and longest_records[runs[i] - 1] < tokens[i]:
            runs[i] += 1
    return runs


@inline
def count_distinct(source: Source, first: int, end: int, chain: int, seen: Hashes) -> int:
    """Return how many distinct hashes a chain's tokens from `first` up to `end` have. The hashes
    are kept in `seen`, and the count stops when that is full."""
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
    """Return the first index from `at` at which `flags` has this `value`, or `end` if none comes
    before `end`."""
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
    """Find the runs of `hits` within each chain. Return four rows: each run's first token, its
    size, its number of distinct tokens up to `most_distinct`, and its chain."""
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
