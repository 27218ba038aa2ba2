"""The dataflows of `compare`.

Both end in a walk: the cells of one side, the asker, are read in order beside the other side's
table, to see which of them that table holds too.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from sketchbound.comparing.contigs import contig_rows
from sketchbound.comparing.overlap import Overlap, Walk
from sketchbound.counting.shard_totals import ShardRecord
from sketchbound.files.frames import Frames
from sketchbound.kernels.arrays import Flags
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import digest
from sketchbound.kernels.strings import no_strings
from sketchbound.matching.counts import Reference
from sketchbound.sketches.packed.cell_order import CellReader
from sketchbound.sketches.packed.sketch import PackedSketch
from sketchbound.sketches.packed.spill import StripeSpills
from sketchbound.sketches.sketch import StripePart
from sketchbound.store.reader import ResultFiles
from sketchbound.tokens.records import RecordTokens
from sketchbound.transforms.combiners import Sum, SumPartitions
from sketchbound.transforms.job import ItemCollection, Job, Partitioned, Work
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import FileTask, ShardReader

READING, WALKING = "reading", "comparing"
_STEPS_PER_RANGE = 32
"""A range of columns is walked in this many steps, so that each step stays in the cache."""
_NONE_LEFT_OUT = np.zeros(0, np.int64)


@dataclass
class FilesRead:
    """The totals of the files that were read, and an assembly's rows of contigs, by shard."""

    records: dict[int, ShardRecord] = field(default_factory=dict)
    contigs: dict[int, Frames] = field(default_factory=dict)

    def absorb(self, other: "FilesRead") -> None:
        self.records |= other.records
        self.contigs |= other.contigs


def tables_dataflow(
    tasks: ItemCollection[Sequence[range]], job: Job, asker: CellReader, other: CellReader
) -> ItemCollection[Overlap]:
    """Compare two stored tables. A task is some ranges of the asker's columns."""
    both = job.scratch.save(asker), job.scratch.save(other)
    return tasks | Step(job, WALKING, _walk_table, *both) | Sum(job)


def _walk_table(
    ranges: Sequence[range], work: Work, asker: CellReader, other: CellReader
) -> Overlap:
    own, walk = copy.copy(asker), Walk(asker.layout, copy.copy(other))
    for done, columns in enumerate(ranges, 1):
        for start, stop in _steps(columns, _STEPS_PER_RANGE):
            walk.add(start, stop, *own.between(start, stop))
        work.report(done)
    return walk.result(work.index)


def _steps(columns: range, count: int) -> list[tuple[int, int]]:
    """Cut columns into about `count` equal steps, and return where each starts and stops."""
    step = -(-len(columns) // count)
    return [(start, min(start + step, columns.stop)) for start in columns[::step]]


def files_dataflow(
    tasks: ItemCollection[FileTask],
    job: Job,
    stored: ResultFiles,
    other: CellReader,
    sketch: PackedSketch,
    is_assembly: bool,
) -> ItemCollection[tuple[Overlap, FilesRead]]:
    """Compare files with a stored table. The files' tokens are counted by address, as in a build's
    second pass, and never become a table."""
    count = _count_contigs if is_assembly else _count
    counted = tasks | Step(job, READING, count, job.scratch.save(stored), sketch)
    read, stripes = counted | SumPartitions(job)
    walked = stripes | Step(job, WALKING, _walk_spills, job.scratch.save(other), sketch)
    overlap = walked | "Add overlaps" >> Sum(job, sketch.layout.stripes)
    return overlap | Step(job, "gathering", _together, read)


def _count(
    task: FileTask, work: Work, stored: ResultFiles, sketch: PackedSketch
) -> Partitioned[FilesRead, StripePart]:
    """Count a task's tokens by address. Return what was read, and its part of each stripe."""
    filler, read = sketch.filler(work.scratch), FilesRead()
    for shard, tokens, record in task.read(stored.tokenizer, work.report):
        for batch, _ in record.watch(tokens):
            filler.add(batch, _NONE_LEFT_OUT)
        read.records[shard] = record
    return work.partitioned(read, filler.parts(frozenset(read.records)))


def _count_contigs(
    task: FileTask, work: Work, stored: ResultFiles, sketch: PackedSketch
) -> Partitioned[FilesRead, StripePart]:
    """Count as `_count` does, and also look each k-mer up to give each contig a row. That cannot
    wait for the walk, which no longer knows where a k-mer stood."""
    reference, tokenizer = Reference.of(stored.for_threads().counted), stored.tokenizer
    filler, read = sketch.filler(work.scratch), FilesRead()

    def looked_up(reader: ShardReader) -> Iterator[tuple[RecordTokens, Flags]]:
        for records in reader.records(tokenizer, per="file"):
            reader.record.add(records.hashes.size, int(digest(records.hashes)))
            filler.add(Batch(records.hashes, lambda _: no_strings()), _NONE_LEFT_OUT)
            yield records, reference.finds(records.hashes, reader.space)

    for index, reader in task.readers(work.report):
        read.records[index] = reader.record
        rows = contig_rows(looked_up(reader), tokenizer.reach)
        read.contigs[index] = Frames.written(work.scratch, "contigs", rows)
    return work.partitioned(read, filler.parts(frozenset(read.records)))


def _walk_spills(
    part: StripeSpills, work: Work, other: CellReader, sketch: PackedSketch
) -> Overlap:
    """Add up one stripe's spills, and walk its cells beside the `other` table."""
    layout = sketch.layout
    own, walk = layout.slices_of(work.index), Walk(layout, copy.copy(other))
    for at, cells in zip(own, sketch.cells_by_slice(part), strict=True):
        first, end = layout.edges[at : at + 2].tolist()
        for start, stop in _steps(range(first, end), max(1, _STEPS_PER_RANGE // len(own))):
            # The search has the addresses' type, or numpy would first convert them all.
            ends = np.array([start - first, stop - first - 1], np.uint32)
            low = cells.addresses.searchsorted(ends[0])
            rows = slice(low, cells.addresses.searchsorted(ends[1], "right"))
            columns = np.add(cells.addresses[rows], first, dtype=np.int64)
            walk.add(start, stop, columns, cells.counts[rows])
    work.report(1)
    return walk.result(work.index)


def _together(overlap: Overlap, _: Work, read: FilesRead) -> tuple[Overlap, FilesRead]:
    return overlap, read
