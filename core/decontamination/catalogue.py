"""The benchmarks' items together with their index, and what a user is told of them."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.decontamination.index import (
    GRAM,
    TEMPLATE_FIELDS,
    ItemIndex,
    build_index,
    word_tokenizer,
)
from sketchbound.decontamination.items import BenchmarkItems
from sketchbound.decontamination.judge import ItemFinder
from sketchbound.decontamination.leaks import ItemNames, Leaks
from sketchbound.display.text import some_of
from sketchbound.kernels.arrays import Array, Flags
from sketchbound.settings.options import BenchmarkOptions

_MANY_TOO_SHORT = 0.25
_QUESTIONS_LOOKED_AT = 1000


@dataclasses.dataclass(frozen=True)
class Catalogue:
    """Some items, and the options by which they are looked for."""

    items: BenchmarkItems
    options: BenchmarkOptions

    @functools.cached_property
    def index(self) -> ItemIndex:
        return build_index(self.items, word_tokenizer(self.options.split))

    @functools.cached_property
    def names(self) -> ItemNames:
        return ItemNames.of(self.items)

    @functools.cached_property
    def too_short(self) -> Flags:
        """Whether each item is so short that not even a copy of it would match."""
        return self.index.too_short(self.options.min_words)

    @functools.cached_property
    def needs_answer(self) -> Flags:
        """Whether each item's question is so short that it matches only with its answer."""
        words = self.index.fields.indexed_words[self.index.questions]
        needs: Flags = (words < self.options.min_words) & ~self.too_short
        return needs

    @property
    def fingerprint(self) -> int:
        """A number that changes with the items' words."""
        return int(self.index.grams.hashes.sum())

    @property
    def rule(self) -> str:
        """The rule for when a document holds an item, in words for the user."""
        unit = "characters" if self.options.split == "characters" else "words"
        return (
            f"A document holds an item if, within twice the question's length, shared {GRAM}-grams "
            f"cover {self.options.min_share * 100:g}% of the question's own {unit}, and "
            f"{self.options.min_words} {unit} or more in all. A shorter question counts "
            f"together with its answer. Own {unit} are those under no {GRAM}-gram that "
            f"{TEMPLATE_FIELDS} or more different questions or answers share."
        )

    def finder(self, finds_spans: bool, takes_excerpts: bool = False) -> ItemFinder:
        return ItemFinder(self.index, self.items.edges, self.options, finds_spans, takes_excerpts)

    def warnings(self) -> Iterator[str]:
        """Yield the readers' warnings, and a warning where many items cannot be found."""
        yield from self.items.notes
        questions, tokenizer = self.items.texts["question"], word_tokenizer(self.options.split)
        hidden = []
        for first, one in zip(self.items.edges.tolist(), self.descriptions(), strict=False):
            if tokenizer.warnings(questions.slice(first, min(one["items"], _QUESTIONS_LOOKED_AT))):
                yield (
                    f"{one['name']} has questions in a script that is written without spaces, so "
                    "whole phrases are taken for words; use --split characters --min-words 30"
                )
            if one["too_short"] > _MANY_TOO_SHORT * one["items"]:
                hidden.append(f"{one['too_short']:,} of {one['items']:,} in {one['name']}")
        if hidden:
            yield (
                f"many items are too short to find: {some_of(hidden)}. They have under "
                f"{self.options.min_words} words that few other items share; check the columns "
                "that were taken, or see --question-column and --min-words"
            )

    def descriptions(self, leaks: Leaks | None = None) -> list[dict[str, Any]]:
        """Return the list `benchmarks` of `summary.json`."""
        counts = {"too_short": self._by_benchmark(self.too_short)}
        counts["needs_answer"] = self._by_benchmark(self.needs_answer)
        if leaks:
            counts["items_found"] = self._by_benchmark(leaks.by_item > 0)
            counts["documents"] = leaks.by_benchmark.tolist()
        return [
            dataclasses.asdict(benchmark) | {name: values[at] for name, values in counts.items()}
            for at, benchmark in enumerate(self.items.benchmarks)
        ]

    def _by_benchmark(self, values: Array) -> list[int]:
        """Return each benchmark's sum of the `values`, of which each item has one."""
        sums: list[int] = np.add.reduceat(values, self.items.edges[:-1], dtype=np.int64).tolist()
        return sums

    def table(self, leaks: Leaks | None = None) -> pa.Table:
        """Return the rows of `items.parquet`."""
        edges, numbers = self.items.edges, np.arange(len(self.items))
        benchmarks = edges.searchsorted(numbers, "right") - 1
        columns = {
            "benchmark": self.names.benchmarks.take(benchmarks),
            "item": self.names.items.cast(pa.string()),
            **({"documents": leaks.by_item} if leaks else {}),
            "too_short": self.too_short,
            "needs_answer": self.needs_answer,
            "row": numbers - edges[benchmarks] + 1,
            "own_words": self.index.fields.own_words[self.index.questions],
            "question": self.items.texts["question"],
        }
        return pa.table(columns)
