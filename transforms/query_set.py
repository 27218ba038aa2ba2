"""The query set of a build: sampled in pass 1, and answered once the sketch is written."""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import pyarrow as pa

from sketchbound.answers.answerer import Validity, encode
from sketchbound.counting.first_pass import CorpusSamples, FirstPass, SampleSizes
from sketchbound.counting.reading import ShardRecord
from sketchbound.files.folder import FileEntry, Folder, parse_table
from sketchbound.kernels.hashing import Stream
from sketchbound.kernels.strings import as_strings
from sketchbound.store import tables
from sketchbound.store.manifest import Manifest
from sketchbound.store.reader import ResultFiles
from sketchbound.transforms.combiners import absorb_all
from sketchbound.transforms.context import WorkerContext

ANSWERING = "answering"
_OPEN: weakref.WeakValueDictionary[tuple[Folder, str], ResultFiles] = weakref.WeakValueDictionary()
"""The tasks of one process share one copy of the table."""


@dataclass(frozen=True)
class QueryTask:
    """One worker's share of the query set, as numbered Parquet files in scratch."""

    index: int
    folder: Folder
    parts: tuple[tuple[int, FileEntry], ...]

    def tables(self) -> Iterator[tuple[int, pa.Table]]:
        for number, entry in self.parts:
            name = tables.part_name("queries", number)
            yield number, parse_table(self.folder.get_checked(name, entry))


def sample_task(task: QueryTask, context: WorkerContext) -> CorpusSamples:
    sizes = SampleSizes(0, context.sketch.query_sample, context.sketch.seed, Stream.QUERIES)
    with context.channel.working("sampling-queries", task.index):
        texts = (as_strings(table["token"]) for _, table in task.tables())
        sampling = FirstPass(sizes)
        sampling.read(0, (encode(context.tokenizer, some).batch for some in texts), ShardRecord())
        return sampling.result()


def answer_task(
    task: QueryTask, manifest: Manifest, context: WorkerContext
) -> Iterator[tuple[str, FileEntry]]:
    with context.channel.working(ANSWERING, task.index) as report:
        own = ResultFiles(context.staging, manifest)
        stored = _OPEN.setdefault((context.staging, manifest.identity), own)
        written = {}
        for number, queries in task.tables():
            name = tables.part_name(tables.INTERVALS, number)
            answers = stored.answerer.table(queries, context.intervals, Validity())
            written[name] = context.staging.put_table(name, answers)
            report(len(written), final=True)
    yield from written.items()


def with_answers(
    manifest: Manifest, parts: Iterable[tuple[str, FileEntry]], validity: Validity
) -> Manifest:
    totals = replace(manifest.totals, queries=validity.queries, invalid_queries=validity.invalid)
    answers = dict(sorted(dict(parts).items()))
    return replace(manifest, totals=totals, files=manifest.files | answers)


@beam.ptransform_fn
def SampleQueries(tasks: Any, context: WorkerContext) -> Any:
    """From QueryTasks to one Sample of their distinct tokens."""
    samples = tasks | beam.Map(sample_task, context) | absorb_all(CorpusSamples)
    return samples | beam.Map(lambda merged: merged.distinct)


@beam.ptransform_fn
def AnswerQueries(tasks: Any, context: WorkerContext, manifest: Any, validity: Validity) -> Any:
    """From QueryTasks to the Manifest, now with the parts of the interval table."""
    answer = beam.FlatMap(answer_task, beam.pvalue.AsSingleton(manifest), context)
    return manifest | beam.Map(with_answers, beam.pvalue.AsList(tasks | answer), validity)
