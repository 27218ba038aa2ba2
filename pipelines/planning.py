"""Everything that is settled, and can be refused, before a build's pipeline starts."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sketchbound.answers.answerer import Validity
from sketchbound.conformal.calibration import is_conformal
from sketchbound.counting import resources
from sketchbound.errors import InputError
from sketchbound.files.finding import SourceFinder
from sketchbound.files.folder import FileEntry, Folder
from sketchbound.files.inputs import Source
from sketchbound.files.machine import available_cores
from sketchbound.files.scratch import Scratch
from sketchbound.files.urls import is_local
from sketchbound.formats.corpus import Corpus, plan_corpus, read_dictionary
from sketchbound.formats.recognition import FORMATS
from sketchbound.pipelines.runners import is_remote, resolve_runner
from sketchbound.pipelines.unpacking import shared_out
from sketchbound.settings.keywords import apply
from sketchbound.settings.options import IntervalOptions, RunOptions, SketchOptions, TokenOptions
from sketchbound.sketches.kinds import check_sketch
from sketchbound.store import tables
from sketchbound.store.destination import Destination
from sketchbound.store.manifest import StoredInput
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.tokens.query_files import QueryFile
from sketchbound.tokens.tokenizer import Tokenizer
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.context import Job, WorkerContext
from sketchbound.transforms.hands import Hand, deal_hands
from sketchbound.transforms.passes import COUNTING, SAMPLING
from sketchbound.transforms.query_set import ANSWERING, QueryTask
from sketchbound.transforms.tasks import FileTask, file_tasks, sharing_tasks, task_count

_QUERY_PARTS = 256
"""To a task."""


@dataclass(frozen=True)
class BuildRequest:
    inputs: tuple[str, ...]
    destination: Destination
    scratch: Folder
    tokens: TokenOptions
    sketch: SketchOptions
    intervals: IntervalOptions
    run: RunOptions
    queries: QueryFile | None

    @classmethod
    def of(cls, settings: Mapping[str, Any], overwrite: bool) -> "BuildRequest":
        if not settings.get("inputs"):
            raise InputError("name the files or folders to count")
        if "output" not in settings:
            raise InputError("name the output folder with -o")
        tokens, sketch = apply(TokenOptions(), settings), apply(SketchOptions(), settings)
        intervals = apply(IntervalOptions(), settings)
        check_sketch(sketch, intervals)
        needs_queries = intervals.guarantee == "queries" and is_conformal(intervals)
        if needs_queries and not ("queries" in settings and sketch.query_sample):
            raise InputError("--guarantee queries calibrates on a sample of --queries FILE")
        if settings.get("queries") == "-" and "-" in settings["inputs"]:
            raise InputError("standard input cannot be both the corpus and the queries")
        run = resolve_runner(apply(RunOptions(), settings))
        read = (*settings["inputs"], tokens.dictionary)
        destination = Destination.at(settings["output"], overwrite, read, settings.get("queries"))
        stays_here = run.runner == "direct" and not is_local(destination.root.url)
        scratch = destination.scratch_in(
            run.scratch or (tempfile.gettempdir() if stays_here else None)
        )
        inputs, queries = tuple(settings["inputs"]), QueryFile.named_in(settings)
        return cls(inputs, destination, scratch, tokens, sketch, intervals, run, queries)


@dataclass(frozen=True)
class LaunchPlan:
    context: WorkerContext
    run: RunOptions
    """With the number of workers filled in."""
    sources: list[Source]
    inputs: tuple[StoredInput, ...]
    hands: list[Hand]
    query_hands: list[Hand]
    validity: Validity
    work: dict[str, int]
    """How much each stage has to do."""


def _in_one_process(run: RunOptions) -> bool:
    return run.runner == "direct" and run.task_size is None


def scratch_for(folder: Folder, run: RunOptions) -> Scratch:
    return Scratch(folder.url, one_process=_in_one_process(run))


def tasks_for(corpus: Corpus, run: RunOptions, workers: int, usual: int) -> list[FileTask]:
    """A local worker's share is one task: nothing would run it again."""
    if _in_one_process(run):
        return sharing_tasks(corpus.shards, workers)
    return file_tasks(corpus.shards, workers, run.task_size or usual)


def plan_build(request: BuildRequest, progress: bool = False) -> LaunchPlan:
    scratch = request.scratch
    finder = SourceFinder((scratch / "spool").url, [request.destination.root.url, scratch.url])
    words = None
    if request.tokens.dictionary is not None:
        words = read_dictionary(request.tokens.dictionary, finder, request.tokens.encoding)
    corpus = plan_corpus(request.inputs, request.tokens, finder, request.run.shard_size)
    tokenizer = make_tokenizer(corpus.tokens, request.sketch.seed, words)
    workers = _workers_that_fit(request, corpus)

    notes, validity = list[str](), Validity()
    parts = _stage_queries(request, tokenizer, validity, notes)
    job = Job(tokenizer, scratch_for(scratch, request.run), Channel(scratch))
    corpus = shared_out(corpus, request.run, job, progress)
    tasks = tasks_for(corpus, request.run, workers, resources.task_size(request.sketch))
    shares = min(len(parts), task_count(len(parts), workers, _QUERY_PARTS))
    query_tasks = [
        QueryTask(index, scratch, tuple(enumerate(parts))[index::shares]) for index in range(shares)
    ]
    inputs = tuple(
        StoredInput(
            file.source.name,
            file.source.size,
            file.format,
            file.compression,
            rereadable=file.source.url == file.source.name or not is_local(file.source.name),
        )
        for file in corpus.files
    )
    context = WorkerContext(
        tokenizer,
        job.scratch,
        job.channel,
        max(len(tasks), len(query_tasks)),
        sketch=request.sketch,
        intervals=request.intervals,
        staging=request.destination.staging,
        stripes=resources.most_stripes(request.sketch, corpus.weight),
        corpus_name=inputs[0].name if len(inputs) == 1 else WorkerContext.corpus_name,
        shard_size=corpus.shard_size,
        notes=(*corpus.notes, *notes),
        skipped=corpus.skipped,
        has_queries=bool(query_tasks),
    )
    return LaunchPlan(
        context,
        replace(request.run, workers=workers),
        [file.source for file in corpus.files],
        inputs,
        deal_hands(tasks, workers, context.scratch),
        deal_hands(query_tasks, workers, context.scratch),
        validity,
        {SAMPLING: corpus.size, COUNTING: corpus.size, ANSWERING: len(parts)},
    )


def _workers_that_fit(request: BuildRequest, corpus: Corpus) -> int:
    run, sketch = request.run, request.sketch
    workers = run.workers or available_cores()
    if not is_remote(run):
        each = resources.worker_memory(sketch, corpus.weight)
        workers = resources.fitting_workers(each, workers, may_reduce=run.workers is None)
    pieces = [piece for shard in corpus.shards for piece in shard.pieces]
    fewest = sum((p.end - p.start) * FORMATS[p.file.format].tokens_per_byte for p in pieces)
    tokens = int(fewest) if corpus.tokens.dictionary is None and not corpus.tokens.lines else 0
    passed_on = 0 if run.runner == "direct" else min(workers, len(corpus.shards))
    resources.check_scratch_space(request.scratch.url, sketch, tokens, 0, passed_on)
    return workers


def _stage_queries(
    request: BuildRequest, tokenizer: Tokenizer, validity: Validity, notes: list[str]
) -> list[FileEntry]:
    """Copy the query file into scratch as Parquet parts, which any worker can take."""
    if request.queries is None:
        return []
    parts: list[FileEntry] = []
    spool = (request.scratch / "query-spool").url
    for table in request.queries.tables(tokenizer, spool, notes.append):
        validity.encode(tokenizer, table["token"])
        parts.append(request.scratch.put_table(tables.part_name("queries", len(parts)), table))
    notes.extend(validity.verdict(tokenizer))
    return parts
