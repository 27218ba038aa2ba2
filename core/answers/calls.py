"""Calls for `--at-least`: which queries reach a count, with the false discovery rate held at alpha.

Benjamini and Hochberg's threshold depends on every p-value, so no call is made until all queries
have been seen. A token is one hypothesis, however often and in whatever spelling it is asked about.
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
"""What is kept of each token. It is hopeful if it is not known exactly, and its upper bound reaches
the count."""
_BUCKET_STARTS = np.arange(256, dtype=np.uint64) << np.uint64(56)
_AT_ONCE = 1 << 21


class Calls:
    """The p-values of one command's queries, and the calls of the tokens that reach `least`.

    The tokens wait in the file `held`, which must be empty at first. Each `add` appends one chunk,
    in order of hash. A bucket is the hashes that share their highest byte, so that a token's
    repeats can be found without holding all the chunks in memory.
    """

    def __init__(
        self, counted: CountedCorpus, options: IntervalOptions, least: int, held: IO[bytes]
    ) -> None:
        check_range("--at-least", least, 1, 1 << 50)
        self.least = least
        self._facts, self._alpha = counted.facts, options.alpha
        self._all_exact = counted.complete and options.exact
        self._held, self._size, self._lock = held, 0, threading.Lock()
        self._chunks: list[Ints] = []  # where each chunk's buckets start in `held`, in tokens

    def add(self, hashes: Hashes, answers: Answers, p_values: Floats) -> None:
        distinct, rows = np.unique(hashes, return_index=True)
        chunk = np.empty(rows.size, _TOKEN)
        chunk["hash"], chunk["p_value"] = distinct, p_values[rows]
        chunk["hopeful"] = (~answers.exact & (answers.upper >= self.least))[rows]
        edges = np.append(distinct.searchsorted(_BUCKET_STARTS), rows.size)
        with self._lock:
            self._held.write(chunk.tobytes())
            self._chunks.append(self._size + edges)
            self._size += rows.size

    def _distinct(self) -> Iterator[Array]:
        """Yield every token once, in arrays of a few buckets at a time."""
        buckets = _BUCKET_STARTS.size
        step = max(1, buckets * _AT_ONCE // max(1, self._size))
        for first in range(0, buckets, step):
            data = bytearray()
            for edges in self._chunks:
                start, end = (edges[[first, min(first + step, buckets)]] * _TOKEN.itemsize).tolist()
                self._held.seek(start)
                data += self._held.read(end - start)
            tokens = np.frombuffer(data, _TOKEN)
            yield tokens[np.unique(tokens["hash"], return_index=True)[1]]

    @functools.cached_property
    def _p_values(self) -> tuple[Counter[float], Counter[float]]:
        """The number of tokens that have each p-value: among all, and among the hopeful ones."""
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
        """Return an interval table with the column `at_least`. All tokens must have been added."""
        calls = pc.less_equal(table["p_value"], self._threshold).fill_null(False)
        table = table.add_column(table.column_names.index("p_value") + 1, "at_least", calls)
        return table.replace_schema_metadata({**table.schema.metadata, "at_least": str(self.least)})

    def warnings(self) -> list[str]:
        """Return a warning if a floor or collisions keep tokens that may reach the count from being
        called."""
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
