"""The query set of a build: sampled in pass 1, and answered once the sketch is written."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import pyarrow as pa

from sketchbound.answering import Validity, as_strings, encode
from sketchbound.counting.samples import DistinctSampler, Sample
from sketchbound.hashing import Stream, derive
from sketchbound.result import answerer_for
from sketchbound.store import tables
from sketchbound.store.folder import FileEntry, Folder, parse_table
from sketchbound.store.manifest import Manifest
from sketchbound.store.reader import StoredResult
from sketchbound.transforms.combiners import MergeSamples
from sketchbound.transforms.job import Job

ANSWERING = "answering"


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


def sample_task(task: QueryTask, job: Job) -> Sample:
    with job.channel.working("sampling-queries", task.index):
        sampler = DistinctSampler(job.sketch.query_sample, derive(job.sketch.seed, Stream.QUERIES))
        for _, table in task.tables():
            sampler.add(encode(job.tokenizer, as_strings(table["token"])).batch)
        return sampler.result()


def answer_task(task: QueryTask, manifest: Manifest, job: Job) -> Iterator[tuple[str, FileEntry]]:
    with job.channel.working(ANSWERING, task.index) as report:
        answerer = answerer_for(StoredResult(job.staging, manifest))
        written = {}
        for number, queries in task.tables():
            name = tables.part_name(tables.INTERVALS, number)
            answers = answerer.table(queries, job.intervals, Validity())
            written[name] = job.staging.put_table(name, answers)
            report(len(written), final=True)
    yield from written.items()


def with_answers(
    manifest: Manifest, parts: Iterable[tuple[str, FileEntry]], validity: Validity
) -> Manifest:
    totals = replace(manifest.totals, queries=validity.queries, invalid_queries=validity.invalid)
    return replace(
        manifest, totals=totals, files=manifest.files | dict(sorted(dict(parts).items()))
    )


class SampleQueries(beam.PTransform):
    """From QueryTasks to one Sample of their distinct tokens."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def expand(self, tasks: Any) -> Any:
        merge = MergeSamples(self._job.sketch.query_sample)
        return (
            tasks
            | beam.Map(sample_task, self._job)
            | beam.CombineGlobally(merge).without_defaults()
        )


class AnswerQueries(beam.PTransform):
    """From QueryTasks to the Manifest, now with the parts of the interval table."""

    def __init__(self, job: Job, manifest: Any, validity: Validity) -> None:
        self._job, self._manifest, self._validity = job, manifest, validity

    def expand(self, tasks: Any) -> Any:
        manifest = beam.pvalue.AsSingleton(self._manifest)
        parts = tasks | "Answer" >> beam.FlatMap(answer_task, manifest, self._job)
        return self._manifest | beam.Map(with_answers, beam.pvalue.AsList(parts), self._validity)
