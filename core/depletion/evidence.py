"""The evidence that reads came from a host: how many of their bases lie under runs of its k-mers.

A hit counts unless its k-mer is a simple repeat, and a run of such hits counts if it is too long
for chance. A read is *settled* once it has the evidence that is wanted of it. Most reads are
settled by few lookups, so the table is asked in rounds, each only for the reads not yet settled:

1. A run at each end. Two such runs settle most reads of the host.
2. In a read where such a run was found: more runs, side by side.
3. Every r-th token, where r is the length of the shortest run that counts.
4. The neighbours of every hit. After that, every run that counts is known in full.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sketchbound.depletion.simple_repeats import TRIPLETS, dust_score, most_score, repeated_triplets
from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes, Ints, Workspace
from sketchbound.kernels.batch import Source
from sketchbound.kernels.hashindex import rows_of_set
from sketchbound.kernels.jit import kernel
from sketchbound.matching.questions import (
    CHAIN,
    HIT,
    TOKEN,
    Questions,
    ask,
    ask_at_one_end,
    ask_every_rth,
)
from sketchbound.matching.runs import count_distinct, next_with
from sketchbound.tokens.records import RecordTokens


@dataclass(frozen=True)
class ReadBatch:
    """Some reads, with the evidence that is sought in each."""

    tokens: RecordTokens
    letters: Bytes
    starts: Ints
    """The offset of each read's first base in `letters`."""
    needed: Ints
    """The number of distinct k-mers that a run needs in order to count, in each read."""
    wanted: Ints
    """The bases of evidence at which the search of each read may stop."""


def evidence(
    reads: ReadBatch,
    hits_of: Callable[[Hashes], Flags],
    k: int,
    highest_score: int | None,
    space: Workspace,
) -> Ints:
    """Return each read's evidence in bases: all of it, or at least as much as is `wanted`.

    A k-mer that scores above `highest_score` is simple. If that is None, no k-mer is simple.
    """
    tokens, questions = reads.tokens, Questions(reads.tokens, space)
    chains, owners, states, asked = (
        tokens.chains,
        questions.owners,
        questions.states,
        questions.asked,
    )
    shifts = (reads.starts - tokens.units[:-1])[owners] + tokens.offsets - chains[:-1]
    found = np.zeros(len(tokens), np.int64)
    settled, has_hit = np.zeros((2, len(tokens)), np.bool_)
    known = (chains, owners, reads.needed, settled, states, asked)
    highest = -1 if highest_score is None else highest_score

    def answer(count: int, measures: bool = True) -> None:
        """Look up the `count` questions. Then, if it `measures`, update each read's evidence."""
        if count:
            hits = hits_of(questions.hashes(count))
            _note_hits(hits, asked, reads.letters, shifts, k, highest, owners, states, has_hit)
        if measures:
            _measure(questions.source, *known[:-1], has_hit, k, found)
            np.greater_equal(found, reads.wanted, out=settled)

    answer(ask_at_one_end(*known, ask_at_one_end(*known, 0, False), True))
    answer(_ask_side_by_side(*known, found, k))
    answer(ask_every_rth(*known, 0), measures=False)
    answer(_ask_around_hits(*known, has_hit))
    return found


@kernel
def _note_hits(
    hits: Flags, asked: Array, letters: Bytes, shifts: Ints, k: int, highest_score: int,
    owners: Ints, states: Bytes, has_hit: Flags,
) -> None:  # fmt: skip
    """Take the `hits` that answer the questions in `asked`. For each hit that is not simple, set
    the token's entry in `states` and its read's in `has_hit`.

    A token's offset in `letters` is its number plus its chain's entry in `shifts`. If
    `highest_score` is negative, no k-mer is simple. Most k-mers repeat too few triplets to be
    simple, and the next k-mer repeats at most one more, so few k-mers need to be scored.
    """
    counts, last_start, repeats = np.empty(TRIPLETS, np.uint8), -2, 0
    for row in rows_of_set(hits.view(np.uint8)):
        token, chain = asked[row, TOKEN], asked[row, CHAIN]
        start = int(np.int64(token)) + shifts[chain]
        if highest_score >= 0:
            repeats += 1
            if start != last_start + 1 or most_score(repeats) > highest_score:
                repeats = repeated_triplets(letters, start, k)
            last_start, may_be_simple = start, most_score(repeats) > highest_score
            if may_be_simple and dust_score(letters, start, k, counts) > highest_score:
                continue
        states[token], has_hit[owners[chain]] = HIT, True


@kernel
def _measure(
    source: Source, chains: Ints, owners: Ints, needed: Ints, settled: Flags, states: Bytes,
    has_hit: Flags, k: int, found: Ints,
) -> None:  # fmt: skip
    """Fill in `found` for each read that is not `settled`: the number of its bases under the runs
    that are known so far and long enough to count."""
    seen, last = np.empty(0, np.uint64), -1
    for chain in range(owners.size):
        read, end = owners[chain], chains[chain + 1]
        if settled[read] or not has_hit[read]:
            continue
        if read != last:
            found[read], last = 0, read
        run = needed[read]
        if run != seen.size:
            seen = np.empty(run, np.uint64)
        first, covered_to = next_with(states, chains[chain], end, HIT), 0
        while first < end:
            after = first + 1
            while after < end and states[after] == HIT:
                after += 1
            if after - first >= run and count_distinct(source, first, after, chain, seen) == run:
                found[read] += after + k - 1 - max(first, covered_to)
                covered_to = after + k - 1
            first = next_with(states, after, end, HIT)


@kernel
def _ask_side_by_side(
    chains: Ints, owners: Ints, needed: Ints, settled: Flags, states: Bytes, asked: Array,
    found: Ints, k: int,
) -> int:  # fmt: skip
    """Ask about runs whose bases do not overlap, all along each read that has some evidence but is
    not `settled`. Fill `asked` from its start, and return the number of questions."""
    count = 0
    for chain in range(owners.size):
        read = owners[chain]
        if found[read] and not settled[read]:
            run = needed[read]
            for first in range(chains[chain], chains[chain + 1] - run + 1, run + k - 1):
                for token in range(first, first + run):
                    count = ask(token, chain, states, asked, count)
    return count


@kernel
def _ask_around_hits(
    chains: Ints, owners: Ints, needed: Ints, settled: Flags, states: Bytes, asked: Array,
    has_hit: Flags,
) -> int:  # fmt: skip
    """Ask about every token that is fewer than `needed` tokens from a hit, in each read that is not
    `settled`. Fill `asked` from its start, and return the number of questions."""
    count = 0
    for chain in range(owners.size):
        read, low, high = owners[chain], chains[chain], chains[chain + 1]
        if has_hit[read] and not settled[read]:
            hit = next_with(states, low, high, HIT)
            while hit < high:
                for token in range(max(low, hit - needed[read] + 1), min(high, hit + needed[read])):
                    count = ask(token, chain, states, asked, count)
                hit = next_with(states, hit + 1, high, HIT)
    return count
