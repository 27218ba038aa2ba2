"""The job that lists the frequent tokens, all of them and with exact counts."""

import contextlib
import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Unpack, cast

import pyarrow as pa

from sketchbound.counting.shard_totals import ShardRecord, total
from sketchbound.errors import InputError
from sketchbound.files.folder import Folder
from sketchbound.files.frames import Frames
from sketchbound.listing.candidates import CandidateCounter
from sketchbound.listing.sorted_ranges import (
    Key,
    in_blocks,
    in_ranges,
    joined,
    ordered,
    range_starts,
)
from sketchbound.listing.threshold import expected_candidates, partitions_for, thresholds_for
from sketchbound.pipelines.launcher import launcher_for
from sketchbound.pipelines.own_corpus import check_same_corpus, own_corpus
from sketchbound.pipelines.row_outputs import Output, delivered, output_name
from sketchbound.settings.keywords import LookupSettings, PathLike, checked, names_of
from sketchbound.settings.options import check_range
from sketchbound.store.manifest import Totals
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.store.row_parts import RowPart, add_parts, claim_for_rows, staged_part
from sketchbound.transforms.combiners import Collected, Sum, SumPartitions
from sketchbound.transforms.job import ItemCollection, Job, Partitioned, Work
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import Task

_LISTING = "listing"
Records = Collected[int, ShardRecord]
Runs = Collected[int, list[Frames]]
"""One partition's candidates, by task."""
Shares = Collected[int, Frames]
"""One range of the list, by partition."""
Sizes = Collected[int, list[int]]
"""By partition, its rows in each range."""
Ranges = Collected[int, Frames | RowPart]


@dataclass(frozen=True)
class _Wanted:
    least: int
    most: int | None
    candidates: int
    partitions: int
    """By hash; and as many ranges of the list."""
    staging: Folder | None
    """If the workers write the parts of the output."""


def dataflow(
    tasks: ItemCollection[Task], job: Job, stored: ResultFiles, wanted: _Wanted
) -> ItemCollection[tuple[Ranges, int]]:
    """Also gives the number of rows, before they are cut to the most that are wanted."""
    count, many = (
        Step(job, _LISTING, _count_candidates, job.scratch.save(stored), wanted),
        wanted.partitions,
    )
    records, runs = tasks | count | "Candidates" >> SumPartitions(job)
    lists = runs | Step(job, "ordering", _order, wanted)
    starts = lists | Step(job, "choosing", _choose_starts) | "Starts" >> Sum(job, many)
    sizes, shares = (
        lists | Step(job, "cutting", _cut, starts) | "Shares" >> SumPartitions(job, many)
    )
    ranges = shares | Step(job, "writing", _write, sizes, wanted) | "Ranges" >> Sum(job, many)
    return ranges | Step(job, "checking", _check, sizes, records, stored.manifest.totals)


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


def _order(runs: Runs, work: Work, wanted: _Wanted) -> tuple[Frames, list[Key]]:
    table = ordered(itertools.chain.from_iterable(runs.values()), wanted.least, wanted.most)
    starts = range_starts(table, wanted.partitions) if work.index == 0 else []
    return Frames.written(work.scratch, "ordered", [table]), starts


def _choose_starts(own: tuple[Frames, list[Key]], work: Work) -> Collected[int, list[Key]]:
    return Collected({0: own[1]} if work.index == 0 else {})


def _cut(
    own: tuple[Frames, list[Key]], work: Work, starts: Collected[int, list[Key]]
) -> Partitioned[Sizes, Shares]:
    [table] = own[0].tables()
    shares, sizes = in_ranges(table, starts[0], work.scratch)
    each = ((at, Shares({work.index: share})) for at, share in enumerate(shares))
    return work.partitioned(Sizes({work.index: sizes}), each)


def _write(shares: Shares, work: Work, sizes: Sizes, wanted: _Wanted) -> Ranges:
    before = sum(sum(own[: work.index]) for own in sizes.values())
    left = None if wanted.most is None else max(0, wanted.most - before)
    blocks = in_blocks(joined(() if left == 0 else shares.values())[:left])
    if wanted.staging:
        return Ranges({work.index: staged_part(blocks, wanted.staging)})
    return Ranges({work.index: Frames.written(work.scratch, "listed", blocks)})


def _check(
    ranges: Ranges, _: Work, sizes: Sizes, records: Records, totals: Totals
) -> tuple[Ranges, int]:
    check_same_corpus(total(records.values()), totals)
    return ranges, sum(map(sum, sizes.values()))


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
    .parquet, .csv, .tsv or /, or a function that takes tables, the rows go there and are not held.
    """
    settings, moved = checked(options, LookupSettings), names_of(inputs)
    stored = open_stored(result, settings.get("table_memory"))
    if (min_count is None) == (n is None):
        raise InputError("give either --min-count C or -n N")
    check_range("--min-count", min_count, 1, 1 << 62)
    check_range("-n", n, 1, 1 << 62)
    with contextlib.ExitStack() as stack:
        read = moved or [file.name for file in stored.inputs]
        outputs = stack.enter_context(Outputs(read, overwrite=True))
        file, folder = claim_for_rows(outputs, output_name(output))
        launcher = stack.enter_context(launcher_for(stored.root, settings, progress, outputs))
        corpus, staging = own_corpus(stored, launcher, moved), folder.staging if folder else None
        for least in thresholds_for(stored.counted, n) if n else [min_count or 1]:
            candidates = expected_candidates(stored.counted, least)
            partitions = partitions_for(candidates, launcher.workers)
            wanted = _Wanted(least, n, candidates, partitions, staging)
            job = functools.partial(dataflow, stored=stored, wanted=wanted)
            ranges, size = launcher.read(corpus, job, [_LISTING])
            if size >= (n or 0):
                break
        each, table = [ranges[at] for at in range(partitions)], None
        if folder:
            add_parts(folder, cast(list[RowPart], each))
        else:
            tables = (rows for one in cast(list[Frames], each) for rows in one.tables())
            table = delivered(tables, output, file)
        outputs.publish()
    return table
