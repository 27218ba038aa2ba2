"""The public transforms, for strings that are already in a pipeline."""

import os
import secrets
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Unpack

import apache_beam as beam
import pyarrow as pa

from sketchbound.answers.answerer import Answerer, Validity
from sketchbound.answers.cautions import WarnOnce
from sketchbound.counting.resources import TASK_SIZE, least_task_size
from sketchbound.errors import InputError, warn
from sketchbound.files.scratch import Scratch
from sketchbound.files.shards import equal_groups
from sketchbound.files.urls import absolute
from sketchbound.kernels.strings import as_strings
from sketchbound.settings.keywords import (
    IntervalSettings,
    PathLike,
    SketchSettings,
    apply,
    checked,
    name_of,
    string_tokens,
)
from sketchbound.settings.options import IntervalOptions, SketchOptions, TokenOptions, check_range
from sketchbound.sketches.kinds import check_sketch
from sketchbound.store.manifest import NAME, Manifest
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.store.unclaimed_result import UnclaimedResult
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.tokens.tokenizer import Tokenizer
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.combiners import FAN_IN, Collected, Sum
from sketchbound.transforms.job import Item, Job
from sketchbound.transforms.passes import Build, CountTokens, PlanCounting
from sketchbound.transforms.result_writer import WriteResult
from sketchbound.transforms.tasks import StringShard, StringTask, task_count

Text = str | bytes | None
_BATCH_CHARACTERS = 1 << 24
_SPOOL_LEAVES = FAN_IN**3
"""The spooled batches are gathered by a `Sum` whose tree has about this many leaves."""
_BATCH_QUERIES = 1 << 14


class Interval(NamedTuple):
    """A row of the interval table. The numbers are None if the query cannot be a token."""

    token: str
    estimate: int | None
    lower: int | None
    upper: int | None
    exact: bool


def _spool(texts: list[Text], scratch: Scratch) -> Item[Collected[int, StringShard]]:
    """Save a batch of strings in scratch as one shard, so that both passes see the same strings."""
    number, strings = secrets.randbits(62), as_strings(texts).fill_null("")
    shard = StringShard(number, strings.nbytes, scratch.save(strings))
    return Item(scratch.save(Collected({number: shard})), number % _SPOOL_LEAVES)


def _as_tasks(
    spooled: Item[Collected[int, StringShard]], job: Job, task_size: int
) -> list[Item[StringTask]]:
    """Deal the spooled shards into tasks of about equal size."""
    shards = list(spooled.value.load().values())
    count = task_count(sum(shard.weight for shard in shards), job.workers, task_size)
    return job.items(map(StringTask, equal_groups(shards, count)))


def _stage(staged: Item[ResultFiles]) -> Manifest:
    """Write the manifest beside the staged files, and return it. From here the manifest travels by
    itself, since publishing removes scratch and may be repeated."""
    result = staged.value.load()
    result.root.put(NAME, result.manifest.encode())
    return result.manifest


def _publish(manifest: Manifest, destination: UnclaimedResult) -> str:
    """Publish the staged result, give its warnings, and return its location."""
    destination.finish(manifest)
    for message in manifest.warnings:
        warn(message)
    return destination.root.url


class SketchStrings(beam.PTransform):
    """Count a bounded PCollection of strings into a result at `output`, and emit its location.

    Each string is one token as it stands, unless `k`, `ngram` or `lines` says to split it. At most
    `workers` tables are filled at once. A PCollection has no order, so the warm-up differs from run
    to run.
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
        self._destination = UnclaimedResult.at(name_of(output), overwrite)
        scratch, tasks = Scratch(self._destination.workplace.scratch.url), max(workers, FAN_IN**2)
        self._job = Job(scratch, Channel(None), workers, tasks, resumes=False)
        tokenizer = make_tokenizer(apply(TokenOptions(), string_tokens(settings)), sketch.seed)
        self._build = Build(tokenizer, sketch, intervals, self._destination.staging, FAN_IN**2)

    def expand(self, strings: beam.PCollection[Text]) -> beam.PCollection[str]:
        job, build, size = self._job, self._build, _BATCH_CHARACTERS
        # A blank is no token, but it lets an empty PCollection reach "nothing to count".
        blank = strings.pipeline | beam.Create([""])
        tasks = (
            (strings | beam.WindowInto(beam.window.GlobalWindows()), blank)
            | beam.Flatten()
            | beam.BatchElements(size, size, element_size_fn=lambda text: len(text or "") + 8)
            | beam.Map(_spool, job.scratch)
            | Sum(job, _SPOOL_LEAVES)
            | beam.FlatMap(_as_tasks, job, max(TASK_SIZE, least_task_size(build.sketch)))
            | beam.Reshuffle()
        )
        plan = tasks | PlanCounting(job, build)
        exact, stripes = tasks | CountTokens(job, build, plan)
        staged = stripes | WriteResult(job, build, exact, plan) | beam.Map(_stage)
        return staged | "Hold" >> beam.Reshuffle() | beam.Map(_publish, self._destination)

    def display_data(self) -> dict[str, str]:
        return {"output": str(self._destination.root), "sketch": self._build.sketch.sketch}


def _batch_warnings(validity: Validity, tokenizer: Tokenizer) -> list[str]:
    """Return the warnings about a batch's invalid queries. A batch of only invalid queries is no
    error, since it may be a small part of all the queries."""
    try:
        return validity.verdict(tokenizer)
    except InputError as error:
        reason = str(error).partition(": ")[2]
        return [f"{validity.invalid:,} of {validity.queries:,} queries have null bounds: {reason}"]


class _AnswerBatch(beam.DoFn):
    """A DoFn that answers each batch of queries from a stored result.

    The result may not exist until the pipeline runs, so the interval options are made only then:
    the result's own, with the caller's `overrides`.
    """

    def __init__(self, overrides: Mapping[str, object]) -> None:
        self._overrides = overrides
        self._opened: tuple[Answerer, IntervalOptions] | None = None
        self._warn_once = WarnOnce()

    def process(self, queries: list[Text | int], location: str) -> Iterator[Interval]:
        if self._opened is None:
            stored = open_stored(location)
            options = apply(stored.manifest.options.intervals, self._overrides)
            self._opened = stored.answerer, options
            for message in self._opened[0].warnings(options):
                warn(message)
        answerer, options = self._opened
        validity = Validity()
        table = answerer.table(pa.table({"token": as_strings(queries)}), options, validity)
        beam.metrics.Metrics.counter("sketchbound", "invalid_queries").inc(validity.invalid)
        for message in _batch_warnings(validity, answerer.tokenizer):
            self._warn_once(message)
        yield from map(Interval, *(column.to_pylist() for column in table.columns))


class AttachIntervals(beam.PTransform):
    """Turn each string of a PCollection into an Interval for its count.

    `result` is a result's location, or the PCollection that SketchStrings returned. A string that
    cannot be a token gets null bounds, and each worker warns of the first that it meets.
    """

    def __init__(
        self, result: PathLike | beam.PCollection[str], **options: Unpack[IntervalSettings]
    ) -> None:
        super().__init__()
        self._settings = checked(options, IntervalSettings)
        apply(IntervalOptions(), self._settings)  # refuses a bad value before the pipeline runs
        is_location = isinstance(result, str | os.PathLike)
        self._result = absolute(result) if is_location else beam.pvalue.AsSingleton(result)

    def expand(self, queries: beam.PCollection[Text | int]) -> beam.PCollection[Interval]:
        batches = queries | beam.BatchElements(_BATCH_QUERIES, _BATCH_QUERIES)
        return batches | beam.ParDo(_AnswerBatch(self._settings), self._result)

    def display_data(self) -> dict[str, object]:
        return dict(self._settings)
