"""The job that checks the promise: recount a new sample of tokens, and compare."""

import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import apache_beam as beam
import numpy as np
import pyarrow as pa

from sketchbound.analysis.evaluation import Recount, evaluation_table, save_evaluation
from sketchbound.answers.answerer import Validity
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.first_pass import CorpusSamples, SampleSizes
from sketchbound.counting.reading import total
from sketchbound.counting.resources import available_cores
from sketchbound.counting.samples import DistinctSampler, Sample, concatenate
from sketchbound.counting.warmup import Role
from sketchbound.errors import InputError, warn
from sketchbound.files.finding import SourceFinder
from sketchbound.files.folder import Folder, parse_table
from sketchbound.files.locations import for_writing, remove
from sketchbound.formats.corpus import Corpus, plan_corpus
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import Stream, derive
from sketchbound.kernels.strings import as_strings, take_strings
from sketchbound.pipelines.launching import launch
from sketchbound.pipelines.planning import file_tasks
from sketchbound.pipelines.runners import resolve_runner
from sketchbound.settings.keywords import EvaluateSettings, PathLike, apply, checked
from sketchbound.settings.options import MAX_SAMPLE, RunOptions, check_range
from sketchbound.store import tables
from sketchbound.store.manifest import STAGING, Totals
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.tokens.query_files import QueryFile
from sketchbound.tokens.tokenizer import Tokenizer
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.combiners import absorb_all
from sketchbound.transforms.passes import COUNTING, SAMPLING, SampleTokens, Wanted, recount_task
from sketchbound.transforms.tasks import FileTask

DEFAULT_SAMPLE = 20_000
_FOR_HIGH_COUNTS = 5
"""Times as many occurrences are drawn, to find enough of the rare tokens with high counts."""
_SAMPLES = ("fresh", "occurrences", "more", "vocabulary", "queries")
_RECOUNT = "recount.parquet"
_CHANGED = "the corpus has changed since the build"


@dataclass(frozen=True)
class _Check:
    tokenizer: Tokenizer
    sizes: SampleSizes
    totals: Totals
    given: dict[str, Sample]
    """The samples that do not come from the corpus."""
    scratch: Folder

    @property
    def channel(self) -> Channel:
        return Channel(self.scratch)

    def named_samples(self, samples: CorpusSamples) -> dict[str, Sample]:
        drawn, size = samples.occurrences, self.sizes.distinct
        more = drawn.take(np.arange(min(size, len(drawn)), len(drawn)))
        return self.given | {
            "occurrences": drawn.first(size),
            "more": more,
            "vocabulary": samples.distinct,
        }


def dataflow(pipeline: Any, tasks: list[FileTask], check: _Check) -> None:
    shares = pipeline | "Plan" >> beam.Create(tasks)
    samples = shares | "Pass 1: sample" >> SampleTokens(check.tokenizer, check.sizes, check.channel)
    wanted = samples | "Compare with the build" >> beam.Map(_wanted, check)
    recount = beam.Map(
        recount_task, beam.pvalue.AsSingleton(wanted), check.tokenizer, check.channel
    )
    counts = shares | "Pass 2: count" >> recount | absorb_all(ExactCounts)
    _ = counts | "Write" >> beam.Map(_write_recount, beam.pvalue.AsSingleton(samples), check)


def _wanted(samples: CorpusSamples, check: _Check) -> Wanted:
    with check.channel.working("planning"):
        read, totals = total(samples.records.values()), check.totals
        if (read.tokens, f"{read.digest:016x}") != (totals.tokens, totals.digest):
            raise InputError(
                f"{_CHANGED}: its {read.tokens:,} tokens are not the {totals.tokens:,} that were "
                "counted; build again"
            )
    joined = concatenate(list(check.named_samples(samples).values()))
    return np.unique(joined.hashes), samples.records


def _write_recount(exact: ExactCounts, samples: CorpusSamples, check: _Check) -> None:
    named = check.named_samples(samples)
    joined = concatenate(list(named.values()))
    rows = np.unique(joined.hashes, return_inverse=True)[1]
    columns = {"hash": joined.hashes, "token": joined.tokens, "count": exact.counts[rows]}
    columns["sample"] = np.repeat(list(named), [len(sample) for sample in named.values()])
    check.scratch.put_table(_RECOUNT, pa.table(columns))


def _read_recount(scratch: Folder) -> Recount:
    table = parse_table(scratch.get(_RECOUNT))
    hashes, firsts, rows = np.unique(tables.column(table, "hash"), True, True)
    names, tokens = tables.column(table, "sample"), take_strings(as_strings(table["token"]), firsts)
    named = {name: rows[names == name] for name in _SAMPLES}
    return Recount(Batch.of(hashes, tokens), tables.column(table, "count")[firsts], named)


def _held_out(stored: ResultFiles) -> Sample:
    tracked = stored.counted.tracked
    rows = tracked.warmup[tracked.roles == Role.HELD_OUT]
    hashes = tracked.hashes[rows]
    return Sample(hashes, hashes, take_strings(tracked.tokens, rows), rows, rows)


def _query_sample(
    stored: ResultFiles, settings: Mapping[str, Any], sizes: SampleSizes, scratch: Folder
) -> Sample:
    """Of the query file, or else of the build's own query set."""
    source: Iterator[pa.Table] = iter(())
    if file := QueryFile.named_in(settings):
        source = file.tables(stored.tokenizer, (scratch / "query-spool").url, warn)
    elif stored.manifest.totals.queries:
        source = map(stored.table, stored.names_in(tables.INTERVALS))
    sampler = DistinctSampler(sizes.distinct, derive(sizes.seed, sizes.stream, 1))
    validity = Validity()
    for table in source:
        sampler.add(validity.encode(stored.tokenizer, table["token"]).batch)
    validity.verdict(stored.tokenizer)
    return sampler.result()


def _find_corpus(stored: ResultFiles, moved: list[str], run: RunOptions, scratch: Folder) -> Corpus:
    manifest = stored.manifest
    finder = SourceFinder((scratch / "spool").url, [stored.root.url])
    if not moved and not (manifest.inputs and all(file.rereadable for file in manifest.inputs)):
        raise InputError(
            "the build read a stream that is gone; give the corpus again with --inputs"
        )
    try:
        names = moved or [file.name for file in manifest.inputs]
        corpus = plan_corpus(names, manifest.options.tokens, finder, run.shard_size)
    except InputError as error:
        if moved:
            raise
        raise InputError(f"{_CHANGED}: {error} (if it has moved, name it with --inputs)") from None
    sizes = {file.name: file.bytes for file in manifest.inputs}
    for file in () if moved else corpus.files:
        if file.source.size != sizes.get(file.source.name):
            raise InputError(f"{_CHANGED}: {file.source.name} has another size; build again")
    return corpus


def evaluate(
    result: PathLike,
    *,
    inputs: PathLike | Iterable[PathLike] = (),
    progress: bool = False,
    **options: Unpack[EvaluateSettings],
) -> pa.Table:
    """Measure coverage, length and error on tokens that took no part in calibration.

    `method` may list several, with commas. `inputs` names the corpus if it has moved. The table
    is also saved in the result, as evaluation.parquet and evaluation.json. Its metadata's `verdict`
    says whether the promise holds, and `short` marks the rows where it does not.
    """
    settings = checked(options, EvaluateSettings)
    stored = open_stored(result)
    answerer, defaults = stored.answerer, stored.manifest.options.intervals
    methods = dict.fromkeys(map(str.strip, settings.get("method", defaults.method).split(",")))
    choices = [apply(defaults, settings | {"method": method}) for method in methods]
    for message in dict.fromkeys(text for one in choices for text in answerer.warnings(one)):
        warn(message)
    size, seed = settings.get("sample", DEFAULT_SAMPLE), settings.get("seed", 0)
    check_range("--sample", size, 1, MAX_SAMPLE)
    check_range("--seed", seed, 0, 2**63 - 1)
    sizes = SampleSizes(min(_FOR_HIGH_COUNTS * size, MAX_SAMPLE), size, seed, Stream.EVALUATION)

    run = resolve_runner(apply(RunOptions(), settings))
    run = replace(run, workers=run.workers or available_cores())
    parent = run.scratch or (stored.root.url if run.master else tempfile.gettempdir())
    scratch = Folder(for_writing(parent)) / f"{STAGING}{uuid.uuid4().hex[:12]}"
    moved = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    try:
        corpus = _find_corpus(stored, [os.fspath(path) for path in moved], run, scratch)
        given = {
            "fresh": _held_out(stored),
            "queries": _query_sample(stored, settings, sizes, scratch),
        }
        check = _Check(stored.tokenizer, sizes, stored.manifest.totals, given, scratch)
        tasks = file_tasks(corpus, run.workers or 1)
        work = {SAMPLING: corpus.size, COUNTING: corpus.size}
        launch(lambda root: dataflow(root, tasks, check), run, check.channel, work, progress)
        recount = _read_recount(scratch)
    finally:
        remove(scratch.url)

    table = evaluation_table(answerer, recount, choices, derive(seed, Stream.EVALUATION, 2))
    try:
        save_evaluation(stored, table)
    except OSError as error:
        warn(f"the evaluation could not be saved in {stored.root}: {error.strerror or error}")
    return table
