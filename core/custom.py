"""Calibrating a sketch of the user's own, in this process."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, Protocol, Unpack

import numpy as np
import pyarrow as pa

from sketchbound.answering import Answerer, as_strings, warn
from sketchbound.arrays import Hashes
from sketchbound.batch import Batch
from sketchbound.conformal.evidence import Readings, SketchFacts
from sketchbound.corpus.tokens import make_tokenizer
from sketchbound.counting.design import make_design, survey_spec
from sketchbound.counting.reading import ShardRecord
from sketchbound.counting.samples import EMPTY
from sketchbound.counting.survey import Surveyor
from sketchbound.errors import InputError
from sketchbound.hashindex import HashIndex
from sketchbound.options import IntervalOptions, SketchOptions, TokenOptions
from sketchbound.settings import CalibrateSettings, IntervalSettings, apply, checked, string_tokens
from sketchbound.summary import Summary

_TEXTS_PER_BATCH = 1 << 14


class CustomSketch(Protocol):
    """Any object with these two methods. Tokens reach it as well-mixed 64-bit hashes.

    If it also has `never_underestimates = True`, intervals stop at its value.
    """

    def update(self, hashes: Hashes) -> None:
        """Count one occurrence of each."""

    def query(self, hashes: Hashes) -> Any:
        """An array with an estimate of each one's count."""


class _CustomTable:
    def __init__(self, sketch: CustomSketch) -> None:
        self._sketch = sketch

    def facts(self, sketched: int) -> SketchFacts:
        bounded = bool(getattr(self._sketch, "never_underestimates", False))
        return SketchFacts(f"a {type(self._sketch).__name__}", bounded, False, 0, 0, sketched)

    def read(self, batch: Batch) -> Readings:
        values = np.asarray(self._sketch.query(batch.hashes.copy()))
        if values.shape != batch.hashes.shape or not np.isfinite(values).all():
            raise InputError("the sketch's query must return one finite number for each hash")
        return Readings(np.rint(values).astype(np.int64))


class Calibrated:
    """A custom sketch with its exact counts. Get one from `sketchbound.calibrate`."""

    def __init__(self, answerer: Answerer, defaults: IntervalOptions) -> None:
        self._answerer, self._defaults = answerer, defaults

    def query(self, tokens: Iterable[str] | Any, **options: Unpack[IntervalSettings]) -> pa.Table:
        """As `Result.query`."""
        return self._answerer.query(
            tokens, apply(self._defaults, checked(options, IntervalSettings))
        )


def calibrate(
    sketch: CustomSketch, corpus: Iterable[str], **options: Unpack[CalibrateSettings]
) -> Calibrated:
    """Fill an empty `sketch` from `corpus`, which is read twice, and calibrate it.

    Each string is one token, unless `k` or `ngram` says to split it.
    """
    settings = checked(options, CalibrateSettings)
    if isinstance(corpus, str) or iter(corpus) is corpus:
        raise InputError("the corpus is read twice: give a list of strings, or another collection")
    sampling = apply(SketchOptions(), settings)
    tokenizer = make_tokenizer(apply(TokenOptions(), string_tokens(settings)), sampling.seed)

    def batches() -> Iterator[Batch]:
        texts = iter(corpus)
        while group := list(itertools.islice(texts, _TEXTS_PER_BATCH)):
            yield from tokenizer.split(as_strings(group).fill_null(""))

    first, second = ShardRecord(), ShardRecord()
    surveyor = Surveyor(survey_spec(sampling))
    surveyor.read(0, batches(), first)
    if not first.tokens:
        raise InputError(f"nothing to count: the corpus holds no {tokenizer.noun}")
    design = make_design(surveyor.result(), EMPTY, sampling)
    index, left_out = HashIndex(design.tracked.hashes), design.left_out(0)
    counts = np.zeros(index.size, np.int64)
    for batch, start in second.watch(batches()):
        index.count(batch.hashes, counts)
        low, high = left_out.searchsorted((start, start + batch.hashes.size))
        sketch.update(np.delete(batch.hashes, left_out[low:high] - start))
    if not first.same_tokens(second):
        raise InputError("the corpus gave other tokens the second time that it was read")

    table = _CustomTable(sketch)
    values = table.read(Batch(design.places, design.tracked.batch().spell)).values
    summary = Summary.of(design, counts, values, table)
    evidence = summary.evidence
    if evidence.sketch.never_underestimates and (evidence.values < evidence.counts).any():
        raise InputError("the sketch has never_underestimates set, but underestimates some tokens")
    for note in design.notes:
        warn(note)
    return Calibrated(Answerer(summary, tokenizer), apply(IntervalOptions(), settings))
