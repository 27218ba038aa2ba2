"""Whether each record matches, and no more: what `filter` needs."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.answers.counted import CountedCorpus
from sketchbound.files.inputs import Piece, Tally
from sketchbound.files.streams import fetched_ahead
from sketchbound.kernels.arrays import Flags, Hashes, Strings, Workspace
from sketchbound.kernels.strings import no_strings
from sketchbound.matching.cautions import Shapes
from sketchbound.matching.counts import Reference
from sketchbound.matching.long_records import PartRuns, judge_parts
from sketchbound.matching.runs import Judged, RunRule, Runs
from sketchbound.matching.searching import have_runs
from sketchbound.settings.options import MatchOptions
from sketchbound.tokens.records import RecordTokens, gathered
from sketchbound.tokens.tokenizer import Tokenizer


@dataclass(frozen=True)
class Verdicts:
    """On one piece's records, in order."""

    matches: Flags
    names: Strings | None
    shapes: Shapes


class Matcher:
    """For one thread."""

    def __init__(self, counted: CountedCorpus, tokenizer: Tokenizer, options: MatchOptions) -> None:
        self._reference, self._tokenizer = Reference.of(counted), tokenizer
        self._rule, self._space = RunRule.of(self._reference, options), Workspace()
        self._one_in = None if options.min_share else int(self._rule.needed(np.array([100]))[0])

    def verdicts(
        self,
        pieces: Sequence[Piece],
        per: str,
        tally: Tally,
        report: Callable[[], None],
        with_names: bool,
    ) -> list[Verdicts]:
        shapes, names = [Shapes() for _ in pieces], [[no_strings()] for _ in pieces]

        def read() -> Iterator[RecordTokens]:
            for at, piece in enumerate(fetched_ahead(pieces)):
                each = self._tokenizer.records(
                    piece, tally, self._space, per, with_names, one_in=self._one_in
                )
                for records in shapes[at].watch(each):
                    if with_names and (records.part is None or records.part.is_last):
                        names[at].append(pa.concat_arrays([records.names_or_nulls()]))
                    report()
                    yield records

        matches = np.concatenate([np.zeros(0, np.bool_), *self._matches(gathered(read()))])
        ends = list(itertools.accumulate(each.records for each in shapes))
        return [
            Verdicts(own, pa.concat_arrays(named) if with_names else None, shape)
            for own, named, shape in zip(np.split(matches, ends[:-1]), names, shapes, strict=True)
        ]

    def _hits(self, hashes: Hashes) -> Flags:
        return self._rule.hits_of(self._reference, hashes, self._space)

    def _matches(self, each: Iterator[RecordTokens]) -> Iterator[Flags]:
        rule, reach, parts = self._rule, self._tokenizer.reach, list[PartRuns]()
        for records in each:
            if records.part:
                parts.append(PartRuns.of(records, self._hits(records.hashes), rule))
                if records.part.is_last:
                    yield judge_parts(parts, reach, rule).match
                    parts = []
            elif rule.options.min_share:
                runs = Runs.of(records, self._hits(records.hashes), rule)
                sizes = np.diff(records.edges), np.diff(records.units)
                yield Judged.of(runs, *sizes, reach, rule).match
            else:
                yield have_runs(records, rule, self._hits, self._space)
