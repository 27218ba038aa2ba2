"""The public transforms, for strings that are already in a pipeline."""

import os
import secrets
from collections.abc import Iterator
from typing import Any, NamedTuple, Unpack

import apache_beam as beam
import pyarrow as pa

from sketchbound.answers.answerer import Answerer, Validity
from sketchbound.counting import resources
from sketchbound.counting.plan import sample_sizes
from sketchbound.errors import InputError, warn
from sketchbound.files.folder import Folder
from sketchbound.files.scratch import Parcel, Scratch
from sketchbound.files.sharding import deal
from sketchbound.files.urls import absolute
from sketchbound.kernels.strings import as_strings
from sketchbound.settings.keywords import (
    IntervalSettings,
    PathLike,
    SketchSettings,
    apply,
    checked,
    string_tokens,
)
from sketchbound.settings.options import IntervalOptions, SketchOptions, TokenOptions, check_range
from sketchbound.sketches.kinds import check_sketch
from sketchbound.store import manifest as manifests
from sketchbound.store.destination import Destination
from sketchbound.store.manifest import Manifest
from sketchbound.store.reader import open_stored
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.combiners import FAN_IN, Collected
from sketchbound.transforms.context import WorkerContext
from sketchbound.transforms.hands import Hand, deal_hands
from sketchbound.transforms.passes import CountTokens, SampleTokens, choose_plan
from sketchbound.transforms.tasks import StringShard, StringTask, task_count
from sketchbound.transforms.writing import WriteResult, stage_manifest

_BATCH_CHARACTERS = 1 << 24
_SPOOLED = FAN_IN**3
"""The batches are listed by a tree with about so many leaves."""
_BATCH_QUERIES = 1 << 14


class Interval(NamedTuple):
    """A row of the interval table. The numbers are None if the query cannot be a token."""

    token: str
    estimate: int | None
    lower: int | None
    upper: int | None
    exact: bool


class _Spool(beam.DoFn):
    """Puts batches of strings in scratch, which fixes them so that both passes see the same."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch

    def process(self, texts: list[str]) -> Iterator[tuple[int, Parcel[Collected]]]:
        number, strings = secrets.randbits(62), as_strings(texts).fill_null("")
        shard = StringShard(number, strings.nbytes, self._scratch.wrap(strings))
        yield number % _SPOOLED, self._scratch.wrap(Collected({number: shard}))


def _deal(spooled: Parcel[Collected], workers: int, context: WorkerContext) -> list[Hand]:
    shards = list(spooled.open().values())
    weight = sum(shard.weight for shard in shards)
    count = task_count(weight, workers, resources.task_size(context.sketch))
    tasks = [
        StringTask(index, sum(shard.weight for shard in own), own)
        for index, own in enumerate(deal(shards, count))
    ]
    return deal_hands(tasks, workers, context.scratch)


def _publish(staged: Parcel[Manifest], destination: Destination) -> str:
    destination.finish(Folder(staged.scratch.url))
    for message in manifests.read_manifest(destination.root).warnings:
        warn(message)
    return destination.root.url


class SketchStrings(beam.PTransform):
    """Counts a bounded PCollection of strings into a result at `output`, and emits its location.

    Each string is one token, unless `k` or `ngram` says to split it. At most `workers` tables
    are filled at once. A PCollection has no order, so the warm-up differs from run to run.
    """

    def __init__(
        self,
        output: PathLike,
        *,
        overwrite: bool = False,
        workers: int = 8,
        **options: Unpack[SketchSettings],
    ) -> None:
        super().__init__()
        settings = checked(options, SketchSettings)
        check_range("workers", workers, 1, 100_000)
        sketch, intervals = apply(SketchOptions(), settings), apply(IntervalOptions(), settings)
        check_sketch(sketch, intervals)
        if intervals.guarantee == "queries":
            raise InputError("the queries guarantee needs a query set, which only build takes")
        self._workers = workers
        self._destination = Destination.at(os.fspath(output), overwrite)
        self._context = WorkerContext(
            make_tokenizer(apply(TokenOptions(), string_tokens(settings)), sketch.seed),
            Scratch(self._destination.scratch_in(None).url),
            Channel(None),
            max(workers, FAN_IN**2),
            sketch=sketch,
            intervals=intervals,
            staging=self._destination.staging,
            stripes=FAN_IN**2,
        )

    def expand(self, strings: Any) -> Any:
        context = self._context
        size = _BATCH_CHARACTERS
        # A blank is no token, but it lets an empty PCollection reach "nothing to count".
        blank = strings.pipeline | beam.Create([""])
        hands = (
            (strings | beam.WindowInto(beam.window.GlobalWindows()), blank)
            | beam.Flatten()
            | beam.BatchElements(size, size, element_size_fn=lambda text: len(text or "") + 8)
            | beam.ParDo(_Spool(context.scratch))
            | context.absorb_all(Collected, _SPOOLED)
            | beam.FlatMap(_deal, self._workers, context)
            | beam.Reshuffle()
        )
        samples = hands | SampleTokens(sample_sizes(context.sketch), context)
        plan = samples | beam.Map(choose_plan, None, context)
        manifest = hands | CountTokens(context, plan) | WriteResult(context, plan)
        staged = manifest | beam.Map(stage_manifest, context.staging) | "Settle" >> beam.Reshuffle()
        return staged | beam.Map(_publish, self._destination)

    def display_data(self) -> dict[str, Any]:
        return {"output": str(self._destination.root), "sketch": self._context.sketch.sketch}


class _Answer(beam.DoFn):
    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings
        self._opened: tuple[Answerer, IntervalOptions] | None = None

    def process(self, queries: list[str], location: str) -> Iterator[Interval]:
        if self._opened is None:
            stored = open_stored(location)
            options = apply(stored.manifest.options.intervals, self._settings)
            self._opened = stored.answerer, options
            for message in self._opened[0].warnings(options):
                warn(message)
        answerer, options = self._opened
        validity = Validity()
        table = answerer.table(pa.table({"token": as_strings(queries)}), options, validity)
        beam.metrics.Metrics.counter("sketchbound", "invalid_queries").inc(validity.invalid)
        yield from map(Interval, *(column.to_pylist() for column in table.columns))


class AttachIntervals(beam.PTransform):
    """Turns each string into an Interval.

    `result` is a result's location, or the PCollection that SketchStrings returned.
    """

    def __init__(self, result: PathLike | Any, **options: Unpack[IntervalSettings]) -> None:
        super().__init__()
        self._settings = checked(options, IntervalSettings)
        apply(IntervalOptions(), self._settings)
        is_location = isinstance(result, str | os.PathLike)
        self._result = absolute(result) if is_location else beam.pvalue.AsSingleton(result)

    def expand(self, queries: Any) -> Any:
        return (
            queries
            | beam.BatchElements(_BATCH_QUERIES, _BATCH_QUERIES)
            | beam.ParDo(_Answer(self._settings), self._result).with_output_types(Any)
        )

    def display_data(self) -> dict[str, Any]:
        return dict(self._settings)
