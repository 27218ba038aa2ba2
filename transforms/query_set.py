"""The query set of a build: sampled in pass 1, and answered once the sketch is written."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pyarrow as pa

from sketchbound.answers.answerer import Validity, encode
from sketchbound.counting.first_pass import CorpusSamples, FirstPass, SampleSizes
from sketchbound.counting.shard_totals import ShardRecord
from sketchbound.files.folder import FileEntry, Folder, parse_table
from sketchbound.kernels.hashing import Stream
from sketchbound.kernels.strings import as_strings
from sketchbound.store import tables
from sketchbound.store.reader import ResultFiles
from sketchbound.transforms.combiners import Collected, Sum
from sketchbound.transforms.job import ItemCollection, Job, Work, transform
from sketchbound.transforms.passes import Build
from sketchbound.transforms.steps import Step

ANSWERING = "answering"


@dataclass(frozen=True)
class QueryTask:
    """One task's share of the query set, as numbered Parquet files in scratch."""

    folder: Folder
    parts: tuple[tuple[int, FileEntry], ...]

    def tables(self) -> Iterator[tuple[int, pa.Table]]:
        """Yield each file's number and its queries."""
        for number, entry in self.parts:
            name = tables.part_name("queries", number)
            yield number, parse_table(self.folder.get_checked(name, entry))


def _sample(task: QueryTask, _: Work, build: Build) -> CorpusSamples:
    """Draw a random sample of the task's distinct queries."""
    texts = (as_strings(table["token"]) for _, table in task.tables())
    sizes = SampleSizes(0, build.sketch.query_sample, build.sketch.seed, Stream.QUERIES)
    sampling = FirstPass(sizes)
    sampling.read(0, (encode(build.tokenizer, some).batch for some in texts), ShardRecord())
    return sampling.result()


def _answer(task: QueryTask, work: Work, staged: ResultFiles) -> Collected[str, FileEntry]:
    """Answer the task's queries into parts of the interval table, and return the parts by name."""
    answerer, written = staged.for_threads(), Collected[str, FileEntry]()
    for number, queries in task.tables():
        name = tables.part_name(tables.INTERVALS, number)
        answers = answerer.table(queries, staged.manifest.options.intervals, Validity())
        written[name] = staged.root.put_table(name, answers)
        work.report(len(written))
    return written


def _list_answers(
    written: Collected[str, FileEntry], _: Work, staged: ResultFiles, validity: Validity
) -> ResultFiles:
    """Return the staged result with the interval table's parts and totals in its manifest."""
    manifest = staged.manifest
    totals = replace(manifest.totals, queries=validity.queries, invalid_queries=validity.invalid)
    files = manifest.files | dict(sorted(written.items()))
    return ResultFiles(staged.root, replace(manifest, totals=totals, files=files))


@transform
def SampleQueries(
    tasks: ItemCollection[QueryTask], job: Job, build: Build, count: int
) -> ItemCollection[CorpusSamples]:
    """Sample the distinct queries of all `count` tasks."""
    return tasks | Step(job, "queries", _sample, build) | Sum(job, count)


@transform
def AnswerQueries(
    tasks: ItemCollection[QueryTask],
    job: Job,
    staged: ItemCollection[ResultFiles],
    validity: Validity,
    count: int,
) -> ItemCollection[ResultFiles]:
    """Answer the queries of all `count` tasks, and add the interval table to the staged result."""
    written = tasks | Step(job, ANSWERING, _answer, staged) | Sum(job, count)
    return written | Step(job, "recording", _list_answers, staged, validity)
