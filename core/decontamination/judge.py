"""The judge of `decontaminate`: which items each record holds."""

import functools
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.decontamination.held_items import Matches, Search
from sketchbound.decontamination.index import ItemIndex, word_tokenizer
from sketchbound.decontamination.shown_matches import rows_to_show
from sketchbound.decontamination.spans import MatchSpans
from sketchbound.formats.base import Documents, Records, RunningText
from sketchbound.kernels.arrays import Ints, Workspace
from sketchbound.records.verdicts import Verdicts
from sketchbound.settings.options import BenchmarkOptions
from sketchbound.tokens.records import Texts
from sketchbound.tokens.tokenizer import Tokenizer


@dataclass(frozen=True)
class ItemFinder:
    """A `Judge` whose findings have a row for each record and item that it holds.

    The `benchmark` and the `item` are numbers, and `is_first` marks a record's first item of each
    benchmark. With `finds_spans`, rows also say where the passage is.
    """

    index: ItemIndex
    edges: Ints
    """The number of each benchmark's first item, and then the number of all items."""
    options: BenchmarkOptions
    finds_spans: bool = True
    takes_excerpts: bool = False
    """Whether the rows that the report may show get an `excerpt` of their record."""

    @functools.cached_property
    def _tokenizer(self) -> Tokenizer:
        return word_tokenizer(self.options.split)

    @functools.cached_property
    def _longest(self) -> int:
        """The number of words in the longest question or answer."""
        return int(np.diff(self.index.fields.starts).max())

    def __call__(self, records: Records, space: Workspace) -> Verdicts:
        search, texts = Search(self.index, self.options, self._longest), None
        too_short = np.ones(len(records), np.bool_)
        for tokens in self._tokenizer.of_records(records, space, with_texts=self.finds_spans):
            search.add(tokens, space)
            too_short &= np.diff(tokens.edges) == 0
            texts = tokens.texts
        matches, marks = search.matches(), np.zeros(len(records), np.uint64)
        marks[matches.records] = 1
        findings = self._findings(matches, records, texts) if matches.records.size else None
        return Verdicts(marks, too_short, findings)

    def _findings(self, matches: Matches, records: Records, texts: Texts | None) -> pa.Table:
        benchmarks = self.edges.searchsorted(matches.items, "right") - 1
        is_first = np.diff(matches.records * self.edges.size + benchmarks, prepend=-1) != 0
        numbers = {"record": matches.records, "benchmark": benchmarks, "item": matches.items}
        flags = {"with_answer": matches.has_answers, "is_first": is_first}
        table = pa.table({**numbers, "share": matches.shares, **flags})
        if not self.finds_spans:
            return table
        spans = self._spans(matches, records, texts)
        named = {"start": spans.starts, "end": spans.ends, "field": spans.fields}
        for name, values in {**named, "text": spans.texts}.items():
            table = table.append_column(name, [values])
        if self.takes_excerpts:
            return table.append_column("excerpt", spans.excerpts(rows_to_show(table)))
        return table

    def _spans(self, matches: Matches, records: Records, texts: Texts | None) -> MatchSpans:
        content = records.content
        if isinstance(content, RunningText):
            return MatchSpans.in_file(matches, content.piece.file, self._tokenizer)
        assert isinstance(content, Documents) and texts is not None
        firsts = np.arange(len(content)) if content.starts is None else content.starts
        edges = np.append(firsts, len(content.texts))
        return MatchSpans.in_texts(matches, texts, edges, self._tokenizer)
