"""The dataflows of `compare`. Both end in the walk of one side's cells beside a table's."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from sketchbound.comparing.contigs import contig_rows
from sketchbound.comparing.overlap import Overlap, Walk
from sketchbound.counting.shard_totals import ShardRecord
from sketchbound.files.frames import Frames
from sketchbound.files.inputs import Shard
from sketchbound.files.streams import fetched_ahead
from sketchbound.kernels.arrays import Flags, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import digest
from sketchbound.kernels.strings import no_strings
from sketchbound.matching.counts import Reference
from sketchbound.sketches.packed.cell_order import CellReader
from sketchbound.sketches.packed.sketch import PackedSketch
from sketchbound.sketches.packed.spill import StripeSpills
from sketchbound.sketches.sketch import StripePart
from sketchbound.store.reader import ResultFiles
from sketchbound.tokens.records import RecordTokens, gathered
from sketchbound.transforms.combiners import Sum, SumPartitions
from sketchbound.transforms.job import ItemCollection, Job, Partitioned, Work
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import FileTask

READING, WALKING = "reading", "comparing"
_PIECES = 32
"""Of a stripe, so that each stays in the cache."""
_NONE = np.zeros(0, np.int64)


@dataclass
class Read:
    """By shard."""

    records: dict[int, ShardRecord] = field(default_factory=dict)
    contigs: dict[int, Frames] = field(default_factory=dict)

    def absorb(self, other: "Read") -> None:
        self.records |= other.records
        self.contigs |= other.contigs


def of_tables(
    tasks: ItemCollection[Sequence[range]], job: Job, asker: CellReader, other: CellReader
) -> ItemCollection[Overlap]:
    """A task is some ranges of the asker's columns."""
    both = job.scratch.save(asker), job.scratch.save(other)
    return tasks | Step(job, WALKING, _walk_table, *both) | Sum(job)


def _walk_table(
    ranges: Sequence[range], work: Work, asker: CellReader, other: CellReader
) -> Overlap:
    own, walk = copy.copy(asker), Walk(asker.layout, copy.copy(other))
    for done, columns in enumerate(ranges, 1):
        step = -(-len(columns) // _PIECES)
        for start in columns[::step]:
            stop = min(start + step, columns.stop)
            walk.add(start, stop, *own.between(start, stop))
        work.report(done)
    return walk.result(work.index)


def of_files(
    tasks: ItemCollection[FileTask],
    job: Job,
    stored: ResultFiles,
    other: CellReader,
    sketch: PackedSketch,
    is_assembly: bool,
) -> ItemCollection[tuple[Overlap, Read]]:
    """The files are counted by address, as in a build's second pass, and never become a table."""
    count = _count_contigs if is_assembly else _count
    counted = tasks | Step(job, READING, count, job.scratch.save(stored), sketch)
    read, stripes = counted | SumPartitions(job)
    walked = stripes | Step(job, WALKING, _walk_runs, job.scratch.save(other), sketch)
    overlap = walked | "Add overlaps" >> Sum(job, sketch.layout.stripes)
    return overlap | Step(job, "gathering", _together, read)


def _count(
    task: FileTask, work: Work, stored: ResultFiles, sketch: PackedSketch
) -> Partitioned[Read, StripePart]:
    filler, read = sketch.filler(work.scratch), Read()
    for shard, tokens, record in task.read(stored.tokenizer, work.report):
        for batch, _ in record.watch(tokens):
            filler.add(batch, _NONE)
        read.records[shard] = record
    return work.partitioned(read, filler.parts(frozenset(read.records)))


def _count_contigs(
    task: FileTask, work: Work, stored: ResultFiles, sketch: PackedSketch
) -> Partitioned[Read, StripePart]:
    """Each k-mer is looked up too, since the walk no longer knows where it was."""
    reference, tokenizer = Reference.of(stored.for_threads().counted), stored.tokenizer
    filler, read, space, done = sketch.filler(work.scratch), Read(), Workspace(), 0

    def looked_up(shard: Shard, record: ShardRecord) -> Iterator[tuple[RecordTokens, Flags]]:
        pieces = fetched_ahead(shard.pieces)
        each = (tokenizer.records(piece, record.tally, space, "file") for piece in pieces)
        for records in gathered(one for piece in each for one in piece):
            record.add(records.hashes.size, int(digest(records.hashes)))
            filler.add(Batch(records.hashes, lambda _: no_strings()), _NONE)
            yield records, reference.finds(records.hashes, space)
            work.report(done + record.tally.bytes_read)

    for index, shard in task.shards.items():
        record = read.records[index] = ShardRecord()
        rows = contig_rows(looked_up(shard, record), tokenizer.reach)
        read.contigs[index] = Frames.written(work.scratch, "contigs", rows)
        work.report(done := done + shard.size)
    return work.partitioned(read, filler.parts(frozenset(read.records)))


def _walk_runs(part: StripeSpills, work: Work, other: CellReader, sketch: PackedSketch) -> Overlap:
    layout = sketch.layout
    own, walk = layout.slices_of(work.index), Walk(layout, copy.copy(other))
    for at, cells in zip(own, sketch.cells_by_slice(part), strict=True):
        start, stop = layout.edges[at : at + 2].tolist()
        walk.add(start, stop, np.add(cells.addresses, start, dtype=np.int64), cells.counts)
    work.report(1)
    return walk.result(work.index)


def _together(overlap: Overlap, _: Work, read: Read) -> tuple[Overlap, Read]:
    return overlap, read
