"""Turning the tokens of records into the rows of `scan`."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.answers.answerer import Answerer
from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Malformed
from sketchbound.formats.documents import in_chunks
from sketchbound.kernels.arrays import Flags, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.strings import as_strings
from sketchbound.matching import bounds
from sketchbound.matching.cautions import Shapes, check_matchable
from sketchbound.matching.counts import Counts, Reference
from sketchbound.matching.long_records import PartRuns, judge_parts
from sketchbound.matching.runs import Judged, RunRule, Runs
from sketchbound.matching.spans import spans_in_parts, spans_in_records
from sketchbound.settings.options import MatchOptions
from sketchbound.tokens.records import BATCH, RecordTokens, gathered
from sketchbound.tokens.tokenizer import Tokenizer

_PART = BATCH // 2
"""The number of tokens in each part of a record that is too long to bound at once."""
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
    """Whether the rows get a last column, `spans`, which says where the matching runs lie."""

    @property
    def metadata(self) -> dict[str, str]:
        return {"alpha": repr(self.alpha), "false_rate": repr(self.match.false_rate)}


@dataclass
class OpenRecord:
    """The bounds and runs of some consecutive parts of one record, which has no row yet."""

    name: Strings
    file: InputFile | None
    bounds: "list[bounds.PartBounds]" = field(default_factory=list)
    runs: list[PartRuns] = field(default_factory=list)


class Scanner:
    """The maker of the rows of `scan`. Each thread needs its own."""

    def __init__(self, reference: Reference, tokenizer: Tokenizer, options: ScanOptions) -> None:
        self._reference, self._tokenizer, self._with_spans = (
            reference,
            tokenizer,
            options.with_spans,
        )
        self._bounds = bounds.RecordBounds(reference, options.alpha)
        self._rule, self._space = RunRule.of(reference, options.match), Workspace()

    def rows(self, each: Iterable[RecordTokens]) -> Iterator[pa.Table | OpenRecord]:
        """Yield the records' rows in order. For a record of which other workers have pieces, yield
        an `OpenRecord`; `row_of` makes the row once all the pieces are at hand."""
        opened = None
        for records in gathered(each):
            if (part := records.part) is None:
                yield self._of_whole(records)
                continue
            counts = self._reference.look_up(records.hashes, self._space)
            opened = opened or OpenRecord(pa.concat_arrays([records.names_or_nulls()]), part.file)
            share = part.share * _share_of_alpha(len(opened.runs))
            opened.bounds.append(self._bounds.of_part(records.hashes, counts, share))
            opened.runs.append(PartRuns.of(records, self._rule.hits(counts), self._rule))
            if part.is_last:
                yield self.row_of([opened]) if part.share == 1 else opened
                opened = None

    def _of_whole(self, records: RecordTokens) -> pa.Table:
        """Return the rows of a batch of whole records."""
        sizes, hits = np.diff(records.edges), np.empty(records.hashes.size, np.bool_)
        long = np.flatnonzero(sizes > BATCH)
        cuts = np.union1d([0, sizes.size], [*long, *long + 1]).astype(int)
        each = [
            self._bounded(records.hashes, records.edges[first : last + 1], hits)
            for first, last in itertools.pairwise(cuts)
        ]
        runs, units = Runs.of(records, hits, self._rule), np.diff(records.units)
        judged = Judged.of(runs, sizes, units, self._tokenizer.reach, self._rule)
        columns = [pa.concat_arrays(column) for column in zip(*each, strict=True)]
        table = _table(records.names_or_nulls(), columns, judged)
        if not self._with_spans:
            return table
        spans = spans_in_records(judged.matching, records, self._tokenizer)
        return table.append_column("spans", spans)

    def _bounded(self, hashes: Hashes, edges: Ints, hits: Flags) -> list[pa.Array]:
        """Return the bounds of some short records or of one long record, and fill in their `hits`.

        A long record is taken in parts, since bounds need about 100 bytes for each token.
        """

        def look_up(own: slice) -> tuple[Hashes, Counts]:
            counts = self._reference.look_up(hashes[own], self._space)
            hits[own] = self._rule.hits(counts)
            return hashes[own], counts

        start, end = edges[0], edges[-1]
        if edges[1] - start <= BATCH:
            return self._bounds.of_records(*look_up(slice(start, end)), edges - start)
        parts = [
            self._bounds.of_part(*look_up(slice(at, min(at + _PART, end))), _share_of_alpha(number))
            for number, at in enumerate(range(start, end, _PART))
        ]
        return self._bounds.of_parts(parts)

    def row_of(self, pieces: Sequence[OpenRecord]) -> pa.Table:
        """Return the row of one record, given all its pieces in order."""
        runs = [part for piece in pieces for part in piece.runs]
        judged = judge_parts(runs, self._tokenizer.reach, self._rule)
        columns = self._bounds.of_parts([part for piece in pieces for part in piece.bounds])
        table = _table(pieces[0].name, columns, judged)
        if not self._with_spans:
            return table
        return table.append_column(
            "spans", spans_in_parts(judged.matching, pieces[0].file, self._tokenizer)
        )


def _share_of_alpha(part: int) -> float:
    """Return the share of alpha for a record's part, numbered from 0. However many parts there are,
    their shares add up to less than 1."""
    return 1 / ((part + 1) * (part + 2))


def _table(names: Strings, columns: list[pa.Array], judged: Judged) -> pa.Table:
    """Join the columns of the bounds and of the runs into rows.

    The tokens of a matching run count as present, even where chance could explain as many scattered
    hits.
    """
    named = dict(zip(bounds.COLUMNS, columns, strict=True))
    in_runs = np.bincount(judged.matching.records, judged.matching.sizes, len(names))
    present = np.maximum(named["present"].to_numpy(), in_runs.astype(np.int64))
    named["present"] = pa.array(np.minimum(present, named["present_upper"].to_numpy()))
    of_runs = (judged.longest_run, judged.p_value, judged.match, judged.covered)
    return pa.table([names.cast(pa.string()), *named.values(), *of_runs], schema=SCHEMA)


def scan_texts(
    answerer: Answerer, texts: Any, options: ScanOptions, warn: Callable[[str], None]
) -> pa.Table:
    """Return a row for each text, which is named by its number from 1."""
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
