"""The job that tells, for each read or document, how much of it is in the corpus."""

import functools
from collections import Counter, deque
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from sketchbound.answers.scanning import SCHEMA, Scanner, check_scannable
from sketchbound.errors import InputError, warn
from sketchbound.files.frames import Frames
from sketchbound.files.inputs import Shard, Source, Tally
from sketchbound.files.streams import fetched_ahead
from sketchbound.formats.base import NeedsColumn, Recognised
from sketchbound.formats.corpus import Corpus, plan_corpus
from sketchbound.formats.plain_text import TABLE_NAME
from sketchbound.formats.recognition import sniff
from sketchbound.kernels import compute as pc
from sketchbound.kernels.arrays import Ints, Workspace
from sketchbound.pipelines.launcher import Launcher, launcher_for
from sketchbound.pipelines.outputs import Output, delivered
from sketchbound.pipelines.share_out import shared_out
from sketchbound.settings.keywords import PathLike, ScanSettings, apply, checked, names_of
from sketchbound.settings.options import READING, RECORDS, TokenOptions, check_choice
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.tokens.tokenizer import Stretch
from sketchbound.transforms.combiners import Collected, Sum
from sketchbound.transforms.job import Items, Job, Work
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import FileTask

_SCANNING = "scanning"


@dataclass(frozen=True)
class Scanned:
    rows: Frames
    """With a last column, `file`, that numbers the shard's pieces."""
    tally: Tally


def dataflow(
    tasks: Items[FileTask], job: Job, stored: ResultFiles, alpha: float, per: str
) -> Items[Collected[int, Scanned]]:
    return tasks | Step(job, _SCANNING, _scan, job.scratch.save(stored), alpha, per) | Sum(job)


def _scan(
    task: FileTask, work: Work, stored: ResultFiles, alpha: float, per: str
) -> Collected[int, Scanned]:
    scanner, space, done = Scanner(stored.for_threads().counted, alpha), Workspace(), 0

    def rows(shard: Shard, tally: Tally) -> Iterator[pa.Table]:
        files: deque[Ints] = deque()

        def stretches() -> Iterator[Stretch]:
            for number, piece in enumerate(fetched_ahead(shard.pieces)):
                for stretch in stored.tokenizer.records(piece, tally, space, per):
                    files.append(np.full(stretch.starts.size, number, np.int32))
                    work.report(done + tally.bytes_read)
                    yield stretch

        for table in scanner.rows(stretches()):
            waiting = np.concatenate(files)
            files.clear()
            files.append(waiting[len(table) :])
            yield table.append_column("file", pa.array(waiting[: len(table)]))

    found = Collected[int, Scanned]()
    for index, shard in task.shards.items():
        tally = Tally()
        found[index] = Scanned(Frames.written(work.scratch, "rows", rows(shard, tally)), tally)
        work.report(done := done + shard.size)
    return found


def scan(
    result: PathLike,
    inputs: PathLike | Iterable[PathLike],
    output: Output = None,
    *,
    progress: bool = False,
    **options: Unpack[ScanSettings],
) -> pa.Table | None:
    """A row for each record of `inputs`, in order, as `Result.scan` gives for strings.

    With `output`, a name ending in .parquet, .csv or .tsv, the rows go there and are not held.
    """
    names = names_of(inputs)
    return delivered(
        _scanned(result, names, checked(options, ScanSettings), progress), output, names
    )


def _scanned(
    result: PathLike, inputs: list[str], settings: Mapping[str, Any], progress: bool
) -> Generator[pa.Table, None, None]:
    stored, per = open_stored(result), settings.get("per", "file")
    check_choice("--per", per, RECORDS)
    alpha = apply(stored.manifest.options.intervals, settings).alpha
    notes = check_scannable(stored.counted)
    with launcher_for(stored.root, settings, progress) as launcher:
        corpus = _plan(stored, launcher, inputs, settings)
        skipped = [f"skipped as side files: {', '.join(corpus.skipped)}"] * bool(corpus.skipped)
        for message in (*notes, *corpus.notes, *skipped):
            warn(message)
        job = functools.partial(dataflow, stored=stored, alpha=alpha, per=per)
        found = launcher.read(corpus, job, [_SCANNING])
        tally = Tally()
        for each in found.values():
            tally.merge(each.tally)
        for message in tally.warnings():
            warn(message)
        yield SCHEMA.empty_table().replace_schema_metadata({"alpha": repr(alpha)})
        yield from _numbered(corpus, found)


def _plan(
    stored: ResultFiles, launcher: Launcher, inputs: list[str], settings: Mapping[str, Any]
) -> Corpus:
    built = stored.manifest.options.tokens
    fresh = replace(built, **{name: getattr(TokenOptions, name) for name in READING})
    tokens, id_column = apply(fresh, settings), settings.get("id_column")

    def recognise(source: Source, options: TokenOptions) -> Recognised:
        """A table whose column is not named has the corpus's."""
        like_corpus = replace(options, column=built.column, as_text=False)
        guess = built.column is not None and not (options.columns or options.as_text)
        try:
            is_table = guess and (TABLE_NAME.search(source.name) or ".json" in source.name)
            file, notes = sniff(source, like_corpus if is_table else options)
        except NeedsColumn:
            if not guess:
                raise
            file, notes = sniff(source, like_corpus)
        if id_column is not None and not file.columns and file.format != "empty":
            raise InputError(f"{source.name}: has no columns; leave out --id-column")
        splittable = file.splittable and file.format != "text"
        return replace(file, id_column=id_column, splittable=splittable), notes

    corpus = plan_corpus(
        inputs, tokens, launcher.finder(), launcher.options.shard_size, recognise, as_given=True
    )
    if "per" in settings and all(file.format != "text" for file in corpus.files):
        raise InputError("--per applies only to plain text; leave it out")
    return shared_out(corpus, launcher, keeps_names=True, leaves=["text"]).whole()


def _numbered(corpus: Corpus, found: dict[int, Scanned]) -> Iterator[pa.Table]:
    """A record with no name gets its number, after its file's name if there are several."""
    seen = Counter[str]()
    for shard in corpus.shards:
        for table in found[shard.index].rows.tables():
            files, table = table["file"].to_numpy(), table.drop_columns("file")
            labels = []
            for piece, size in zip(*np.unique(files, return_counts=True), strict=True):
                name = shard.pieces[piece].file.source.name
                if table["record"].null_count:
                    numbers = pa.array(np.arange(size) + seen[name] + 1).cast(pa.string())
                    prefix = f"{name}:" * (len(corpus.files) > 1)
                    labels.append(pc.binary_join_element_wise(prefix, numbers, ""))
                seen[name] += size
            if labels:
                names = pc.coalesce(table["record"], pa.concat_arrays(labels))
                table = table.set_column(0, "record", names)
            yield table
