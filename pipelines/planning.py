"""Everything that is settled, and can be refused, before a build's pipeline starts."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sketchbound.answering import Validity, as_strings, encode
from sketchbound.conformal.calibration import check_combination, is_conformal
from sketchbound.corpus.model import Source
from sketchbound.corpus.plan import Corpus, deal, plan_corpus, read_dictionary
from sketchbound.corpus.queries import query_tables
from sketchbound.corpus.sources import SourceFinder
from sketchbound.corpus.tokenizer import Tokenizer
from sketchbound.corpus.tokens import make_tokenizer
from sketchbound.counting import resources
from sketchbound.counting.design import default_width
from sketchbound.counting.scratch import Scratch
from sketchbound.errors import InputError
from sketchbound.locations import is_local
from sketchbound.options import IntervalOptions, RunOptions, SketchOptions, TokenOptions
from sketchbound.pipelines.runners import resolve_runner
from sketchbound.settings import apply
from sketchbound.sketches.kinds import KINDS
from sketchbound.sketches.network import require_training_library
from sketchbound.store import tables
from sketchbound.store.destination import Destination
from sketchbound.store.folder import FileEntry, Folder
from sketchbound.store.manifest import StoredInput
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.job import Job
from sketchbound.transforms.passes import COUNTING, SAMPLING
from sketchbound.transforms.query_set import ANSWERING, QueryTask
from sketchbound.transforms.tasks import FileTask

# Few enough that a corpus is never refused for space that it would not use.
_TOKENS_PER_BYTE = {"fasta": 0.5, "fastq": 0.2, "text": 0.1}


@dataclass(frozen=True)
class BuildRequest:
    inputs: tuple[str, ...]
    destination: Destination
    scratch: Folder
    tokens: TokenOptions
    sketch: SketchOptions
    intervals: IntervalOptions
    run: RunOptions
    queries: str | None
    query_column: str | None
    query_encoding: str | None

    @classmethod
    def of(cls, settings: Mapping[str, Any], overwrite: bool) -> "BuildRequest":
        if not settings.get("inputs"):
            raise InputError("name the files or folders to count")
        if "output" not in settings:
            raise InputError("name the output folder with -o")
        tokens, sketch = apply(TokenOptions(), settings), apply(SketchOptions(), settings)
        intervals = apply(IntervalOptions(), settings)
        check_combination(sketch.sketch, intervals)
        needs_queries = intervals.guarantee == "queries" and is_conformal(intervals)
        if needs_queries and not ("queries" in settings and sketch.query_sample):
            raise InputError("--guarantee queries calibrates on a sample of --queries FILE")
        if settings.get("queries") == "-" and "-" in settings["inputs"]:
            raise InputError("standard input cannot be both the corpus and the queries")
        if sketch.sketch == "learned":
            require_training_library()
        run = resolve_runner(apply(RunOptions(), settings))
        read = (*settings["inputs"], tokens.dictionary)
        destination = Destination.at(settings["output"], overwrite, read, settings.get("queries"))
        stays_here = run.runner == "direct" and not is_local(destination.root.url)
        scratch = destination.scratch_in(
            run.scratch or (tempfile.gettempdir() if stays_here else None)
        )
        query_file = (settings.get(key) for key in ("queries", "query_column", "query_encoding"))
        return cls(
            tuple(settings["inputs"]),
            destination,
            scratch,
            tokens,
            sketch,
            intervals,
            run,
            *query_file,
        )


@dataclass(frozen=True)
class BuildPlan:
    job: Job
    run: RunOptions
    """With the number of workers filled in."""
    sources: list[Source]
    inputs: tuple[StoredInput, ...]
    tasks: list[FileTask]
    query_tasks: list[QueryTask]
    validity: Validity
    work: dict[str, int]
    """How much each stage has to do."""


def file_tasks(corpus: Corpus, workers: int) -> list[FileTask]:
    return [FileTask.of(*numbered) for numbered in enumerate(deal(corpus.shards, workers))]


def plan_build(request: BuildRequest) -> BuildPlan:
    scratch = request.scratch
    finder = SourceFinder((scratch / "spool").url, [request.destination.root.url, scratch.url])
    words = None
    if request.tokens.dictionary is not None:
        words = read_dictionary(request.tokens.dictionary, finder, request.tokens.encoding)
    corpus = plan_corpus(request.inputs, request.tokens, finder, request.run.shard_size)
    tokenizer = make_tokenizer(corpus.tokens, request.sketch.seed, words)
    workers = _workers_that_fit(request, corpus)

    notes, validity = list(corpus.notes), Validity()
    parts = _stage_queries(request, tokenizer, validity, notes)
    query_tasks = [
        QueryTask(hand, scratch, tuple(enumerate(parts))[hand::workers])
        for hand in range(min(workers, len(parts)))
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
    job = Job(
        tokenizer,
        request.sketch,
        request.intervals,
        request.destination.staging,
        Scratch(scratch.url, one_process=request.run.runner == "direct"),
        Channel(scratch),
        inputs[0].name if len(inputs) == 1 else Job.corpus_name,
        corpus.shard_size,
        tuple(notes),
    )
    return BuildPlan(
        job,
        replace(request.run, workers=workers),
        [file.source for file in corpus.files],
        inputs,
        file_tasks(corpus, workers),
        query_tasks,
        validity,
        {SAMPLING: corpus.size, COUNTING: corpus.size, ANSWERING: len(parts)},
    )


def _workers_that_fit(request: BuildRequest, corpus: Corpus) -> int:
    run, sketch = request.run, request.sketch
    workers = run.workers or resources.available_cores()
    weight = sum(shard.weight for shard in corpus.shards)
    width = sketch.width or default_width(weight, sketch.depth)
    needs = resources.Needs.of(sketch, width, request.queries is not None)
    if run.master is None:
        workers = resources.fitting_workers(needs, workers, may_reduce=run.workers is None)
    if KINDS[sketch.sketch].linear and sketch.width and run.runner != "direct":
        tables_out = min(workers, len(corpus.shards)) * needs.table
        resources.check_disk_space(request.scratch.url, tables_out)
    if corpus.tokens.dictionary is None and not corpus.tokens.lines:
        fewest = sum(f.source.size * _TOKENS_PER_BYTE.get(f.format, 0) for f in corpus.files)
        resources.check_scratch_space(request.scratch.url, sketch.sketch, int(fewest))
    return workers


def _stage_queries(
    request: BuildRequest, tokenizer: Tokenizer, validity: Validity, notes: list[str]
) -> list[FileEntry]:
    """Copy the query file into scratch as Parquet parts, which any worker can take."""
    if request.queries is None:
        return []
    parts: list[FileEntry] = []
    spool = (request.scratch / "query-spool").url
    for table in query_tables(
        request.queries,
        tokenizer,
        request.query_column,
        request.query_encoding,
        spool,
        notes.append,
    ):
        tokens = as_strings(table["token"])
        validity.add(tokens, encode(tokenizer, tokens))
        parts.append(request.scratch.put_table(tables.part_name("queries", len(parts)), table))
    notes.extend(filter(None, [validity.verdict(tokenizer)]))
    return parts
