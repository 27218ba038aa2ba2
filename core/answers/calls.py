"""Calling the queries that reach a count. Every call waits for the p-values of all the others.

A token is one hypothesis, however often and in whatever spelling it is asked about.
"""

import functools
import threading
from collections import Counter
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.answers.counted import Answers, CountedCorpus
from sketchbound.conformal.presence import discovery_threshold
from sketchbound.kernels.arrays import Array, Floats, Hashes, Ints
from sketchbound.settings.options import IntervalOptions, check_range

_TOKEN = np.dtype([("hash", np.uint64), ("p_value", np.float64), ("hopeful", np.bool_)])
"""Hopeful ones are not known exactly, and may reach the count."""
_BUCKET_STARTS = np.arange(256, dtype=np.uint64) << np.uint64(56)
_AT_ONCE = 1 << 21


class Calls:
    """The tokens wait in the empty file `held`, as runs in order of hash."""

    def __init__(
        self, counted: CountedCorpus, options: IntervalOptions, least: int, held: IO[bytes]
    ) -> None:
        check_range("--at-least", least, 1, 1 << 50)
        self.least = least
        self._facts, self._alpha = counted.facts, options.alpha
        self._all_exact = counted.complete and options.exact
        self._held, self._size, self._lock = held, 0, threading.Lock()
        self._runs: list[Ints] = []  # the edges of each one's buckets

    def add(self, hashes: Hashes, answers: Answers, p_values: Floats) -> None:
        distinct, rows = np.unique(hashes, return_index=True)
        run = np.empty(rows.size, _TOKEN)
        run["hash"], run["p_value"] = distinct, p_values[rows]
        run["hopeful"] = (~answers.exact & (answers.upper >= self.least))[rows]
        edges = np.append(distinct.searchsorted(_BUCKET_STARTS), rows.size)
        with self._lock:
            self._held.write(run.tobytes())
            self._runs.append(self._size + edges)
            self._size += rows.size

    def _distinct(self) -> Iterator[Array]:
        """Each token once, a few buckets at a time."""
        buckets = _BUCKET_STARTS.size
        step = max(1, buckets * _AT_ONCE // max(1, self._size))
        for first in range(0, buckets, step):
            data = bytearray()
            for edges in self._runs:
                start, end = (edges[[first, min(first + step, buckets)]] * _TOKEN.itemsize).tolist()
                self._held.seek(start)
                data += self._held.read(end - start)
            tokens = np.frombuffer(data, _TOKEN)
            yield tokens[np.unique(tokens["hash"], return_index=True)[1]]

    @functools.cached_property
    def _p_values(self) -> tuple[Counter[float], Counter[float]]:
        """How many tokens have each: of all, and of the hopeful ones."""
        found: tuple[Counter[float], Counter[float]] = Counter(), Counter()
        for tokens in self._distinct():
            for seen, some in zip(found, (tokens, tokens[tokens["hopeful"]]), strict=True):
                values, times = np.unique(some["p_value"], return_counts=True)
                seen.update(dict(zip(values.tolist(), times.tolist(), strict=True)))
        return found

    @functools.cached_property
    def _threshold(self) -> float:
        return discovery_threshold(self._p_values[0], self._alpha)

    def called(self, table: pa.Table) -> pa.Table:
        """Once all tokens are added."""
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
        asked, hopes = self._p_values
        hopeful = hopes.total()
        called = sum(times for each, times in hopes.items() if each <= self._threshold)
        if 2 * called >= hopeful:
            return []
        # At this rate, a single hit is called whatever the other queries are.
        rate = max(1e-7, self._alpha / asked.total() / 1.5)
        remedy = f"--error-rate {rate:.1g}"
        return [
            f"the sketch is too coarse to call {hopeful - called:,} of the {hopeful:,} tokens "
            f"that may reach {least:,}, since collisions could explain them; ask fewer at once, "
            f"or build with {'' if self._facts.collisions else '--sketch packed '}{remedy}"
        ]
