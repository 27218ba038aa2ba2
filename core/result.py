"""A stored result, as a Python program sees it."""

import copy
import functools
import numbers
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, Self, Unpack

import pyarrow as pa

from sketchbound.answers.cautions import WarnOnce
from sketchbound.display.text import printable
from sketchbound.errors import InputError, warn
from sketchbound.settings.keywords import IntervalSettings, PathLike, apply, checked, name_of
from sketchbound.settings.options import IntervalOptions, MatchOptions, described
from sketchbound.store.reader import ResultFiles, open_stored


class Result:
    """A result that `build` wrote. Get one from `sketchbound.open`.

    Interval options (`alpha`, `guarantee`, `method`, `bins`, `bin_rule`, `batch`, `exact`) default
    to those of the build.
    """

    def __init__(self, location: PathLike, *, table_memory: int | str | None = None) -> None:
        self._stored, self._is_checked = open_stored(location, table_memory), False
        manifest = self._stored.manifest
        is_normalised = not (manifest.options.tokens.k or manifest.options.tokens.verbatim)
        if is_normalised and manifest.hash.unicode != unicodedata.unidata_version:
            warn(
                f"the corpus was normalised by Unicode {manifest.hash.unicode} and queries are by "
                f"{unicodedata.unidata_version}: characters added in between differ"
            )

    @classmethod
    def _written(cls, stored: ResultFiles) -> Self:
        """Open files that were just written, without checking them, and give their warnings."""
        result = cls.__new__(cls)
        result._stored, result._is_checked = stored, True
        for message in result.info()["warnings"]:
            warn(message)
        return result

    def __repr__(self) -> str:
        return f"sketchbound.open({str(self._stored.root)!r})"

    def _options(self, given: IntervalSettings) -> IntervalOptions:
        return apply(self._stored.manifest.options.intervals, checked(given, IntervalSettings))

    def query(
        self,
        tokens: Iterable[str] | Any,
        *,
        at_least: int | None = None,
        **options: Unpack[IntervalSettings],
    ) -> pa.Table:
        """Return a row for each of `tokens`, in order: token, estimate, lower, upper, exact.

        A query that cannot be a token gets null bounds, and a warning.

        `at_least` adds two columns. `p_value` tests the hypothesis that the count is below that
        number. `at_least` says whether the token is called that frequent, with a false discovery
        rate of alpha.
        """
        return self._stored.answerer.query(tokens, self._options(options), at_least)

    def query_file(
        self,
        location: PathLike,
        *,
        column: str | None = None,
        encoding: str | None = None,
        at_least: int | None = None,
        **options: Unpack[IntervalSettings],
    ) -> Iterator[pa.Table]:
        """Answer a query file of any size as `query` would, yielding a table at a time."""
        from sketchbound.tokens.query_files import QueryFile

        file = QueryFile(name_of(location), column, encoding)
        chosen, answerer = self._options(options), self._stored.answerer
        with tempfile.TemporaryDirectory(prefix="sketchbound-") as spool:
            queries = file.tables(answerer.tokenizer, spool, warn)
            yield from answerer.stream(queries, chosen, at_least, spool)

    def scan(
        self,
        texts: Iterable[str] | Any,
        *,
        alpha: float | None = None,
        false_rate: float | None = None,
    ) -> pa.Table:
        """Return a row for each read or document in `texts`.

        A row says how many of the text's tokens are present, their median count, and whether the
        text matches. All of a row's bounds hold together with probability 1 - alpha.

        Each kind of warning is given once, however many batches this result scans.
        """
        from sketchbound.matching.scanner import ScanOptions, scan_texts

        level = self._options({} if alpha is None else {"alpha": alpha}).alpha
        match = MatchOptions() if false_rate is None else MatchOptions(false_rate)
        return scan_texts(self._stored.answerer, texts, ScanOptions(level, match), self._warn_once)

    @functools.cached_property
    def _warn_once(self) -> WarnOnce:
        return WarnOnce()

    def info(self) -> dict[str, Any]:
        """Return what `sketchbound info --json` prints, as a dictionary."""
        if not self._is_checked:
            self._stored.verify()
            self._is_checked = True
        return copy.deepcopy(self._overview)

    @functools.cached_property
    def _overview(self) -> dict[str, Any]:
        from sketchbound.analysis.overview import overview

        return overview(self._stored)

    def summary(self) -> str:
        """Return what `sketchbound info` prints, without the warnings. Its wording may change."""
        from sketchbound.analysis.overview import summary_lines

        info = self.info()
        lines = [f"{label:<10}{printable(text)}" for label, text in summary_lines(info)]
        return "\n".join([*lines, info["promise"]])

    def inputs(self) -> pa.Table:
        """Return a row for each file of the corpus: name, format.

        The metadata's `has_reads` is "true" if any file is in a format that only reads have.
        """
        from sketchbound.formats.recognition import FORMATS

        files = self._stored.inputs
        has_reads = any(FORMATS[file.format].holds_only_reads for file in files)
        schema = pa.schema({"name": pa.string(), "format": pa.string()})
        rows = [{"name": file.name, "format": file.format} for file in files]
        return pa.Table.from_pylist(
            rows, schema.with_metadata({"has_reads": str(has_reads).lower()})
        )

    def report(self, output: PathLike) -> None:
        """Write the report as one HTML page, and its numbers as Parquet in a folder beside it.

        The folder for report.html is report_data.
        """
        from sketchbound.report.report_files import save_report

        save_report(self._stored, name_of(output))

    def top(self, count: int = 50, *, alpha: float = 0.05) -> pa.Table:
        """Return the `count` most frequent tokens, with exact counts.

        With probability 1 - alpha, the list has every token whose count is at least
        `complete_from`, which is in the table's metadata.
        """
        from sketchbound.analysis.top import top

        return top(self._stored.counted, count, IntervalOptions(alpha).alpha)

    def spectrum(self, *, alpha: float = 0.05) -> pa.Table:
        """Return how many distinct tokens have each count, with bounds.

        The table's metadata has the total of distinct tokens, and under `statement` the same in
        words.
        """
        from sketchbound.analysis.spectrum import describe_distinct, spectrum

        table = spectrum(self._stored.counted, IntervalOptions(alpha).alpha)
        statement = {"statement": describe_distinct(table)}
        return table.replace_schema_metadata(table.schema.metadata | statement)

    def histo(self, output: PathLike | None = None, *, alpha: float = 0.05) -> str:
        """Return the spectrum in the two columns of `jellyfish histo`.

        If `output` is given, the text is written to that file too.
        """
        from sketchbound.analysis.spectrum import sampling_warnings
        from sketchbound.store.export import check_output, replacing

        check_output(name := None if output is None else name_of(output))
        table = self.spectrum(alpha=alpha)
        for message in sampling_warnings(table):
            warn(message)
        rows = (row for row in table.to_pylist() if row["distinct"])
        text = "".join(f"{row['count']} {row['distinct']}\n" for row in rows)
        if name is not None:
            with replacing(name) as stream:
                stream.write(text.encode())
        return text

    def memory_for(self, length: float, **options: Unpack[IntervalSettings]) -> int:
        """Estimate the `memory`, in bytes, with which a build's intervals for distinct tokens would
        have a mean length of `length`."""
        from sketchbound.analysis.memory_needed import memory_for

        if not isinstance(length, numbers.Real) or not 1 <= length < float("inf"):
            raise InputError(
                "--length must be at least 1, the length of an exact answer, "
                f"not {described(length)}"
            )
        sketch = self._stored.manifest.options.sketch
        return memory_for(self._stored.counted, sketch, self._options(options), length)
