"""The dataflow of `filter`: judge the records, pair the verdicts, copy the records, join parts."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sketchbound.files.folder import Folder
from sketchbound.files.inputs import InputFile, Piece, Tally
from sketchbound.files.machine import available_cores
from sketchbound.files.scratch import Scratch
from sketchbound.files.streams import fetched_ahead
from sketchbound.formats.corpus import Corpus
from sketchbound.matching.cautions import Shapes
from sketchbound.matching.matcher import Matcher
from sketchbound.records.copying import Copier, Portion, deal_portions
from sketchbound.records.ledger import Judged, Ledger, needs_names
from sketchbound.records.mates import Pairing
from sketchbound.records.one_stream import stream_compression
from sketchbound.records.parts import Part, joined_parts
from sketchbound.settings.options import MatchOptions
from sketchbound.store.reader import ResultFiles
from sketchbound.transforms.combiners import Collected, Sum
from sketchbound.transforms.job import Items, Job, Work
from sketchbound.transforms.steps import Step, Tasks
from sketchbound.transforms.tasks import FileTask

JUDGING, WRITING = "judging", "writing"
_JUDGED_AT_ONCE = 1 << 28
"""Of input. The names of its records may be held."""


@dataclass(frozen=True)
class Side:
    """Where the records of one route go."""

    route: int
    parts: Folder
    staging: Folder | None
    """Where the parts are joined. None if they are sent to a stream."""

    def compression(self, file: InputFile) -> str | None:
        return file.compression if self.staging else stream_compression(file)


@dataclass(frozen=True)
class Filtering:
    match: MatchOptions
    per: str
    pairing: Pairing
    sides: tuple[Side, ...]


@dataclass(frozen=True)
class _TaskVerdicts:
    judged: list[Judged]
    shapes: Shapes
    tally: Tally


@dataclass(frozen=True)
class _Paired:
    ledger: Ledger
    warnings: list[str]


@dataclass(frozen=True)
class Written:
    """Of one input, or a portion of it."""

    matching: int
    parts: dict[int, list[Part]]
    """By route."""


@dataclass(frozen=True)
class Filtered:
    ledger: Ledger
    written: list[Written]
    """For each input."""
    warnings: list[str]


Portions = Collected[tuple[int, int], Written]
"""By the input's number and the portion's first byte."""


def dataflow(
    tasks: Items[FileTask], job: Job, stored: ResultFiles, corpus: Corpus, how: Filtering
) -> Items[Filtered]:
    table, names = job.scratch.save(stored), job.scratch.save([f.source.name for f in corpus.files])
    dealt = deal_portions(corpus.files, corpus.shards, job.tasks)
    joiners = min(len(corpus.files), max(job.workers, job.tasks))
    shares = [range(first, len(corpus.files), joiners) for first in range(joiners)]

    verdicts = tasks | Step(job, JUDGING, _judge, table, how) | "Verdicts" >> Sum(job)
    paired = verdicts | Step(job, "pairing", _pair, table, names, how)
    copies = tasks.pipeline | "Portions" >> Tasks(job, dealt)
    write = Step(job, WRITING, _write, paired, how, max(1, corpus.weight) / job.workers)
    portions = copies | write | "Parts" >> Sum(job, len(dealt))
    files = tasks.pipeline | "Files" >> Tasks(job, shares)
    joined = files | Step(job, "joining", _join, portions, how) | "Outputs" >> Sum(job, joiners)
    outcome: Items[Filtered] = joined | Step(job, "ending", _end, paired)
    return outcome


def _matcher(stored: ResultFiles, how: Filtering) -> Matcher:
    return Matcher(stored.for_threads().counted, stored.tokenizer, how.match)


def _in_batches(pieces: Sequence[Piece], pairing: Pairing) -> Iterator[tuple[list[Piece], bool]]:
    """With whether their records' names are needed."""
    for with_names, alike in itertools.groupby(pieces, lambda one: needs_names(one.file, pairing)):
        batch, weight = list[Piece](), 0
        for piece in alike:
            if with_names and batch and weight + piece.weight > _JUDGED_AT_ONCE:
                yield batch, with_names
                batch, weight = [], 0
            batch.append(piece)
            weight += piece.weight
        yield batch, with_names


def _judge(
    task: FileTask, work: Work, stored: ResultFiles, how: Filtering
) -> Collected[int, _TaskVerdicts]:
    matcher, tally, judged, shapes = _matcher(stored, how), Tally(), [], Shapes()
    pieces = [piece for shard in task.shards.values() for piece in shard.pieces]

    def report() -> None:
        work.report(tally.bytes_read)

    for batch, with_names in _in_batches(pieces, how.pairing):
        found = matcher.verdicts(batch, how.per, tally, report, with_names)
        for piece, own in zip(batch, found, strict=True):
            names, without_tokens = own.names if with_names else None, own.shapes.without_tokens
            judged.append(Judged.of(piece, own.matches, names, without_tokens, work.scratch))
            shapes.absorb(own.shapes)
    work.report(sum(shard.size for shard in task.shards.values()))
    return Collected({work.index: _TaskVerdicts(judged, shapes, tally)})


def _pair(
    tasks: Collected[int, _TaskVerdicts],
    work: Work,
    stored: ResultFiles,
    names: list[str],
    how: Filtering,
) -> _Paired:
    def name_of(piece: Piece, record: int) -> str | None:
        [found] = _matcher(stored, how).verdicts([piece], how.per, Tally(), work.report, True)
        return found.names[record].as_py() if found.names else None

    ledger = Ledger(names, (one for task in tasks.values() for one in task.judged), how.pairing)
    ledger.check_mates(name_of, work.report)
    tally, shapes = Tally(), Shapes()
    for task in tasks.values():
        tally.merge(task.tally)
        shapes.absorb(task.shapes)
    return _Paired(ledger, [*tally.warnings(), *shapes.warnings(stored.tokenizer)])


def _write(
    task: list[Portion], work: Work, paired: _Paired, how: Filtering, fair_share: float
) -> Portions:
    """A task with more than a worker's fair share leaves others idle, and so takes their cores."""
    shares = sum(portion.weight for portion in task) / fair_share
    threads = max(1, min(math.ceil(shares - 0.25), available_cores()))
    copier, found, done = Copier(paired.ledger.router_for, how.per, threads), Portions(), 0

    def report(before: int, own: int) -> None:
        work.report(before + own)

    for portion, _ in zip(task, fetched_ahead([one.pieces[0] for one in task]), strict=True):
        with contextlib.ExitStack() as stack:
            urls, streams = dict[int, str](), {}
            for side in how.sides:
                created = Scratch(side.parts.url).create("part")
                urls[side.route], streams[side.route] = stack.enter_context(created)
            compressions = {side.route: side.compression(portion.file) for side in how.sides}
            matching = copier.copy(portion, streams, compressions, functools.partial(report, done))
            parts = {route: [Part(url, streams[route].tell())] for route, url in urls.items()}
        found[portion.index, portion.pieces[0].start] = Written(matching, parts)
        work.report(done := done + portion.size)
    return found


def _join(
    numbers: range, work: Work, portions: Portions, how: Filtering
) -> Collected[int, Written]:
    found, own = Collected[int, Written](), sorted(key for key in portions if key[0] in numbers)
    for number, keys in itertools.groupby(own, lambda key: key[0]):
        each, parts = [portions[key] for key in keys], {}
        for side in how.sides:
            apart = [part for one in each for part in one.parts[side.route]]
            staging = side.staging
            parts[side.route] = [joined_parts(apart, staging, work.report)] if staging else apart
        found[number] = Written(sum(one.matching for one in each), parts)
    return found


def _end(written: Collected[int, Written], _: Work, paired: _Paired) -> Filtered:
    return Filtered(paired.ledger, [written[at] for at in range(len(written))], paired.warnings)
