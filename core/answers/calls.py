"""Calling the queries that reach a count. Every call waits for the p-values of all the others."""

import functools
from collections import Counter

import numpy as np
import pyarrow as pa

from sketchbound.answers.counted import CountedCorpus
from sketchbound.conformal.presence import discovery_threshold
from sketchbound.kernels import compute as pc
from sketchbound.settings.options import IntervalOptions, check_range


class Calls:
    def __init__(self, counted: CountedCorpus, options: IntervalOptions, least: int) -> None:
        check_range("--at-least", least, 1, 1 << 50)
        self.least = least
        self._facts, self._alpha = counted.facts, options.alpha
        self._all_exact = counted.complete and options.exact
        self._p_values: Counter[float] = Counter()
        self._hopeful: Counter[float] = Counter()  # of the inexact rows that may reach the count

    def add(self, table: pa.Table) -> None:
        hopeful = pc.and_(pc.invert(table["exact"]), pc.greater_equal(table["upper"], self.least))
        for seen, rows in ((self._p_values, table), (self._hopeful, table.filter(hopeful))):
            values, times = np.unique(rows["p_value"].drop_null().to_numpy(), return_counts=True)
            seen.update(dict(zip(values.tolist(), times.tolist(), strict=True)))

    @functools.cached_property
    def _threshold(self) -> float:
        return discovery_threshold(self._p_values, self._alpha)

    def called(self, table: pa.Table) -> pa.Table:
        """Once all tables are added."""
        calls = pc.less_equal(table["p_value"], self._threshold).fill_null(False)
        table = table.add_column(table.column_names.index("p_value") + 1, "at_least", calls)
        return table.replace_schema_metadata({**table.schema.metadata, "at_least": str(self.least)})

    def warnings(self) -> list[str]:
        floor, least = self._facts.floor, self.least
        if floor > least and not self._all_exact:
            return [
                f"counts below {floor:,} were dropped, so few tokens with {least:,} to "
                f"{floor - 1:,} can be called; build with --min-count {least} and a larger -M"
            ]
        hopeful = self._hopeful.total()
        called = sum(times for each, times in self._hopeful.items() if each <= self._threshold)
        if 2 * called >= hopeful:
            return []
        # At this rate, a single hit is called whatever the other queries are.
        rate = max(1e-7, self._alpha / self._p_values.total() / 1.5)
        remedy = f"--error-rate {rate:.1g}"
        return [
            f"the sketch is too coarse to call {hopeful - called:,} of the {hopeful:,} queries "
            f"that may reach {least:,}, since collisions could explain them; ask fewer at once, "
            f"or build with {'' if self._facts.collisions else '--sketch packed '}{remedy}"
        ]
