"""The job that lists the frequent tokens, all of them and with exact counts."""

import functools
import itertools
from collections.abc import Generator, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import pyarrow as pa

from sketchbound.counting.reading import ShardRecord, total
from sketchbound.errors import InputError
from sketchbound.files.frames import Frames
from sketchbound.listing.candidates import CandidateCounter
from sketchbound.listing.ordering import SCHEMA, merged, ordered
from sketchbound.listing.threshold import expected_candidates, partitions_for, thresholds_for
from sketchbound.pipelines.launcher import launcher_for
from sketchbound.pipelines.outputs import Output, delivered
from sketchbound.pipelines.rereading import check_same_corpus, own_corpus
from sketchbound.settings.keywords import LookupSettings, PathLike, checked, names_of
from sketchbound.settings.options import check_range
from sketchbound.store.manifest import Totals
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.transforms.combiners import Collected, Sum, SumPartitions
from sketchbound.transforms.job import Items, Job, Partitioned, Work
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import Task

_LISTING = "listing"
Records = Collected[int, ShardRecord]
Runs = Collected[int, list[Frames]]
"""One partition's candidates, by task."""
Lists = Collected[int, tuple[Frames, int]]
"""By partition: its rows in order, and their number."""


@dataclass(frozen=True)
class _Wanted:
    least: int
    most: int | None
    candidates: int
    partitions: int


def dataflow(tasks: Items[Task], job: Job, stored: ResultFiles, wanted: _Wanted) -> Items[Lists]:
    count = Step(job, _LISTING, _count_candidates, job.scratch.save(stored), wanted)
    records, runs = tasks | count | SumPartitions(job)
    lists = runs | Step(job, "ordering", _order, wanted) | Sum(job, wanted.partitions)
    return lists | Step(job, "checking", _check, records, stored.manifest.totals)


def _count_candidates(
    task: Task, work: Work, stored: ResultFiles, wanted: _Wanted
) -> Partitioned[Records, Runs]:
    sizes, records = (wanted.least, wanted.candidates, wanted.partitions), Records()
    counter = CandidateCounter(stored.for_threads().counted, *sizes, work.scratch)
    for shard, batches, record in task.read(stored.tokenizer, work.report):
        for batch, _ in record.watch(batches):
            counter.add(batch)
        records[shard] = record
    runs = ((partition, Runs({work.index: own})) for partition, own in counter.runs().items())
    return work.partitioned(records, runs)


def _order(runs: Runs, work: Work, wanted: _Wanted) -> Lists:
    each = itertools.chain.from_iterable(runs.values())
    blocks = list(ordered(each, wanted.least, wanted.most, wanted.partitions))
    rows = Frames.written(work.scratch, "ordered", blocks)
    return Lists({work.index: (rows, sum(map(len, blocks)))})


def _check(lists: Lists, _: Work, records: Records, totals: Totals) -> Lists:
    check_same_corpus(total(records.values()), totals)
    return lists


def list_tokens(
    result: PathLike,
    output: Output = None,
    *,
    min_count: int | None = None,
    n: int | None = None,
    inputs: PathLike | Iterable[PathLike] = (),
    progress: bool = False,
    **options: Unpack[LookupSettings],
) -> pa.Table | None:
    """Every `token` whose `count` is `min_count` or more, or the `n` most frequent, from the top.

    The corpus is read again; `inputs` names it if it has moved. With `output`, a name ending in
    .parquet, .csv or .tsv, or a function that takes tables, the rows go there and are not held.
    """
    settings, moved = checked(options, LookupSettings), names_of(inputs)
    stored = open_stored(result, settings.get("table_memory"))
    rows = _listed(stored, min_count, n, moved, settings, progress)
    return delivered(rows, output, moved or (file.name for file in stored.inputs))


def _listed(
    stored: ResultFiles,
    min_count: int | None,
    most: int | None,
    moved: list[str],
    settings: Mapping[str, Any],
    progress: bool,
) -> Generator[pa.Table, None, None]:
    if (min_count is None) == (most is None):
        raise InputError("give either --min-count C or -n N")
    check_range("--min-count", min_count, 1, 1 << 62)
    check_range("-n", most, 1, 1 << 62)
    counted = stored.counted
    with launcher_for(stored.root, settings, progress) as launcher:
        corpus = own_corpus(stored, launcher, moved)
        for least in thresholds_for(counted, most) if most else [min_count or 1]:
            candidates = expected_candidates(counted, least)
            wanted = _Wanted(least, most, candidates, partitions_for(candidates, launcher.workers))
            job = functools.partial(dataflow, stored=stored, wanted=wanted)
            lists = launcher.read(corpus, job, [_LISTING])
            if sum(size for _, size in lists.values()) >= (most or 0):
                break
        yield SCHEMA.empty_table()
        yield from merged([frames for frames, _ in lists.values()], most)
