"""The job that checks the promise: recount a new sample of tokens, and compare."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pyarrow as pa

from sketchbound.analysis.evaluation import Recount, evaluation_table, save_evaluation
from sketchbound.answers.answerer import Validity
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.first_pass import CorpusSamples, SampleSizes
from sketchbound.counting.samplers import DistinctSampler
from sketchbound.counting.samples import Sample, concatenate
from sketchbound.counting.shard_totals import ShardRecord, total
from sketchbound.counting.warmup import Role
from sketchbound.errors import warn
from sketchbound.files.folder import Folder
from sketchbound.kernels.arrays import Ints
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashindex import HashIndex
from sketchbound.kernels.hashing import Stream, derive
from sketchbound.kernels.strings import take_strings
from sketchbound.pipelines.launcher import launcher_for
from sketchbound.pipelines.rereading import check_same_corpus, own_corpus
from sketchbound.settings.keywords import EvaluateSettings, PathLike, apply, checked, names_of
from sketchbound.settings.options import MAX_SAMPLE, RunOptions, check_range
from sketchbound.store import tables
from sketchbound.store.manifest import Totals
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.tokens.query_files import QueryFile
from sketchbound.tokens.tokenizer import Tokenizer
from sketchbound.transforms.combiners import Sum
from sketchbound.transforms.job import ItemCollection, Job, Work
from sketchbound.transforms.passes import COUNTING, SAMPLING, sample_task
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import Task

DEFAULT_SAMPLE = 20_000
_FOR_HIGH_COUNTS = 5
"""The sample of occurrences is this many times as large as asked for, so that it holds enough of
the few tokens that have high counts."""
_SAMPLES = ("fresh", "occurrences", "more", "vocabulary", "queries")


@dataclass(frozen=True)
class _EvaluationPlan:
    """The facts about an evaluation that are known before the corpus is read."""

    tokenizer: Tokenizer
    sizes: SampleSizes
    totals: Totals
    """The build's totals, which the corpus must still have."""
    given: dict[str, Sample]
    """The samples that do not come from the corpus."""


@dataclass(frozen=True)
class _TokensToRecount:
    """The tokens to count again, and what pass 1 read."""

    tokens: Sample
    """The distinct tokens of all the samples, in order of hash."""
    rows: dict[str, Ints]
    """The rows of `tokens` that make up each sample, by the sample's name."""
    index: HashIndex
    records: dict[int, ShardRecord]


def dataflow(
    tasks: ItemCollection[Task], job: Job, check: _EvaluationPlan
) -> ItemCollection[Recount]:
    """Lay out an evaluation: pass 1 draws new samples, and pass 2 counts their tokens exactly."""
    sample = Step(job, SAMPLING, sample_task, check.tokenizer, check.sizes, False)
    samples = tasks | sample | "Keep smallest keys" >> Sum(job)
    wanted = samples | Step(job, "planning", _choose_tokens, job.scratch.save(check))
    counts = tasks | Step(job, COUNTING, _count, check.tokenizer, wanted) | "Add counts" >> Sum(job)
    return counts | Step(job, "gathering", _gather, wanted)


def _choose_tokens(samples: CorpusSamples, _: Work, check: _EvaluationPlan) -> _TokensToRecount:
    check_same_corpus(total(samples.records.values()), check.totals)
    drawn, size = samples.occurrences, check.sizes.distinct
    named = check.given | {
        "occurrences": drawn.first(size),
        "more": drawn.take(np.arange(min(size, len(drawn)), len(drawn))),
        "vocabulary": samples.distinct,
    }
    joined = concatenate([named[name] for name in _SAMPLES])
    hashes, firsts, rows = np.unique(joined.hashes, True, True)
    each = np.split(rows, np.cumsum([len(named[name]) for name in _SAMPLES])[:-1])
    by_name = dict(zip(_SAMPLES, each, strict=True))
    return _TokensToRecount(joined.take(firsts), by_name, HashIndex(hashes), samples.records)


def _count(task: Task, work: Work, tokenizer: Tokenizer, wanted: _TokensToRecount) -> ExactCounts:
    return ExactCounts.of(wanted.index, task.read_again(tokenizer, work.report, wanted.records))


def _gather(exact: ExactCounts, _: Work, wanted: _TokensToRecount) -> Recount:
    return Recount(Batch.of(wanted.tokens.hashes, wanted.tokens.tokens), exact.counts, wanted.rows)


def _held_out(stored: ResultFiles) -> Sample:
    """Return the occurrences of the build's warm-up that were kept out of calibration."""
    tracked = stored.counted.tracked
    rows = tracked.warmup[tracked.roles == Role.HELD_OUT]
    hashes = tracked.hashes[rows]
    return Sample(hashes, hashes, take_strings(tracked.tokens, rows), rows, rows)


def _query_sample(
    stored: ResultFiles, file: QueryFile | None, sizes: SampleSizes, scratch: Folder
) -> Sample:
    """Sample the distinct queries of the `file`, or else of the build's own query set."""
    source: Iterator[pa.Table] = iter(())
    if file:
        source = file.tables(stored.tokenizer, (scratch / "query-spool").url, warn)
    elif stored.manifest.totals.queries:
        source = map(stored.table, stored.names_in(tables.INTERVALS))
    sampler = DistinctSampler(sizes.distinct, derive(sizes.seed, sizes.stream, 1))
    validity = Validity()
    for table in source:
        sampler.add(validity.encode(stored.tokenizer, table["token"]).batch)
    validity.verdict(stored.tokenizer)
    return sampler.result()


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
    run, queries = apply(RunOptions(), settings), QueryFile.named_in(settings)

    with launcher_for(stored.root, run, progress) as launcher:
        corpus = own_corpus(stored, launcher, names_of(inputs))
        given = {
            "fresh": _held_out(stored),
            "queries": _query_sample(stored, queries, sizes, launcher.scratch),
        }
        check = _EvaluationPlan(stored.tokenizer, sizes, stored.manifest.totals, given)
        flow = functools.partial(dataflow, check=check)
        recount = launcher.read(corpus, flow, (SAMPLING, COUNTING))
    table = evaluation_table(answerer, recount, choices, derive(seed, Stream.EVALUATION, 2))
    try:
        save_evaluation(stored, table)
    except OSError as error:
        warn(f"the evaluation could not be saved in {stored.root}: {error.strerror or error}")
    return table
