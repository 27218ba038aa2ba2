"""The runs of a record that is read in parts, being too long to hold or shared among workers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sketchbound.kernels.arrays import Flags, Hashes
from sketchbound.matching.runs import Judged, RunRule, Runs
from sketchbound.tokens.records import RecordTokens


@dataclass(frozen=True)
class PartRuns:
    """What must be kept of one part of a record in order to judge the whole record."""

    tokens: int
    units: int
    runs: Runs
    """The part's first and last runs, its longest, its most distinct, and any that may match."""
    head: Hashes
    """The first run's distinct hashes, up to `RunRule.most_distinct` of them."""
    tail: Hashes
    """The last run's distinct hashes, up to as many."""

    @classmethod
    def of(cls, part: RecordTokens, hits: Flags, rule: RunRule) -> "PartRuns":
        runs, tokens = Runs.of(part, hits, rule), np.diff(part.edges)
        head = tail = part.hashes[:0].copy()
        if runs.sizes.size:
            kept = runs.matching(tokens, rule)
            kept[np.array([0, -1, runs.sizes.argmax(), runs.distinct.argmax()])] = True
            runs = runs[kept]
            ends = (part.hashes[runs.firsts[at] :][: runs.sizes[at]] for at in (0, -1))
            head, tail = (np.unique(hashes)[: rule.most_distinct].copy() for hashes in ends)
        return cls(int(tokens[0]), int(part.units[-1]), runs, head, tail)


def judge_parts(parts: Sequence[PartRuns], reach: int, rule: RunRule) -> Judged:
    """Judge one record from its parts, joining the runs that go on from one part into the next."""
    rows: list[list[int]] = []  # each run's offset, size and distinct tokens
    before, open_tokens = 0, np.zeros(0, np.uint64)
    for part in parts:
        runs = replace(part.runs, offsets=part.runs.offsets + before)
        own = np.column_stack((runs.offsets, runs.sizes, runs.distinct)).tolist()
        if rows and own and rows[-1][0] + rows[-1][1] == own[0][0]:
            open_tokens = np.union1d(open_tokens, part.head)[: rule.most_distinct]
            rows[-1][1:] = rows[-1][1] + own.pop(0)[1], open_tokens.size
        rows += own
        before, open_tokens = before + part.units, part.tail if own else open_tokens
    offsets, sizes, distinct = np.array(rows, np.int64).reshape(-1, 3).T
    joined = Runs(np.zeros_like(offsets), offsets, sizes, distinct, offsets)
    tokens = np.array([sum(part.tokens for part in parts)])
    return Judged.of(joined, tokens, np.array([before]), reach, rule)
