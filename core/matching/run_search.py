"""Telling whether records have a matching run, with as few lookups as will do.

Any run of r tokens includes one of every r-th token. So only every r-th token is asked about, then
the neighbours of the hits, and nothing more of a record once it matches. Most records that match at
all do so at their start or their end, which are therefore tried first.
"""

from collections.abc import Callable

import numpy as np

from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes, Ints, Workspace
from sketchbound.kernels.batch import Source
from sketchbound.kernels.hashindex import rows_of_set
from sketchbound.kernels.jit import kernel
from sketchbound.matching.questions import (
    CHAIN,
    HIT,
    TOKEN,
    UNKNOWN,
    Questions,
    ask,
    ask_at_one_end,
    ask_every_rth,
)
from sketchbound.matching.runs import RunRule, count_distinct
from sketchbound.tokens.records import RecordTokens


def have_runs(
    records: RecordTokens, rule: RunRule, hits_of: Callable[[Hashes], Flags], space: Workspace
) -> Flags:
    """Return whether each record has a run that matches. `hits_of` is called a few times, with many
    tokens at once, and never twice for the same token of a record."""
    questions, matches = Questions(records, space), np.zeros(len(records), np.bool_)
    needed, asked = rule.needed(np.diff(records.edges)), questions.asked
    known = (records.chains, questions.owners, needed, matches, questions.states)

    def answered(count: int) -> int:
        """Look up the `count` questions in the list. Return how many new questions follow."""
        if not count:
            return 0
        answers = hits_of(questions.hashes(count))
        return _follow(questions.source, *known, answers, not rule.options.min_run, asked)

    count = answered(ask_at_one_end(*known, asked, 0, False))
    count = answered(ask_at_one_end(*known, asked, count, True))
    count = ask_every_rth(*known, asked, count)
    while count:
        count = answered(count)
    return matches


@kernel
def _follow(
    source: Source, chains: Ints, owners: Ints, needed: Ints, matches: Flags, states: Bytes,
    answers: Flags, by_distinct: bool, asked: Array,
) -> int:  # fmt: skip
    """Take the `answers` to the questions in `asked`, and follow each new hit along its run.

    Set `states` for the hits, and `matches` for each record whose run is now long enough. For a run
    that is still too short, ask about the unknown tokens beyond its ends: as many as it lacks, or
    as many as it has if that is more, so that a long repeat takes few rounds. The new questions
    replace the old in `asked`. Return their number.
    """
    rows = rows_of_set(answers.view(np.uint8))
    hit = np.empty((rows.size, 2), np.int64)  # a copy, since new questions go where these are
    for i, row in enumerate(rows):
        hit[i, TOKEN], hit[i, CHAIN] = asked[row, TOKEN], asked[row, CHAIN]
        states[asked[row, TOKEN]] = HIT
    count = first = end = 0
    longest = 0
    for wanted in needed:  # loading a kernel that calls `max` on an array would import SciPy
        longest = max(longest, wanted)
    seen = np.empty(longest if by_distinct else 0, np.uint64)
    for i in range(len(hit)):
        token, chain = hit[i, TOKEN], hit[i, CHAIN]
        record, low, high = owners[chain], chains[chain], chains[chain + 1]
        if matches[record] or first <= token < end:
            continue
        first, end, wanted = token, token + 1, needed[record]
        while first > low and states[first - 1] == HIT:
            first -= 1
        while end < high and states[end] == HIT:
            end += 1
        size = end - first
        if by_distinct and size > 1:
            size = count_distinct(source, first, end, chain, seen[:wanted])
        if size >= wanted:
            matches[record] = True
            continue
        reach = max(wanted - size, end - first)
        if first > low and states[first - 1] == UNKNOWN:
            for other in range(max(low, first - reach), first):
                count = ask(other, chain, states, asked, count)
        if end < high and states[end] == UNKNOWN:
            for other in range(end, min(high, end + reach)):
                count = ask(other, chain, states, asked, count)
    return count
