"""Telling whether records have a matching run, with as few lookups as will do.

A run of r tokens holds one of every r. So only those are asked for, then the neighbours of the
ones that hit, and nothing more of a record once it matches. Most records that match at all do so
from their start, which is therefore tried first.
"""

from collections.abc import Callable

import numpy as np

from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes, Ints, Workspace
from sketchbound.kernels.jit import inline, kernel
from sketchbound.matching.runs import RunRule, count_distinct
from sketchbound.tokens.records import RecordTokens

_UNKNOWN, _MISS, _HIT = range(3)
"""A token that has been asked for counts as a miss until the answer comes."""
_TOKEN, _CHAIN = range(2)


def have_runs(
    records: RecordTokens, rule: RunRule, hits_of: Callable[[Hashes], Flags], space: Workspace
) -> Flags:
    hashes, chains = records.hashes, records.chains
    owners = records.edges.searchsorted(chains[:-1], "right") - 1
    needed, matches = rule.needed(np.diff(records.edges)), np.zeros(len(records), np.bool_)
    states = space.get("states", hashes.size, np.uint8)
    states[:] = _UNKNOWN
    asked = space.get("asked", 2 * hashes.size, np.uint32).reshape(-1, 2)
    questions = space.get("asked hashes", hashes.size, np.uint64)
    known = (hashes, chains, owners, needed, matches, states)

    count, is_first = _ask_starts(*known, asked, questions), True
    while count:
        hit = _note_answers(hits_of(questions[:count]), asked, states)
        count = _follow(*known, hit, not rule.options.min_run, asked, questions)
        if is_first:
            count, is_first = _ask_every_rth(*known, asked, questions, count), False
    return matches


@inline
def _ask(
    token: int, chain: int, hashes: Hashes, states: Bytes, asked: Array, questions: Hashes, at: int
) -> int:
    """Unless it is known. Returns the new number of questions."""
    own, row = np.uint64(token), np.uint64(at)
    if states[own] != _UNKNOWN:
        return at
    states[own], questions[row] = _MISS, hashes[own]
    asked[row, _TOKEN], asked[row, _CHAIN] = token, chain
    return at + 1


@kernel
def _ask_starts(
    hashes: Hashes, chains: Ints, owners: Ints, needed: Ints, matches: Flags, states: Bytes,
    asked: Array, questions: Hashes,
) -> int:  # fmt: skip
    """The first r tokens of each record's first chain that has so many."""
    count, last = 0, -1
    for chain in range(owners.size):
        end = chains[chain] + needed[owners[chain]]
        if owners[chain] != last and end <= chains[chain + 1]:
            last = owners[chain]
            for token in range(chains[chain], end):
                count = _ask(token, chain, hashes, states, asked, questions, count)
    return count


@kernel
def _ask_every_rth(
    hashes: Hashes, chains: Ints, owners: Ints, needed: Ints, matches: Flags, states: Bytes,
    asked: Array, questions: Hashes, count: int,
) -> int:  # fmt: skip
    for chain in range(owners.size):
        if not matches[owners[chain]]:
            step = needed[owners[chain]]
            for token in range(chains[chain] + step - 1, chains[chain + 1], step):
                count = _ask(token, chain, hashes, states, asked, questions, count)
    return count


@kernel
def _note_answers(hits: Flags, asked: Array, states: Bytes) -> Array:
    """Returns the rows of `asked` that hit."""
    count = 0
    for i in range(hits.size):
        if hits[i]:
            states[asked[i, _TOKEN]] = _HIT
            asked[count, _TOKEN], asked[count, _CHAIN] = asked[i, _TOKEN], asked[i, _CHAIN]
            count += 1
    return asked[:count].copy()


@kernel
def _follow(
    hashes: Hashes, chains: Ints, owners: Ints, needed: Ints, matches: Flags, states: Bytes,
    hit: Array, by_distinct: bool, asked: Array, questions: Hashes,
) -> int:  # fmt: skip
    """Each new hit's run either matches, or is asked about further at its open ends: by as much
    as it has, so that a long repeat takes few rounds."""
    count = first = end = 0
    seen = np.empty(needed.max() if by_distinct else 0, np.uint64)
    for i in range(len(hit)):
        token, chain = int(np.int64(hit[i, _TOKEN])), int(np.int64(hit[i, _CHAIN]))
        record, low, high = owners[chain], chains[chain], chains[chain + 1]
        if matches[record] or first <= token < end:
            continue
        first, end, wanted = token, token + 1, needed[record]
        while first > low and states[first - 1] == _HIT:
            first -= 1
        while end < high and states[end] == _HIT:
            end += 1
        size = count_distinct(hashes[first:end], seen[:wanted]) if by_distinct else end - first
        if size >= wanted:
            matches[record] = True
            continue
        reach = max(wanted - size, end - first)
        if first > low and states[first - 1] == _UNKNOWN:
            for other in range(max(low, first - reach), first):
                count = _ask(other, chain, hashes, states, asked, questions, count)
        if end < high and states[end] == _UNKNOWN:
            for other in range(end, min(high, end + reach)):
                count = _ask(other, chain, hashes, states, asked, questions, count)
    return count
