"""The judge of `deplete`: which hosts claim each read."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.depletion.evidence import ReadBatch, evidence
from sketchbound.depletion.simple_repeats import highest_plain_score
from sketchbound.formats.base import BLOCK_SIZE, LARGE_BLOCK_SIZE, Records, Sequences
from sketchbound.kernels.arrays import Flags, Hashes, Ints, Workspace
from sketchbound.kernels.jit import kernel
from sketchbound.matching.counts import Reference
from sketchbound.matching.runs import RunRule
from sketchbound.records.verdicts import Verdicts
from sketchbound.settings.options import SHORT_READ_SHARE, DepleteOptions, MatchOptions
from sketchbound.store.reader import ResultFiles

FINDINGS = pa.schema(dict.fromkeys(("record", "host", "bases", "length"), pa.int64()))
"""A row for each read and host that claims it. `host` is the host's number."""


@dataclass(frozen=True)
class HostJudge:
    """A `Judge` whose marks have a bit for each host that claims the read."""

    hosts: tuple[ResultFiles, ...]
    spared: tuple[ResultFiles, ...]
    options: DepleteOptions
    with_findings: bool = False
    """Whether to return FINDINGS, which need all of a read's evidence. Otherwise evidence is sought
    only until the read is claimed."""

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return HostJudge, (self.hosts, self.spared, self.options, self.with_findings)

    @functools.cached_property
    def _references(self) -> list[Reference]:
        """The references of the hosts, followed by those of the spared results."""
        return [Reference.of(each.for_threads().counted) for each in (*self.hosts, *self.spared)]

    @functools.cached_property
    def rules(self) -> list[RunRule]:
        """Each host's rule for which runs are too long for chance. The hosts split --false-rate."""
        match = MatchOptions(false_rate=max(1e-20, self.options.false_rate / len(self.hosts)))
        return [RunRule.of(reference, match) for reference in self._references[: len(self.hosts)]]

    @property
    def block_size(self) -> int:
        """The number of bytes of input that this judge is best given at once."""
        is_direct = all(reference.is_direct(with_counts=False) for reference in self._references)
        return BLOCK_SIZE if is_direct else LARGE_BLOCK_SIZE

    @property
    def shortest_read(self) -> int:
        """The length of the shortest read that any host can claim."""
        runs = (int(rule.needed(np.array([1]))[0]) for rule in self.rules)
        return min(
            host.tokenizer.reach + run - 1 for host, run in zip(self.hosts, runs, strict=True)
        )

    def __call__(self, records: Records, space: Workspace) -> Verdicts:
        assert isinstance(records.content, Sequences)
        lengths = records.content.lengths
        enough = _enough_evidence(lengths, self.options.min_bases, float(self.options.min_share))
        wanted = lengths + 1 if self.with_findings else enough
        marks, can_match, rows = (
            np.zeros(lengths.size, np.uint64),
            np.zeros(lengths.size, np.bool_),
            [],
        )
        for host in range(len(self.hosts)):
            bases = self._evidence(host, records, wanted, can_match, space)
            marks |= (bases >= enough).astype(np.uint64) << np.uint64(host)
            if self.with_findings:
                own = np.flatnonzero(bases >= enough)
                rows.append(
                    (own, np.full(own.size, host), np.minimum(bases, lengths)[own], lengths[own])
                )
        if not self.with_findings:
            return Verdicts(marks, ~can_match)
        columns = np.concatenate(rows, axis=1)
        in_order = columns[:, np.argsort(columns[0], kind="stable")]
        return Verdicts(marks, ~can_match, pa.table(list(in_order), schema=FINDINGS))

    def _evidence(
        self, host: int, records: Records, wanted: Ints, can_match: Flags, space: Workspace
    ) -> Ints:
        """Return each read's evidence for one host, and set `can_match` for each read that has
        enough k-mers to give any.

        A sequence of many megabases is taken in parts, whose evidence is added up. A run that
        crosses from one part into the next is then counted up to k - 1 bases too long.
        """
        assert isinstance(records.content, Sequences)
        sequences, tokenizer = records.content, self.hosts[host].tokenizer
        k, lengths = tokenizer.reach, sequences.lengths
        highest = None if self.options.count_simple else highest_plain_score(k)
        hits_of = functools.partial(self._hits, host, space)
        bases = np.zeros(lengths.size, np.int64)
        done = into_read = 0
        for tokens in tokenizer.of_records(records, space, sparse=True):
            own, counts = slice(done, done + len(tokens)), tokens.edges[1:] - tokens.edges[:-1]
            needed = self.rules[host].needed(lengths[own] if tokens.part else counts)
            starts = sequences.breaks[own] + 1 + into_read
            reads = ReadBatch(tokens, sequences.letters, starts, needed, wanted[own] - bases[own])
            if not tokens.part or reads.wanted[0] > 0:
                bases[own] += evidence(reads, hits_of, k, highest, space)
            can_match[own] |= counts >= needed
            if tokens.part and not tokens.part.is_last:
                into_read += int(tokens.units[-1])
            else:
                done, into_read = own.stop, 0
        return bases

    def _hits(self, host: int, space: Workspace, hashes: Hashes) -> Flags:
        """Return whether each k-mer is in the host and in no spared result."""
        hits = self._references[host].finds(hashes, space)
        for spared in self._references[len(self.hosts) :]:
            hits, rows = hits.copy(), np.flatnonzero(hits)  # the next lookup reuses the workspace
            hits[rows] = ~spared.finds(hashes[rows], space)
        return hits


@kernel
def _enough_evidence(lengths: Ints, min_bases: int, min_share: float) -> Ints:
    """Return the bases of evidence that a host needs to claim a read of each of these lengths."""
    enough = np.empty_like(lengths)
    for i in range(lengths.size):
        least = max(min(min_bases, SHORT_READ_SHARE * lengths[i]), min_share * lengths[i], 1)
        enough[i] = math.ceil(least - 1e-9)  # not rounded up for the last digit of a float
    return enough
