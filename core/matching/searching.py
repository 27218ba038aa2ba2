"""Telling whether records have a matching run, with as few lookups as will do.

A run of r tokens holds one of every r. So only those are asked for, then the neighbours of the
ones that hit, and nothing more of a record once it matches. Most records that match at all do so
at their start or their end, which are therefore tried first.
"""

from collections.abc import Callable

import numpy as np

from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes, Ints, Workspace
from sketchbound.kernels.batch import Source
from sketchbound.kernels.jit import inline, kernel
from sketchbound.matching.runs import RunRule, count_distinct
from sketchbound.tokens.records import RecordTokens, hash_at

_UNKNOWN, _MISS, _HIT = range(3)
"""A token that has been asked for counts as a miss until the answer comes."""
_TOKEN, _CHAIN = range(2)


def have_runs(
    records: RecordTokens, rule: RunRule, hits_of: Callable[[Hashes], Flags], space: Workspace
) -> Flags:
    chains, size = records.chains, int(records.edges[-1])
    owners = np.repeat(np.arange(len(records)), np.diff(chains.searchsorted(records.edges)))
    needed, matches = rule.needed(np.diff(records.edges)), np.zeros(len(records), np.bool_)
    states = space.get("states", size, np.uint8)
    states[:] = _UNKNOWN
    asked = space.get("asked", 2 * size, np.uint32).reshape(-1, 2)
    questions = space.get("asked hashes", size, np.uint64)
    known = (records.unhashed or records.hashes, chains, owners, needed, matches, states)

    def answered(count: int) -> int:
        """Returns how many questions follow from the answers."""
        hit = _note_answers(hits_of(questions[:count]), asked, states)
        return _follow(*known, hit, not rule.options.min_run, asked, questions)

    count = answered(_ask_at_one_end(*known, asked, questions, 0, False))
    count = answered(_ask_at_one_end(*known, asked, questions, count, True))
    count = _ask_every_rth(*known, asked, questions, count)
    while count:
        count = answered(count)
    return matches


@inline
def _ask(
    token: int, chain: int, source: Source, states: Bytes, asked: Array, questions: Hashes, at: int
) -> int:
    """Unless it is known. Returns the new number of questions."""
    own, row = np.uint64(token), np.uint64(at)
    if states[own] != _UNKNOWN:
        return at
    states[own], questions[row] = _MISS, hash_at(source, token, chain)
    asked[row, _TOKEN], asked[row, _CHAIN] = token, chain
    return at + 1


@kernel
def _ask_at_one_end(
    source: Source, chains: Ints, owners: Ints, needed: Ints, matches: Flags, states: Bytes,
    asked: Array, questions: Hashes, count: int, is_last: bool,
) -> int:  # fmt: skip
    """The first, or the last, r tokens in a row of each record that does not match yet."""
    done = -1
    for at in range(owners.size):
        chain = owners.size - 1 - at if is_last else at
        record, low, high = owners[chain], chains[chain], chains[chain + 1]
        if record != done and not matches[record] and high - low >= needed[record]:
            done, first = record, high - needed[record] if is_last else low
            for token in range(first, first + needed[record]):
                count = _ask(token, chain, source, states, asked, questions, count)
    return count


@kernel
def _ask_every_rth(
    source: Source, chains: Ints, owners: Ints, needed: Ints, matches: Flags, states: Bytes,
    asked: Array, questions: Hashes, count: int,
) -> int:  # fmt: skip
    for chain in range(owners.size):
        if not matches[owners[chain]]:
            step, end = needed[owners[chain]], chains[chain + 1]
            token = chains[chain] + step - 1
            while token < end:
                count = _ask(token, chain, source, states, asked, questions, count)
                token += step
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
    source: Source, chains: Ints, owners: Ints, needed: Ints, matches: Flags, states: Bytes,
    hit: Array, by_distinct: bool, asked: Array, questions: Hashes,
) -> int:  # fmt: skip
    """Each new hit's run either matches, or is asked about further at its open ends: by as much
    as it has, so that a long repeat takes few rounds."""
    count = first = end = 0
    seen = np.empty(needed.max() if by_distinct and len(hit) else 0, np.uint64)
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
        size = end - first
        if by_distinct and size > 1:
            size = count_distinct(source, first, end, chain, seen[:wanted])
        if size >= wanted:
            matches[record] = True
            continue
        reach = max(wanted - size, end - first)
        if first > low and states[first - 1] == _UNKNOWN:
            for other in range(max(low, first - reach), first):
                count = _ask(other, chain, source, states, asked, questions, count)
        if end < high and states[end] == _UNKNOWN:
            for other in range(end, min(high, end + reach)):
                count = _ask(other, chain, source, states, asked, questions, count)
    return count
