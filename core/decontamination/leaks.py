"""Turning a judge's findings into the rows of `matches.parquet`, and counting them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.decontamination.items import BenchmarkItems
from sketchbound.decontamination.shown_matches import rows_to_show
from sketchbound.files.inputs import InputFile
from sketchbound.formats.base import Reading
from sketchbound.formats.recognition import FORMATS
from sketchbound.kernels.arrays import Ints, Strings

MATCHES = pa.schema(
    dict.fromkeys(("file", "record", "benchmark", "item"), pa.string())
    | {"share": pa.float64(), "start": pa.int64(), "end": pa.int64()}
    | {"field": pa.string(), "text": pa.int64(), "with_answer": pa.bool_(), "row": pa.int64()}
)


@dataclass(frozen=True)
class ItemNames:
    """The names of the benchmarks and items, which findings know only by number."""

    benchmarks: Strings
    items: Strings
    edges: Ints

    @classmethod
    def of(cls, items: BenchmarkItems) -> "ItemNames":
        names = pa.array([benchmark.name for benchmark in items.benchmarks], pa.string())
        return cls(names, items.texts["item"].combine_chunks(), items.edges)

    def matches(self, findings: pa.Table) -> pa.Table:
        """Return the rows of `matches.parquet`, given findings that have been through
        `with_file`."""
        benchmarks, items = findings["benchmark"].to_numpy(), findings["item"].to_numpy()
        columns = dict(zip(findings.column_names, findings.columns, strict=True))
        columns |= {"benchmark": self.benchmarks.take(benchmarks), "item": self.items.take(items)}
        columns["row"] = items - self.edges[benchmarks] + 1
        return pa.table([columns[name] for name in MATCHES.names], schema=MATCHES)


def with_file(findings: pa.Table, file: InputFile | None, is_whole: bool = False) -> pa.Table:
    """Add the name of their `file` to some findings, and replace the number in `field` by the
    column's name. With `is_whole`, the record is the whole file, and takes the file's name."""
    names = pa.repeat(pa.scalar(file and file.source.name, pa.string()), len(findings))
    findings = findings.append_column("file", names)
    if is_whole:
        findings = findings.set_column(findings.column_names.index("record"), "record", names)
    if "field" not in findings.column_names:
        return findings
    fields = pa.array((file and file.columns) or [None], pa.string()).take(findings["field"])
    return findings.set_column(findings.column_names.index("field"), "field", fields)


@dataclass
class Leaks:
    """The counts of some findings, and the few of them that the report may show."""

    by_item: Ints
    """How many documents hold each item."""
    by_benchmark: Ints
    """How many documents hold any item of each benchmark."""
    shown: pa.Table | None = None

    @classmethod
    def none(cls, names: ItemNames) -> "Leaks":
        return cls(np.zeros(len(names.items), np.int64), np.zeros(len(names.benchmarks), np.int64))

    def watch(
        self, each: Iterable[tuple[InputFile, pa.Table]], reading: Reading
    ) -> Iterator[pa.Table]:
        """Count each file's findings, and yield them as `with_file` returns them."""
        for file, rows in each:
            findings = with_file(rows, file, FORMATS[file.format].is_one_record(file, reading))
            np.add.at(self.by_item, findings["item"].to_numpy(), 1)
            benchmarks = findings["benchmark"].filter(findings["is_first"])
            np.add.at(self.by_benchmark, benchmarks.to_numpy(), 1)
            if "excerpt" in findings.column_names:
                self._consider(findings.filter(findings["excerpt"].is_valid()))
            yield findings

    def absorb(self, later: "Leaks") -> None:
        self.by_item += later.by_item
        self.by_benchmark += later.by_benchmark
        if later.shown:
            self._consider(later.shown)

    def _consider(self, findings: pa.Table) -> None:
        """Choose the matches to show afresh, among those chosen so far and these."""
        both = pa.concat_tables([self.shown, findings]) if self.shown else findings
        self.shown = both.take(rows_to_show(both))
