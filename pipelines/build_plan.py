"""Everything that is settled, and can be refused, before a build's pipeline starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sketchbound.answers.answerer import Validity
from sketchbound.conformal.calibration import is_conformal
from sketchbound.counting import resources
from sketchbound.errors import InputError, warn
from sketchbound.files.folder import FileEntry, Folder
from sketchbound.files.machine import available_cores
from sketchbound.files.urls import escaped, is_local
from sketchbound.formats.corpus import Corpus, plan_corpus, read_dictionary
from sketchbound.formats.recognition import FORMATS
from sketchbound.pipelines.launcher import Launcher, scratch_parent
from sketchbound.pipelines.runner_options import is_remote, resolve_runner
from sketchbound.pipelines.share_out import shared_out
from sketchbound.settings.keywords import apply
from sketchbound.settings.options import IntervalOptions, RunOptions, SketchOptions, TokenOptions
from sketchbound.sketches.kinds import check_sketch
from sketchbound.store import tables
from sketchbound.store.manifest import StoredInput
from sketchbound.store.outputs import Outputs
from sketchbound.store.result_claim import ResultClaim
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.tokens.query_files import QueryFile
from sketchbound.tokens.tokenizer import Tokenizer
from sketchbound.transforms.passes import Build
from sketchbound.transforms.query_set import QueryTask
from sketchbound.transforms.tasks import task_count

_LONG_PASS = 1 << 30
"""For a corpus of more bytes than this, a build that is bound to fail warns of it at once."""
_QUERY_PARTS = 256
"""About the most parts of the query set that one task takes."""


@dataclass(frozen=True)
class BuildRequest:
    """All that the user asked of a build, as checked and frozen options."""

    inputs: tuple[str, ...]
    output: str
    tokens: TokenOptions
    sketch: SketchOptions
    intervals: IntervalOptions
    run: RunOptions
    queries: QueryFile | None
    skip_bad: bool

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "BuildRequest":
        """Make the request from checked settings, and refuse any that contradict each other."""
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
        inputs, queries = tuple(settings["inputs"]), QueryFile.named_in(settings)
        skip_bad = settings.get("skip_bad", False)
        return cls(inputs, settings["output"], tokens, sketch, intervals, run, queries, skip_bad)


@dataclass(frozen=True)
class PlannedBuild:
    """A build that is ready to run: its corpus is cut into shards, and its queries are in
    scratch."""

    request: BuildRequest
    launcher: Launcher
    staging: Folder
    corpus: Corpus
    tokenizer: Tokenizer
    query_tasks: list[QueryTask]
    validity: Validity
    query_notes: list[str]

    def without(self, damaged: Mapping[str, str]) -> "PlannedBuild":
        """Return the same build without the `damaged` files, given as name and problem."""
        return replace(self, corpus=self.corpus.without(damaged, self.request.run.shard_size))

    @property
    def build(self) -> Build:
        """The facts about the build that its workers need."""
        request, corpus = self.request, self.corpus
        is_alone = len(corpus.files) == 1 and not corpus.damaged
        return Build(
            self.tokenizer,
            request.sketch,
            request.intervals,
            self.staging,
            resources.most_stripes(request.sketch, corpus.weight),
            only_file=corpus.files[0].source.name if is_alone else None,
            shard_size=corpus.shard_size,
            notes=(*corpus.notes, *self.query_notes),
            skipped=corpus.skipped,
            damaged=dict(sorted(corpus.damaged.items())),
            skip_bad=request.skip_bad,
            has_queries=bool(self.query_tasks),
        )

    @property
    def inputs(self) -> tuple[StoredInput, ...]:
        """The corpus's files, as the result records them."""
        return tuple(
            StoredInput(
                file.source.name,
                file.source.size,
                file.format,
                file.compression,
                rereadable=escaped(file.source.url) == file.source.name
                or not is_local(file.source.name),
            )
            for file in self.corpus.files
        )


def plan_build(
    request: BuildRequest, outputs: Outputs, result: ResultClaim, progress: bool = False
) -> PlannedBuild:
    """Find and cut the corpus, choose the number of workers, and copy any queries to scratch."""
    workplace = outputs.workplace(scratch_parent(request.run, result.root))
    launcher = Launcher(request.run, workplace, result.root, progress, outputs.stagings)
    finder, tokens, words = launcher.finder(), request.tokens, None
    if tokens.dictionary is not None:
        words = read_dictionary(tokens.dictionary, finder, tokens.encoding)
    corpus = plan_corpus(request.inputs, tokens, finder, request.run.shard_size, goes_on=True)
    if corpus.damaged and not request.skip_bad and corpus.weight > _LONG_PASS:
        warn(
            f"{min(corpus.damaged.values())}. The build will fail, once it has found all such files"
        )
    tokenizer = make_tokenizer(corpus.tokens, request.sketch.seed, words)
    workers = _workers_that_fit(request, corpus, workplace.scratch)

    notes, validity = list[str](), Validity()
    parts = tuple(enumerate(_stage_queries(request, workplace.scratch, tokenizer, validity, notes)))
    count = min(len(parts), task_count(len(parts), workers, _QUERY_PARTS))
    query_tasks = [QueryTask(workplace.scratch, parts[index::count]) for index in range(count)]
    launcher = replace(launcher, options=replace(request.run, workers=workers))
    corpus = shared_out(corpus, launcher)
    return PlannedBuild(
        request, launcher, result.staging, corpus, tokenizer, query_tasks, validity, notes
    )


def _workers_that_fit(request: BuildRequest, corpus: Corpus, scratch: Folder) -> int:
    """Return the number of workers to use, and refuse a build that lacks memory or scratch
    space."""
    run, sketch = request.run, request.sketch
    workers = run.workers or available_cores()
    if not is_remote(run):
        each = resources.worker_memory(sketch, corpus.weight)
        workers = resources.fitting_workers(each, workers, may_reduce=run.workers is None)
    pieces = [piece for shard in corpus.shards for piece in shard.pieces]
    fewest = sum((p.end - p.start) * FORMATS[p.file.format].tokens_per_byte for p in pieces)
    tokens = int(fewest) if corpus.tokens.dictionary is None and not corpus.tokens.lines else 0
    passed_on = min(workers, len(corpus.shards))
    resources.check_scratch_space(scratch.url, sketch, tokens, 0, passed_on)
    return workers


def _stage_queries(
    request: BuildRequest,
    scratch: Folder,
    tokenizer: Tokenizer,
    validity: Validity,
    notes: list[str],
) -> list[FileEntry]:
    """Copy the query file into scratch as Parquet parts, which any worker can take. The queries are
    counted into `validity`, and warnings are added to `notes`."""
    if request.queries is None:
        return []
    parts: list[FileEntry] = []
    spool = (scratch / "query-spool").url
    for table in request.queries.tables(tokenizer, spool, notes.append):
        validity.encode(tokenizer, table["token"])
        parts.append(scratch.put_table(tables.part_name("queries", len(parts)), table))
    notes.extend(validity.verdict(tokenizer))
    return parts
