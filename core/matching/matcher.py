"""The judge of `filter`: whether each record has a matching run, and no more."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sketchbound.formats.base import BLOCK_SIZE, LARGE_BLOCK_SIZE, Records
from sketchbound.kernels.arrays import Flags, Workspace
from sketchbound.matching.counts import Reference
from sketchbound.matching.long_records import PartRuns, judge_parts
from sketchbound.matching.run_search import have_runs
from sketchbound.matching.runs import Judged, RunRule, Runs
from sketchbound.records.verdicts import Verdicts
from sketchbound.settings.options import MatchOptions
from sketchbound.store.reader import ResultFiles
from sketchbound.tokens.records import RecordTokens


@dataclass(frozen=True)
class Matcher:
    """A `Judge` that asks whether a record shares anything with a result."""

    stored: ResultFiles
    options: MatchOptions

    def __reduce__(self) -> tuple[type, tuple[ResultFiles, MatchOptions]]:
        return Matcher, (self.stored, self.options)  # without the table that it has loaded

    @functools.cached_property
    def _reference(self) -> Reference:
        return Reference.of(self.stored.for_threads().counted)

    @functools.cached_property
    def _rule(self) -> RunRule:
        return RunRule.of(self._reference, self.options)

    @property
    def block_size(self) -> int:
        """The number of bytes of input that this judge is best given at once."""
        is_direct = self._reference.is_direct(self._rule.needs_counts)
        return BLOCK_SIZE if is_direct else LARGE_BLOCK_SIZE

    def __call__(self, records: Records, space: Workspace) -> Verdicts:
        sparse = not self.options.min_share
        each = self.stored.tokenizer.of_records(records, space, sparse=sparse)
        matches, empty, apart = map(np.concatenate, zip(*self._judged(each, space), strict=True))
        return Verdicts(matches.astype(np.uint64), empty, kept_apart=int(np.count_nonzero(apart)))

    def _judged(
        self, each: Iterator[RecordTokens], space: Workspace
    ) -> Iterator[tuple[Flags, Flags, Flags]]:
        """Yield three flags for each record, a batch at a time: whether it matches, whether it has
        no tokens, and whether it lost tokens to a boundary."""
        rule, reach = self._rule, self.stored.tokenizer.reach
        hits_of = functools.partial(rule.hits_of, self._reference, space=space)
        parts, parts_apart = list[PartRuns](), np.zeros(1, np.bool_)
        for records in each:
            tokens = records.edges[1:] - records.edges[:-1]
            apart = (
                np.zeros(tokens.size, np.bool_)
                if records.kept_apart is None
                else records.kept_apart > 0
            )
            if records.part:
                parts.append(PartRuns.of(records, hits_of(records.hashes), rule))
                parts_apart = parts_apart | apart
                if records.part.is_last:
                    is_empty = np.array([not any(part.tokens for part in parts)])
                    yield judge_parts(parts, reach, rule).match, is_empty, parts_apart
                    parts, parts_apart = [], np.zeros(1, np.bool_)
            elif rule.options.min_share:
                runs = Runs.of(records, hits_of(records.hashes), rule)
                judged = Judged.of(runs, tokens, np.diff(records.units), reach, rule)
                yield judged.match, tokens == 0, apart
            else:
                yield have_runs(records, rule, hits_of, space), tokens == 0, apart
