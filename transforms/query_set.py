"""The query set of a build: sampled in pass 1, and answered once the sketch is written."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import pyarrow as pa

from sketchbound.answers.answerer import Validity, encode
from sketchbound.counting.first_pass import CorpusSamples, FirstPass, SampleSizes
from sketchbound.counting.reading import ShardRecord
from sketchbound.files.folder import FileEntry, Folder, parse_table
from sketchbound.files.scratch import Parcel
from sketchbound.kernels.hashing import Stream
from sketchbound.kernels.strings import as_strings
from sketchbound.store import tables
from sketchbound.store.manifest import Manifest
from sketchbound.store.reader import ResultFiles, shared_result
from sketchbound.transforms.combiners import Collected
from sketchbound.transforms.context import WorkerContext
from sketchbound.transforms.hands import Hand, Report, play
from sketchbound.transforms.steps import FlatMap, Map

ANSWERING = "answering"


@dataclass(frozen=True)
class QueryTask:
    """Some of the query set, as numbered Parquet files in scratch."""

    index: int
    folder: Folder
    parts: tuple[tuple[int, FileEntry], ...]

    @property
    def size(self) -> int:
        return len(self.parts)

    def tables(self) -> Iterator[tuple[int, pa.Table]]:
        for number, entry in self.parts:
            name = tables.part_name("queries", number)
            yield number, parse_table(self.folder.get_checked(name, entry))


def sample_queries(hand: Hand, context: WorkerContext) -> list[tuple[int, Parcel[Any]]]:
    sizes = SampleSizes(0, context.sketch.query_sample, context.sketch.seed, Stream.QUERIES)

    def sample(task: QueryTask, _: Report) -> Parcel[CorpusSamples]:
        texts = (as_strings(table["token"]) for _, table in task.tables())
        sampling = FirstPass(sizes)
        sampling.read(0, (encode(context.tokenizer, some).batch for some in texts), ShardRecord())
        return context.scratch.wrap(sampling.result())

    return play(hand, "queries", sample, context)


def answer_queries(
    hand: Hand, manifest: Parcel[Manifest], context: WorkerContext
) -> list[tuple[int, Parcel[Any]]]:
    stored = shared_result(ResultFiles(context.staging, manifest.open()))

    def answer(task: QueryTask, report: Report) -> Parcel[Collected]:
        written = Collected()
        for number, queries in task.tables():
            name = tables.part_name(tables.INTERVALS, number)
            answers = stored.answerer.table(queries, context.intervals, Validity())
            written[name] = context.staging.put_table(name, answers)
            report(len(written))
        return context.scratch.wrap(written)

    return play(hand, ANSWERING, answer, context)


def with_answers(
    staged: Parcel[Manifest], parts: Parcel[Collected], validity: Validity
) -> Parcel[Manifest]:
    manifest = staged.open()
    totals = replace(manifest.totals, queries=validity.queries, invalid_queries=validity.invalid)
    answers = dict(sorted(parts.open().items()))
    return staged.scratch.wrap(replace(manifest, totals=totals, files=manifest.files | answers))


@beam.ptransform_fn
def SampleQueries(hands: Any, context: WorkerContext) -> Any:
    """From hands of QueryTasks to a parcel of CorpusSamples with their distinct tokens."""
    return hands | FlatMap(sample_queries, context) | context.absorb_all(CorpusSamples)


@beam.ptransform_fn
def AnswerQueries(hands: Any, context: WorkerContext, manifest: Any, validity: Validity) -> Any:
    """From hands of QueryTasks to the Manifest, now with the parts of the interval table."""
    answer = FlatMap(answer_queries, beam.pvalue.AsSingleton(manifest), context)
    parts = hands | answer | context.absorb_all(Collected)
    return manifest | Map(with_answers, beam.pvalue.AsSingleton(parts), validity)
