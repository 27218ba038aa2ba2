"""The job that checks the promise: recount a new sample of tokens, and compare."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import apache_beam as beam
import numpy as np
import pyarrow as pa

from sketchbound.analysis.evaluation import Recount, evaluation_table, save_evaluation
from sketchbound.answers.answerer import Validity
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.first_pass import CorpusSamples, SampleSizes
from sketchbound.counting.reading import total
from sketchbound.counting.samplers import DistinctSampler
from sketchbound.counting.samples import Sample, concatenate
from sketchbound.counting.warmup import Role
from sketchbound.errors import warn
from sketchbound.files.folder import Folder
from sketchbound.files.scratch import Parcel
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashindex import HashIndex
from sketchbound.kernels.hashing import Stream, derive
from sketchbound.kernels.strings import take_strings
from sketchbound.pipelines.rereading import check_same_corpus, names_of, workshop
from sketchbound.settings.keywords import EvaluateSettings, PathLike, apply, checked
from sketchbound.settings.options import MAX_SAMPLE, check_range
from sketchbound.store import tables
from sketchbound.store.manifest import Totals
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.tokens.query_files import QueryFile
from sketchbound.transforms.context import Job
from sketchbound.transforms.hands import Hand
from sketchbound.transforms.passes import COUNTING, SAMPLING, SampleTokens, Wanted, recount_hand
from sketchbound.transforms.steps import Create, FlatMap, Map

DEFAULT_SAMPLE = 20_000
_FOR_HIGH_COUNTS = 5
"""Times as many occurrences are drawn, to find enough of the rare tokens with high counts."""
_SAMPLES = ("fresh", "occurrences", "more", "vocabulary", "queries")


@dataclass(frozen=True)
class _Check:
    job: Job
    sizes: SampleSizes
    totals: Totals
    given: Parcel[dict[str, Sample]]
    """The samples that do not come from the corpus."""

    def named_samples(self, samples: CorpusSamples) -> dict[str, Sample]:
        drawn, size = samples.occurrences, self.sizes.distinct
        more = drawn.take(np.arange(min(size, len(drawn)), len(drawn)))
        return self.given.open() | {
            "occurrences": drawn.first(size),
            "more": more,
            "vocabulary": samples.distinct,
        }


def dataflow(pipeline: Any, hands: list[Hand], check: _Check) -> None:
    shares, job = pipeline | "Plan" >> Create(hands), check.job
    samples = shares | "Pass 1: sample" >> SampleTokens(check.sizes, job)
    wanted = samples | "Compare with the build" >> Map(_wanted, check)
    recount = FlatMap(recount_hand, beam.pvalue.AsSingleton(wanted), job)
    counts = shares | "Pass 2: count" >> recount | job.absorb_all(ExactCounts)
    _ = counts | "Keep" >> Map(_keep_recount, beam.pvalue.AsSingleton(samples), check)


def _wanted(sampled: Parcel[CorpusSamples], check: _Check) -> Parcel[Wanted]:
    with check.job.channel.working("planning"):
        samples = sampled.open()
        check_same_corpus(total(samples.records.values()), check.totals)
        joined = concatenate(list(check.named_samples(samples).values()))
        return check.job.scratch.wrap((HashIndex(np.unique(joined.hashes)), samples.records))


def _keep_recount(
    exact: Parcel[ExactCounts], sampled: Parcel[CorpusSamples], check: _Check
) -> None:
    named = check.named_samples(sampled.open())
    joined = concatenate([named[name] for name in _SAMPLES])
    hashes, firsts, rows = np.unique(joined.hashes, True, True)
    each = np.split(rows, np.cumsum([len(named[name]) for name in _SAMPLES])[:-1])
    batch = Batch.of(hashes, take_strings(joined.tokens, firsts))
    recount = Recount(batch, exact.open().counts, dict(zip(_SAMPLES, each, strict=True)))
    check.job.scratch.keep("recount", recount)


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

    with workshop(stored, settings, progress) as shop:
        corpus = shop.own_corpus(names_of(inputs))
        given = {
            "fresh": _held_out(stored),
            "queries": _query_sample(stored, settings, sizes, shop.folder),
        }
        job, hands = shop.dealt(corpus)
        check = _Check(job, sizes, stored.manifest.totals, job.scratch.wrap(given))
        shop.launch(lambda root: dataflow(root, hands, check), corpus, SAMPLING, COUNTING)
        recount = Parcel[Recount](job.scratch, "recount").open()
    table = evaluation_table(answerer, recount, choices, derive(seed, Stream.EVALUATION, 2))
    try:
        save_evaluation(stored, table)
    except OSError as error:
        warn(f"the evaluation could not be saved in {stored.root}: {error.strerror or error}")
    return table
