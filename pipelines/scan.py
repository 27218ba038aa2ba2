"""The job that tells, for each read or document, how much of it is in the corpus."""

import functools
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import Any, Unpack

import pyarrow as pa

from sketchbound.errors import InputError, warn
from sketchbound.files.frames import Frames
from sketchbound.files.inputs import Shard, Tally
from sketchbound.files.streams import fetched_ahead
from sketchbound.kernels.arrays import Workspace
from sketchbound.matching.cautions import Shapes, check_matchable
from sketchbound.matching.counts import Reference
from sketchbound.matching.rows import ScannedShard, named_rows, span_rows
from sketchbound.matching.scanner import SCHEMA, OpenRecord, Scanner, ScanOptions
from sketchbound.pipelines.launcher import launcher_for
from sketchbound.pipelines.outputs import Output, delivered
from sketchbound.pipelines.record_inputs import plan_records
from sketchbound.pipelines.rereading import own_corpus
from sketchbound.pipelines.verify import verified
from sketchbound.settings.keywords import PathLike, ScanSettings, apply, checked, name_of, names_of
from sketchbound.settings.options import MatchOptions
from sketchbound.store.export import check_spans_output, write_spans
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.tokens.records import RecordTokens
from sketchbound.transforms.combiners import Collected, Sum
from sketchbound.transforms.job import Items, Job, Work
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import FileTask

_SCANNING = "scanning"
Scanned = Collected[int, ScannedShard]


def dataflow(
    tasks: Items[FileTask],
    job: Job,
    stored: ResultFiles,
    exact: Reference | None,
    options: ScanOptions,
    per: str,
) -> Items[Scanned]:
    large = job.scratch.save(stored), job.scratch.save(exact)
    return tasks | Step(job, _SCANNING, _scan, *large, options, per) | Sum(job)


def _scan(
    task: FileTask,
    work: Work,
    stored: ResultFiles,
    exact: Reference | None,
    options: ScanOptions,
    per: str,
) -> Scanned:
    reference, tokenizer = exact or Reference.of(stored.for_threads().counted), stored.tokenizer
    scanner, space, found, done = Scanner(reference, tokenizer, options), Workspace(), Scanned(), 0

    def read(shard: Shard, own: ScannedShard) -> Iterator[RecordTokens]:
        for piece in fetched_ahead(shard.pieces):
            own.shapes.append(Shapes())
            each = tokenizer.records(piece, own.tally, space, per, with_texts=options.with_spans)
            for records in own.shapes[-1].watch(each):
                work.report(done + own.tally.bytes_read)
                yield records

    def rows(shard: Shard, own: ScannedShard) -> Iterator[pa.Table]:
        for each in scanner.rows(read(shard, own)):
            if isinstance(each, OpenRecord):
                own.opened.append(each)
            else:
                yield each

    for index, shard in task.shards.items():
        own = found[index] = ScannedShard()
        own.rows = Frames.written(work.scratch, "rows", rows(shard, own))
        work.report(done := done + shard.size)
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
    """A row for each record of `inputs`, in order, as `Result.scan` gives for strings.

    With `output`, a name ending in .parquet, .csv or .tsv, or a function that takes tables, the
    rows go there and are not held. `spans` names such a file, or a .bed, for the matching runs.
    `verify` reads the corpus again, so that all is exact; `corpus` names it if it has moved.
    """
    settings, names, moved = checked(options, ScanSettings), names_of(inputs), names_of(corpus)
    stored = open_stored(result, settings.get("table_memory"))
    if moved and not verify:
        raise InputError("--inputs names the corpus for --verify; give both, or neither")
    read = [*names, *(moved or [file.name for file in stored.inputs] if verify else ())]
    spans_to = None if spans is None else name_of(spans)
    if spans_to is not None:
        check_spans_output(
            spans_to, None if output is None or callable(output) else name_of(output), read
        )
    rows = _scanned(stored, names, spans_to, moved if verify else None, settings, progress)
    return delivered(rows, output, read)


def _scanned(
    stored: ResultFiles,
    inputs: list[str],
    spans: str | None,
    to_verify: list[str] | None,
    settings: Mapping[str, Any],
    progress: bool,
) -> Generator[pa.Table, None, None]:
    alpha, per = (
        apply(stored.manifest.options.intervals, settings).alpha,
        settings.get("per", "file"),
    )
    options = ScanOptions(alpha, apply(MatchOptions(), settings), spans is not None)
    notes = check_matchable(stored.counted, options.match)
    with launcher_for(stored.root, settings, progress) as launcher:
        records, exact = plan_records(stored, launcher, inputs, settings, shares_records=True), None
        for message in notes if to_verify is None else ():
            warn(message)
        if to_verify is not None and not stored.counted.complete:
            exact = verified(
                stored, launcher, records, own_corpus(stored, launcher, to_verify), per
            )
        job = functools.partial(dataflow, stored=stored, exact=exact, options=options, per=per)
        found = launcher.read(records, job, [_SCANNING])

        @functools.cache
        def scanner() -> Scanner:
            return Scanner(exact or Reference.of(stored.counted), stored.tokenizer, options)

        tally, shapes = Tally(), Shapes()
        rows = functools.partial(named_rows, records, found, lambda each: scanner().row_of(each))
        if spans is not None:
            write_spans(span_rows(rows, records), spans)
        yield SCHEMA.empty_table().replace_schema_metadata(options.metadata)
        for _, table in rows(tally, shapes):
            yield table.select(SCHEMA.names)
        for message in (*tally.warnings(), *shapes.warnings(stored.tokenizer)):
            warn(message)
