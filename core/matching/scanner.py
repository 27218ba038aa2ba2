"""From records' tokens to the rows of `scan`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.answers.answerer import Answerer
from sketchbound.errors import InputError, warn
from sketchbound.files.inputs import InputFile, Malformed
from sketchbound.formats.documents import in_chunks
from sketchbound.kernels.arrays import Strings, Workspace
from sketchbound.kernels.strings import as_strings
from sketchbound.matching import bounds
from sketchbound.matching.cautions import Shapes, check_matchable
from sketchbound.matching.counts import Reference
from sketchbound.matching.long_records import PartRuns, judge_parts
from sketchbound.matching.runs import Judged, RunRule, Runs
from sketchbound.matching.spans import spans_in_parts, spans_in_records
from sketchbound.settings.options import MatchOptions
from sketchbound.tokens.records import RecordTokens, gathered
from sketchbound.tokens.tokenizer import Tokenizer

SCHEMA = pa.schema(
    {"record": pa.string()}
    | dict.fromkeys((*bounds.COLUMNS, "longest_run"), pa.int64())
    | {"p_value": pa.float64(), "match": pa.bool_(), "covered": pa.float64()}
)


@dataclass(frozen=True)
class ScanOptions:
    alpha: float
    match: MatchOptions
    with_spans: bool = False
    """If so, rows have a last column `spans`."""

    @property
    def metadata(self) -> dict[str, str]:
        return {"alpha": repr(self.alpha), "false_rate": repr(self.match.false_rate)}


@dataclass
class OpenRecord:
    """Some consecutive parts of one."""

    name: Strings
    file: InputFile | None
    bounds: "list[bounds.PartBounds]" = field(default_factory=list)
    runs: list[PartRuns] = field(default_factory=list)


class Scanner:
    """For one thread."""

    def __init__(self, reference: Reference, tokenizer: Tokenizer, options: ScanOptions) -> None:
        self._reference, self._tokenizer, self._with_spans = (
            reference,
            tokenizer,
            options.with_spans,
        )
        self._bounds = bounds.RecordBounds(reference, options.alpha)
        self._rule, self._space = RunRule.of(reference, options.match), Workspace()

    def rows(self, each: Iterable[RecordTokens]) -> Iterator[pa.Table | OpenRecord]:
        """In order. A piece of a record that other workers share is left open, for `row_of`."""
        opened = None
        for records in gathered(each):
            counts = self._reference.look_up(records.hashes, self._space)
            hits, part = self._rule.hits(counts), records.part
            if part is None:
                runs, sizes = Runs.of(records, hits, self._rule), np.diff(records.edges)
                judged = Judged.of(
                    runs, sizes, np.diff(records.units), self._tokenizer.reach, self._rule
                )
                columns = self._bounds.of_records(records.hashes, counts, records.edges)
                table = _table(records.names_or_nulls(), columns, judged)
                if self._with_spans:
                    spans = spans_in_records(judged.matching, records, self._tokenizer)
                    table = table.append_column("spans", spans)
                yield table
                continue
            opened = opened or OpenRecord(pa.concat_arrays([records.names_or_nulls()]), part.file)
            number = len(opened.runs) + 1  # these shares of alpha add up to less than the piece's
            share = part.share / (number * (number + 1))
            opened.bounds.append(self._bounds.of_part(records.hashes, counts, share))
            opened.runs.append(PartRuns.of(records, hits, self._rule))
            if part.is_last:
                yield self.row_of([opened]) if part.share == 1 else opened
                opened = None

    def row_of(self, pieces: Sequence[OpenRecord]) -> pa.Table:
        runs = [part for piece in pieces for part in piece.runs]
        judged = judge_parts(runs, self._tokenizer.reach, self._rule)
        columns = self._bounds.of_parts([part for piece in pieces for part in piece.bounds])
        table = _table(pieces[0].name, columns, judged)
        if not self._with_spans:
            return table
        return table.append_column(
            "spans", spans_in_parts(judged.matching, pieces[0].file, self._tokenizer)
        )


def _table(names: Strings, columns: list[pa.Array], judged: Judged) -> pa.Table:
    of_runs = (judged.longest_run, judged.p_value, judged.match, judged.covered)
    return pa.table([names.cast(pa.string()), *columns, *of_runs], schema=SCHEMA)


def scan_texts(answerer: Answerer, texts: Any, options: ScanOptions) -> pa.Table:
    """Each is named by its number, from 1."""
    strings, space, shapes = as_strings(texts).fill_null(""), Workspace(), Shapes()
    notes, tokenizer = check_matchable(answerer.counted, options.match), answerer.tokenizer
    each = (tokenizer.of_texts(some, space) for some in in_chunks(strings))
    scanner = Scanner(Reference.of(answerer.counted), tokenizer, options)
    try:
        table = pa.concat_tables([SCHEMA.empty_table(), *scanner.rows(shapes.watch(each))])
    except Malformed as error:
        raise InputError(f"in a text, {error}") from None
    for message in (*notes, *shapes.warnings(tokenizer)):
        warn(message)
    numbers = pa.array(np.arange(1, len(table) + 1)).cast(pa.string())
    return table.set_column(0, "record", numbers).replace_schema_metadata(options.metadata)
