"""A counted corpus: the sketch and the exact counts, and the answers that they give together."""

import functools
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sketchbound.arrays import Array, Flags, Ints
from sketchbound.batch import Batch
from sketchbound.conformal.evidence import Bounds, Evidence, Readings, SketchFacts
from sketchbound.conformal.rule import Rule
from sketchbound.counting.design import Design, Tracked
from sketchbound.counting.reading import total
from sketchbound.counting.warmup import Role
from sketchbound.hashindex import HashIndex
from sketchbound.sketches.base import CounterSketch, Sketch


class Table(Protocol):
    """A filled sketch."""

    def facts(self, sketched: int) -> SketchFacts: ...

    def read(self, batch: Batch) -> Readings: ...


class CounterTable:
    """One of our sketches with its counters. A stripe is loaded when it is first needed."""

    def __init__(self, sketch: Sketch, wide: bool, load: Callable[[int], Array]) -> None:
        self.sketch = sketch
        self._load = load
        self._shape, self._type = (sketch.layout.depth, sketch.layout.width), "i8" if wide else "i4"
        self._missing = set(range(sketch.layout.stripes))
        self._lock = threading.Lock()

    @functools.cached_property
    def _counters(self) -> Array:
        return np.zeros(self._shape, self._type)

    def counters(self, stripes: Iterable[int] | None = None) -> Array:
        """The whole table, with at least `stripes` filled in."""
        with self._lock:
            counters = self._counters
            wanted = self._missing if stripes is None else self._missing.intersection(stripes)

            def fill(stripe: int) -> None:
                counters[:, self.sketch.layout.columns_of(stripe)] = self._load(stripe)

            if wanted:
                with ThreadPoolExecutor(4) as pool:
                    list(pool.map(fill, sorted(wanted)))
                self._missing = self._missing - wanted
            return counters

    def facts(self, sketched: int) -> SketchFacts:
        sketch = self.sketch
        return SketchFacts(
            name=sketch.name,
            never_underestimates=sketch.never_underestimates,
            linear=sketch.linear,
            depth=sketch.layout.depth,
            width=sketch.layout.width,
            sketched=sketched,
            table=self.counters if isinstance(sketch, CounterSketch) else None,
        )

    def read(self, batch: Batch) -> Readings:
        sketch = self.sketch
        places = sketch.places(batch)
        needed = np.bincount(sketch.layout.stripes_at(places)) if self._missing else np.zeros(0)
        counters = self.counters(np.flatnonzero(needed).tolist())
        values = sketch.values(counters, 0, places)
        if not isinstance(sketch, CounterSketch):
            return Readings(values)
        return Readings(values, lambda: sketch.token_counters(counters, 0, places))


@dataclass(frozen=True)
class Answers(Bounds):
    exact: Flags


@dataclass(frozen=True)
class Summary:
    table: Table
    tracked: Tracked
    counts: Ints
    """Of the tracked tokens, in the whole corpus."""
    values: Ints
    probe_values: Ints
    tokens: int
    vocabulary_fraction: float
    seed: int

    @classmethod
    def of(cls, design: Design, counts: Ints, values: Ints, table: Table) -> "Summary":
        """`values` are the sketch's at `design.places`."""
        return cls(
            table,
            design.tracked,
            counts,
            values[: counts.size],
            values[counts.size :],
            total(design.records.values()).tokens,
            design.vocabulary_fraction,
            design.seed,
        )

    @property
    def complete(self) -> bool:
        """Whether every distinct token is tracked, so that any other is known to be absent."""
        return self.vocabulary_fraction == 1

    @property
    def distinct(self) -> int | None:
        """The estimated number of distinct tokens; None without a vocabulary sample."""
        sampled = int(self.tracked.in_vocabulary.sum())
        return round(sampled / self.vocabulary_fraction) if sampled else None

    @functools.cached_property
    def index(self) -> HashIndex:
        return HashIndex(self.tracked.hashes)

    @functools.cached_property
    def warmup_counts(self) -> Ints:
        return self.tracked.warmup_counts

    @functools.cached_property
    def evidence(self) -> Evidence:
        tracked = self.tracked
        return Evidence(
            sketch=self.table.facts(self.tokens - tracked.warmup.size),
            seed=self.seed,
            hashes=tracked.hashes,
            values=self.values,
            counts=self.counts - self.warmup_counts,
            draws=tracked.warmup[tracked.roles == Role.CALIBRATION],
            vocabulary=np.flatnonzero(tracked.in_vocabulary),
            queries=np.flatnonzero(tracked.in_queries),
            probe_values=self.probe_values,
        )

    def readings(self, rows: Ints) -> Readings:
        """Of some tracked tokens. The table is loaded only if their counters are asked for."""

        def counters() -> Ints:
            fetch = self.table.read(self.tracked.batch(rows)).counters
            assert fetch is not None
            return fetch()

        return Readings(self.values[rows], counters)

    def answer(self, batch: Batch, rule: Rule, exact: bool) -> Answers:
        """Intervals for whole-corpus counts. With `exact`, a known count is given as it is."""
        rows = self.index.find(batch.hashes)
        known = np.flatnonzero(rows >= 0)
        if exact and self.complete:
            counts = np.zeros(rows.size, np.int64)
            counts[known] = self.counts[rows[known]]
            return Answers(counts, counts, counts, np.ones(rows.size, np.bool_))
        bounds = rule.apply(self.table.read(batch))
        for column in (bounds.estimate, bounds.lower, bounds.upper):
            if exact:
                column[known] = self.counts[rows[known]]
            else:
                column[known] += self.warmup_counts[rows[known]]
        return Answers(bounds.estimate, bounds.lower, bounds.upper, (rows >= 0) & exact)
