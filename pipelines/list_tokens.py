"""The job that lists the frequent tokens, all of them and with exact counts.

The corpus is read again, and the candidates, which are the tokens that may be frequent enough, are
counted exactly in partitions by hash. Each partition is sorted and cut at the same keys, and the
partitions' shares of each range are then joined into that range of the list.
"""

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
from sketchbound.pipelines.rereading import check_same_corpus, own_corpus
from sketchbound.pipelines.row_outputs import Output, delivered, output_name
from sketchbound.settings.keywords import LookupSettings, PathLike, apply, checked, names_of
from sketchbound.settings.options import RunOptions, check_range
from sketchbound.store.manifest import Totals
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.store.row_parts import RowPart, add_parts, claim_for_rows, staged_part
from sketchbound.transforms.combiners import Collected, Sum, SumPartitions
from sketchbound.transforms.job import ItemCollection, Job, Partitioned, Work
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import Task

_LISTING = "listing"
ShardRecords = Collected[int, ShardRecord]
PartitionSpills = Collected[int, list[Frames]]
"""One partition's spilled candidates, by task."""
Shares = Collected[int, Frames]
"""The shares that make up one range of the list, by partition."""
Sizes = Collected[int, list[int]]
"""The number of rows that each partition has in each range, by partition."""
Ranges = Collected[int, Frames | RowPart]
"""The finished ranges of the list, by number."""


@dataclass(frozen=True)
class _ListPlan:
    """The settings of one attempt at the list."""

    least: int
    """The least count of a listed token."""
    most: int | None
    """The most rows to list, if there is a limit."""
    candidates: int
    """The expected number of candidates."""
    partitions: int
    """The number of partitions by hash, which is also the number of ranges of the list."""
    staging: Folder | None
    """The folder for the output's parts, if the workers write them."""


def dataflow(
    tasks: ItemCollection[Task], job: Job, stored: ResultFiles, plan: _ListPlan
) -> ItemCollection[tuple[Ranges, int]]:
    """Lay out the listing. It ends in the list's ranges, and the number of rows that there were
    before they were cut to the most that are wanted."""
    count = Step(job, _LISTING, _count_candidates, job.scratch.save(stored), plan)
    many = plan.partitions
    records, spills = tasks | count | "Candidates" >> SumPartitions(job)
    lists = spills | Step(job, "ordering", _order, plan)
    starts = lists | Step(job, "choosing", _choose_starts) | "Starts" >> Sum(job, many)
    sizes, shares = (
        lists | Step(job, "cutting", _cut, starts) | "Shares" >> SumPartitions(job, many)
    )
    ranges = shares | Step(job, "writing", _write, sizes, plan) | "Ranges" >> Sum(job, many)
    return ranges | Step(job, "checking", _check, sizes, records, stored.manifest.totals)


def _count_candidates(
    task: Task, work: Work, stored: ResultFiles, plan: _ListPlan
) -> Partitioned[ShardRecords, PartitionSpills]:
    sizes, records = (plan.least, plan.candidates, plan.partitions), ShardRecords()
    counter = CandidateCounter(stored.for_threads().counted, *sizes, work.scratch)
    for shard, batches, record in task.read(stored.tokenizer, work.report):
        for batch, _ in record.watch(batches):
            counter.add(batch)
        records[shard] = record
    spills = (
        (partition, PartitionSpills({work.index: own}))
        for partition, own in counter.spills().items()
    )
    return work.partitioned(records, spills)


def _order(spills: PartitionSpills, work: Work, plan: _ListPlan) -> tuple[Frames, list[Key]]:
    """Add up and sort one partition. The first partition also chooses where the ranges start."""
    table = ordered(itertools.chain.from_iterable(spills.values()), plan.least, plan.most)
    starts = range_starts(table, plan.partitions) if work.index == 0 else []
    return Frames.written(work.scratch, "ordered", [table]), starts


def _choose_starts(own: tuple[Frames, list[Key]], work: Work) -> Collected[int, list[Key]]:
    return Collected({0: own[1]} if work.index == 0 else {})


def _cut(
    own: tuple[Frames, list[Key]], work: Work, starts: Collected[int, list[Key]]
) -> Partitioned[Sizes, Shares]:
    """Cut one sorted partition into its share of each range."""
    [table] = own[0].tables()
    shares, sizes = in_ranges(table, starts[0], work.scratch)
    each = ((at, Shares({work.index: share})) for at, share in enumerate(shares))
    return work.partitioned(Sizes({work.index: sizes}), each)


def _write(shares: Shares, work: Work, sizes: Sizes, plan: _ListPlan) -> Ranges:
    """Join the shares of one range, and write those of its rows that are within the limit."""
    before = sum(sum(own[: work.index]) for own in sizes.values())
    left = None if plan.most is None else max(0, plan.most - before)
    blocks = in_blocks(joined(() if left == 0 else shares.values())[:left])
    if plan.staging:
        return Ranges({work.index: staged_part(blocks, plan.staging)})
    return Ranges({work.index: Frames.written(work.scratch, "listed", blocks)})


def _check(
    ranges: Ranges, _: Work, sizes: Sizes, records: ShardRecords, totals: Totals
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
    """List each `token` whose `count` is `min_count` or more, or the `n` most frequent, from the
    highest count down.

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
        run = apply(RunOptions(), settings)
        launcher = stack.enter_context(launcher_for(stored.root, run, progress, outputs))
        corpus, staging = own_corpus(stored, launcher, moved), folder.staging if folder else None
        for least in thresholds_for(stored.counted, n) if n else [min_count or 1]:
            candidates = expected_candidates(stored.counted, least)
            partitions = partitions_for(candidates, launcher.workers)
            plan = _ListPlan(least, n, candidates, partitions, staging)
            flow = functools.partial(dataflow, stored=stored, plan=plan)
            ranges, size = launcher.read(corpus, flow, [_LISTING])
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
