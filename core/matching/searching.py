"""Telling whether records have a matching run, with as few lookups as will do.

A run of r tokens holds one of every r. So only those are asked for, then the neighbours of the
ones that hit, and nothing more of a record once it matches. Most records that match at all do so
at their start or their end, which are therefore tried first.
"""

from collections.abc import Callable

import numpy as np

from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes, Ints, Workspace
from sketchbound.kernels.batch import Source
from sketchbound.kernels.hashindex import rows_of_set
from sketchbound.kernels.jit import inline, kernel
from sketchbound.matching.runs import RunRule, count_distinct
from sketchbound.tokens.records import RecordTokens

_UNKNOWN, _MISS, _HIT = range(3)
"""A token that has been asked for counts as a miss until the answer comes."""
_TOKEN, _CHAIN = range(2)
"""The columns of a list of questions."""


def have_runs(
    records: RecordTokens, rule: RunRule, hits_of: Callable[[Hashes], Flags], space: Workspace
) -> Flags:
    """Whether each record has a run that matches. `hits_of` is asked a few times, for many tokens
    at once, and for none twice."""
    source = records.unhashed or records.hashes
    chains, size = records.chains, int(records.edges[-1])
    needed, matches = rule.needed(np.diff(records.edges)), np.zeros(len(records), np.bool_)
    states = space.get("states", size, np.uint8)
    states[:] = _UNKNOWN
    asked = space.get("asked", 2 * size, np.uint32).reshape(-1, 2)
    known = (chains, _owners(chains, records.edges), needed, matches, states)

    def answered(count: int) -> int:
        """Returns how many questions follow from the answers."""
        if not count:
            return 0
        hashes = space.get("asked hashes", count, np.uint64)
        if records.unhashed:
            records.unhashed.hash_some(asked, hashes)
        else:
            records.hashes.take(asked[:count, _TOKEN], out=hashes, mode="clip")
        return _follow(source, *known, hits_of(hashes), not rule.options.min_run, asked)

    count = answered(_ask_at_one_end(*known, asked, 0, False))
    count = answered(_ask_at_one_end(*known, asked, count, True))
    count = _ask_every_rth(*known, asked, count)
    while count:
        count = answered(count)
    return matches


@kernel
def _owners(chains: Ints, edges: Ints) -> Ints:
    """The record of each chain."""
    owners, record = np.empty(chains.size - 1, np.int64), 0
    for chain in range(owners.size):
        while edges[record + 1] <= chains[chain] and record + 2 < edges.size:
            record += 1
        owners[chain] = record
    return owners


@inline
def _ask(token: int, chain: int, states: Bytes, asked: Array, at: int) -> int:
    """Unless it is known. Returns the new number of questions."""
    own, row = np.uint64(token), np.uint64(at)
    if states[own] != _UNKNOWN:
        return at
    states[own] = _MISS
    asked[row, _TOKEN], asked[row, _CHAIN] = token, chain
    return at + 1


@kernel
def _ask_at_one_end(
    chains: Ints, owners: Ints, needed: Ints, matches: Flags, states: Bytes, asked: Array,
    count: int, is_last: bool,
) -> int:  # fmt: skip
    """The first, or the last, r tokens in a row of each record that does not match yet."""
    done = -1
    for at in range(owners.size):
        chain = owners.size - 1 - at if is_last else at
        record, low, high = owners[chain], chains[chain], chains[chain + 1]
        if record != done and not matches[record] and high - low >= needed[record]:
            done, first = record, high - needed[record] if is_last else low
            for token in range(first, first + needed[record]):
                count = _ask(token, chain, states, asked, count)
    return count


@kernel
def _ask_every_rth(
    chains: Ints, owners: Ints, needed: Ints, matches: Flags, states: Bytes, asked: Array,
    count: int,
) -> int:  # fmt: skip
    for chain in range(owners.size):
        if not matches[owners[chain]]:
            step, end = needed[owners[chain]], chains[chain + 1]
            token = chains[chain] + step - 1
            while token < end:
                count = _ask(token, chain, states, asked, count)
                token += step
    return count


@kernel
def _follow(
    source: Source, chains: Ints, owners: Ints, needed: Ints, matches: Flags, states: Bytes,
    answers: Flags, by_distinct: bool, asked: Array,
) -> int:  # fmt: skip
    """Each new hit's run either matches, or is asked about further at its open ends: by as much
    as it has, so that a long repeat takes few rounds."""
    rows = rows_of_set(answers.view(np.uint8))
    hit = np.empty((rows.size, 2), np.int64)  # a copy, since new questions go where these are
    for i, row in enumerate(rows):
        hit[i, _TOKEN], hit[i, _CHAIN] = asked[row, _TOKEN], asked[row, _CHAIN]
        states[asked[row, _TOKEN]] = _HIT
    count = first = end = 0
    longest = 0
    for wanted in needed:  # loading a kernel that calls `max` on an array would import SciPy
        longest = max(longest, wanted)
    seen = np.empty(longest if by_distinct else 0, np.uint64)
    for i in range(len(hit)):
        token, chain = hit[i, _TOKEN], hit[i, _CHAIN]
        record, low, high = owners[chain], chains[chain], chains[chain + 1]
        if matches[record] or first <= token < end:
            continue
        first, end, wanted = token, token + 1, needed[record]
        while first > low and states[first - 1] == _HIT:
            first -= 1
        while end < high and states[end] == _HIT:
            end += 1
        size = end - first
        if by_distinct and size > 1:
            size = count_distinct(source, first, end, chain, seen[:wanted])
        if size >= wanted:
            matches[record] = True
            continue
        reach = max(wanted - size, end - first)
        if first > low and states[first - 1] == _UNKNOWN:
            for other in range(max(low, first - reach), first):
                count = _ask(other, chain, states, asked, count)
        if end < high and states[end] == _UNKNOWN:
            for other in range(end, min(high, end + reach)):
                count = _ask(other, chain, states, asked, count)
    return count
