"""The job that tells, for each read or document, how much of it is in the corpus."""

import contextlib
import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Unpack

import pyarrow as pa

from sketchbound.errors import InputError, warn
from sketchbound.files.folder import Folder
from sketchbound.files.frames import Frames
from sketchbound.files.inputs import Piece, Tally
from sketchbound.kernels.arrays import Workspace
from sketchbound.matching.cautions import Shapes, check_matchable
from sketchbound.matching.counts import Reference
from sketchbound.matching.rows import FileRows, ScannedShard, ShardRows, in_order, span_rows
from sketchbound.matching.scanner import SCHEMA, OpenRecord, Scanner, ScanOptions
from sketchbound.pipelines.launcher import Launcher, launcher_for
from sketchbound.pipelines.progress import Meter
from sketchbound.pipelines.record_inputs import RecordOptions, plan_shared_records
from sketchbound.pipelines.rereading import own_corpus
from sketchbound.pipelines.row_outputs import Output, delivered, output_name
from sketchbound.pipelines.verify import verified
from sketchbound.settings.keywords import PathLike, ScanSettings, apply, checked, name_of, names_of
from sketchbound.settings.options import MatchOptions, RunOptions
from sketchbound.store.claims import FolderClaim
from sketchbound.store.export import check_spans_name, stage_tables
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.store.resume_key import resumable
from sketchbound.store.row_parts import RowPart, add_parts, claim_for_rows, staged_part
from sketchbound.tokens.records import RecordTokens
from sketchbound.transforms.combiners import Collected, Sum
from sketchbound.transforms.job import ItemCollection, Job, Work
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import FileTask, ShardReader, task_count

_SCANNING = "scanning"
_WRITING, _PARTS_PER_TASK = "writing", 64
Scanned = Collected[int, ScannedShard]
Parts = Collected[int, tuple[RowPart, Tally]]


@dataclass(frozen=True)
class _RowMaker:
    """The maker of a scan's rows, which is sent to each worker."""

    stored: ResultFiles
    exact: Reference | None
    """The exact counts that --verify found, which are used in place of the result's table."""
    options: ScanOptions

    def scanner(self) -> Scanner:
        reference = self.exact or Reference.of(self.stored.for_threads().counted)
        return Scanner(reference, self.stored.tokenizer, self.options)

    def rows(self, shards: Iterable[ShardRows], tally: Tally) -> FileRows:
        """Yield the shards' rows with their files, finishing the records that shards share."""
        scanner = functools.cache(self.scanner)
        for shard in shards:
            yield from shard.named(lambda pieces: scanner().row_of(pieces), tally)

    def tables(self, shards: Iterable[ShardRows], tally: Tally) -> Iterator[pa.Table]:
        """Yield the rows as the user gets them, after an empty table that carries the metadata."""
        yield SCHEMA.empty_table().replace_schema_metadata(self.options.metadata)
        yield from (table.select(SCHEMA.names) for _, table in self.rows(shards, tally))


def dataflow(
    tasks: ItemCollection[FileTask], job: Job, maker: _RowMaker, per: str
) -> ItemCollection[Scanned]:
    return tasks | Step(job, _SCANNING, _scan, job.scratch.save(maker), per) | Sum(job)


def _scan(task: FileTask, work: Work, maker: _RowMaker, per: str) -> Scanned:
    """Scan a task's shards, writing their rows to scratch. A record that reaches beyond its shard
    is left open, and gets its row later."""
    scanner, tokenizer, options = maker.scanner(), maker.stored.tokenizer, maker.options
    found = Scanned()

    def parse(
        shapes: list[Shapes], pieces: Iterator[Piece], tally: Tally, space: Workspace
    ) -> Iterator[RecordTokens]:
        for piece in pieces:
            shapes.append(Shapes())
            each = tokenizer.records(piece, tally, space, per, with_texts=options.with_spans)
            yield from shapes[-1].watch(each)

    def rows(reader: ShardReader, scanned: ScannedShard) -> Iterator[pa.Table]:
        for each in scanner.rows(reader.read(functools.partial(parse, scanned.shapes))):
            if isinstance(each, OpenRecord):
                scanned.opened.append(each)
            else:
                yield each

    for index, reader in task.readers(work.report):
        scanned = found[index] = ScannedShard(tally=reader.record.tally)
        scanned.rows = Frames.written(work.scratch, "rows", rows(reader, scanned))
    return found


def scan(
    result: PathLike,
    inputs: PathLike | Iterable[PathLike],
    output: Output = None,
    *,
    spans: PathLike | None = None,
    verify: bool = False,
    corpus: PathLike | Iterable[PathLike] = (),
    progress: bool = False,
    **options: Unpack[ScanSettings],
) -> pa.Table | None:
    """Make a row for each record of `inputs`, in order, as `Result.scan` does for strings.

    With `output`, a name ending in .parquet, .csv, .tsv or /, or a function that takes tables, the
    rows go there and are not held. `spans` names such a file, or a .bed, for the matching runs.
    `verify` reads the corpus again, so that all is exact; `corpus` names it if it has moved.
    """
    settings, names, moved = checked(options, ScanSettings), names_of(inputs), names_of(corpus)
    stored = open_stored(result, settings.get("table_memory"))
    if moved and not verify:
        raise InputError("--inputs names the corpus for --verify; give both, or neither")
    read = [*names, *(moved or [file.name for file in stored.inputs] if verify else ())]
    spans_to, rows_to = None if spans is None else name_of(spans), output_name(output)
    if spans_to is not None:
        check_spans_name(spans_to, rows_to)
    alpha = apply(stored.manifest.options.intervals, settings).alpha
    how = ScanOptions(alpha, apply(MatchOptions(), settings), spans is not None)
    chosen = RecordOptions.of(stored.manifest.options.tokens, settings)
    notes, per = check_matchable(stored.counted, how.match), chosen.reading().per
    asked = settings | {"spans": how.with_spans, "records": names, "verify": verify}
    resume = resumable("scan", [rows_to] if rows_to else [], read, asked, stored)
    with contextlib.ExitStack() as stack:
        outputs = stack.enter_context(Outputs(read, overwrite=True, resume=resume))
        spans_file = None if spans_to is None else outputs.file(spans_to)
        file, folder = claim_for_rows(outputs, rows_to)
        run = apply(RunOptions(), settings)
        launcher = stack.enter_context(launcher_for(stored.root, run, progress, outputs))
        records, exact = plan_shared_records(launcher, names, chosen), None
        for message in () if verify else notes:
            warn(message)
        if verify and not stored.counted.complete:
            exact = verified(stored, launcher, records, own_corpus(stored, launcher, moved), per)
        maker, tally, shapes = _RowMaker(stored, exact, how), Tally(), Shapes()
        flow = functools.partial(dataflow, maker=maker, per=per)
        shards = list(in_order(records, launcher.read(records, flow, [_SCANNING]), tally, shapes))
        if spans_file:
            stage_tables(span_rows(lambda: maker.rows(shards, Tally()), records), spans_file)
        if folder:
            add_parts(folder, _written_by_workers(shards, maker, launcher, folder, tally))
        with outputs.published():
            table = None if folder else delivered(maker.tables(shards, tally), output, file)
    for message in (*tally.warnings(), *shapes.warnings(stored.tokenizer)):
        warn(message)
    return table


def _written_by_workers(
    shards: list[ShardRows], maker: _RowMaker, launcher: Launcher, folder: FolderClaim, tally: Tally
) -> list[RowPart]:
    """Have the workers write a part of the output for each shard, and return the parts in order."""

    def dataflow(tasks: ItemCollection[dict[int, ShardRows]], job: Job) -> ItemCollection[Parts]:
        write = Step(job, _WRITING, _write, job.scratch.save(maker), folder.staging)
        return tasks | write | Sum(job)

    count = min(len(shards), task_count(len(shards), launcher.workers, _PARTS_PER_TASK))
    tasks = [{at: shards[at] for at in range(first, len(shards), count)} for first in range(count)]
    written = launcher.run(tasks, dataflow, [Meter(_WRITING, _WRITING, len(shards), " parts")])
    for _, own in written.values():
        tally.merge(own)
    return [written[at][0] for at in range(len(shards))]


def _write(shards: dict[int, ShardRows], work: Work, maker: _RowMaker, staging: Folder) -> Parts:
    written = Parts()
    for index, shard in shards.items():
        written[index] = staged_part(maker.tables([shard], tally := Tally()), staging), tally
        work.report(len(written))
    return written
