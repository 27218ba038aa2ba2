"""Calibrating a sketch of the user's own, in this process."""

import itertools
import threading
from collections.abc import Iterable, Iterator
from typing import Any, Protocol, Unpack

import numpy as np
import pyarrow as pa

from sketchbound.answers.answerer import Answerer
from sketchbound.answers.counted import CountedCorpus
from sketchbound.conformal.evidence import Readings, SketchFacts
from sketchbound.counting.first_pass import FirstPass
from sketchbound.counting.plan import plan_counting, sample_sizes
from sketchbound.counting.samples import EMPTY
from sketchbound.counting.second_pass import SecondPass
from sketchbound.counting.shard_totals import ShardRecord
from sketchbound.errors import InputError, warn
from sketchbound.kernels.arrays import Hashes, Ints, Workspace
from sketchbound.kernels.batch import Batch, Tokens
from sketchbound.kernels.strings import as_strings, check_one_column
from sketchbound.settings.keywords import (
    CalibrateSettings,
    IntervalSettings,
    apply,
    checked,
    string_tokens,
)
from sketchbound.settings.options import IntervalOptions, SketchOptions, TokenOptions, described
from sketchbound.sketches.sketch import Filler, StripePart
from sketchbound.sketches.table import Table
from sketchbound.tokens.kinds import make_tokenizer

_TEXTS_PER_BATCH = 1 << 14


class CustomSketch(Protocol):
    """A sketch of your own: any object with these two methods.

    Tokens reach it as well-mixed 64-bit hashes. If it also has `never_underestimates = True`, no
    interval goes above the sketch's estimate.
    """

    def update(self, hashes: Hashes) -> None:
        """Count one occurrence of each hash."""

    def query(self, hashes: Hashes) -> Any:
        """Return an array with an estimate of each hash's count."""


class _CustomTable(Filler, Table):
    """An adapter through which the second pass fills a custom sketch, and lookups read it."""

    def __init__(self, sketch: CustomSketch) -> None:
        self._sketch, self._lock = sketch, threading.Lock()

    def add(self, batch: Batch, left_out: Ints) -> None:
        self._sketch.update(np.delete(batch.hashes, left_out))

    def parts(self, shards: frozenset[int]) -> Iterator[tuple[int, StripePart]]:
        return iter(())

    def facts(self, sketched: int) -> SketchFacts:
        bounded = bool(getattr(self._sketch, "never_underestimates", False))
        return SketchFacts(f"a {type(self._sketch).__name__}", bounded, False, 0, 0, sketched)

    def read(self, batch: Batch, space: Workspace | None = None) -> Readings:
        with self._lock:  # many queries are answered on several threads
            values = np.array(self._sketch.query(batch.hashes.copy()))
        if values.shape != batch.hashes.shape or not np.isfinite(values).all():
            raise InputError("the sketch's query must return one finite number for each hash")
        return Readings(np.rint(values).astype(np.int64))


class Calibrated:
    """A custom sketch with its exact counts. Get one from `sketchbound.calibrate`."""

    def __init__(self, answerer: Answerer, defaults: IntervalOptions) -> None:
        self._answerer, self._defaults = answerer, defaults

    def query(
        self,
        tokens: Iterable[str] | Any,
        *,
        at_least: int | None = None,
        **options: Unpack[IntervalSettings],
    ) -> pa.Table:
        """Return an estimate and bounds for each of `tokens`, as `Result.query` does."""
        return self._answerer.query(
            tokens, apply(self._defaults, checked(options, IntervalSettings)), at_least
        )


def calibrate(
    sketch: CustomSketch, corpus: Iterable[str], **options: Unpack[CalibrateSettings]
) -> Calibrated:
    """Fill an empty `sketch` from `corpus`, which is read twice, and calibrate it.

    Each string is one token as it stands, unless `k`, `ngram` or `lines` says to split it.
    """
    settings = checked(options, CalibrateSettings)
    if not all(callable(getattr(sketch, method, None)) for method in ("update", "query")):
        raise InputError(f"a sketch needs update and query, which {described(sketch)} lacks")
    check_one_column(corpus)
    if isinstance(corpus, str | bytes | Iterator) or not np.iterable(corpus):
        raise InputError("the corpus is read twice: give a list of strings, or another collection")
    sampling = apply(SketchOptions(), settings)
    tokenizer = make_tokenizer(apply(TokenOptions(), string_tokens(settings)), sampling.seed)

    def batches() -> Iterator[Tokens]:
        texts = iter(corpus)
        while group := list(itertools.islice(texts, _TEXTS_PER_BATCH)):
            yield from tokenizer.split(as_strings(group).fill_null(""))

    first, second = ShardRecord(), ShardRecord()
    first_pass = FirstPass(sample_sizes(sampling))
    first_pass.read(0, batches(), first)
    if not first.tokens:
        raise InputError(f"nothing to count: the corpus holds no {tokenizer.noun}")
    plan = plan_counting(first_pass.result(), EMPTY, sampling)
    table = _CustomTable(sketch)
    second_pass = SecondPass(plan, table)
    second_pass.read(0, batches(), second)
    if not first.same_tokens(second):
        raise InputError("the corpus gave other tokens the second time that it was read")

    values = table.read(Batch(plan.locators, plan.tracked.batch.spell)).values
    counted = CountedCorpus.of(plan, second_pass.exact.counts, values, table)
    evidence = counted.evidence
    if evidence.sketch.never_underestimates and (evidence.values < evidence.counts).any():
        raise InputError("the sketch has never_underestimates set, but underestimates some tokens")
    for note in plan.notes:
        warn(note)
    return Calibrated(Answerer(counted, tokenizer), apply(IntervalOptions(), settings))
