"""Tasks: the shares of a corpus that workers read. Each task is a group of shards.

An element is a task, and not a shard, so that one sample or table is filled for many shards
however a runner forms its bundles.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from sketchbound.counting.shard_totals import ShardRead, ShardRecord
from sketchbound.errors import InputError
from sketchbound.files.input_names import changed_input
from sketchbound.files.inputs import Piece, Shard, Tally
from sketchbound.files.scratch import Saved
from sketchbound.files.shards import equal_groups
from sketchbound.files.streams import fetched_ahead
from sketchbound.formats.documents import in_chunks
from sketchbound.kernels.arrays import Strings, Workspace
from sketchbound.kernels.batch import Tokens
from sketchbound.tokens.records import RecordTokens, gathered
from sketchbound.tokens.tokenizer import Tokenizer

Parsed = TypeVar("Parsed")


class Task(ABC):
    """A group of shards that one worker reads together."""

    @abstractmethod
    def read(self, tokenizer: Tokenizer, report: Callable[[int], None]) -> Iterator[ShardRead]:
        """Yield each shard's number, its tokens and the record that reading them fills. `report` is
        called with the number of stored bytes read so far."""

    @abstractmethod
    def describe(self, shard: int) -> str:
        """Return what to call a shard in a message."""

    def damaged_files(
        self, shard: int, tokenizer: Tokenizer, known: Collection[str]
    ) -> dict[str, str]:
        """Read a failed shard's files one by one, except those `known` to be damaged, and return
        what is wrong with each that fails, by name."""
        return {}

    def read_again(
        self, tokenizer: Tokenizer, report: Callable[[int], None], first: dict[int, ShardRecord]
    ) -> Iterator[ShardRead]:
        """Yield what `read` does, and raise if a shard's tokens differ from the `first` pass's."""
        for shard, batches, record in self.read(tokenizer, report):
            yield shard, batches, record
            if not record.same_tokens(first[shard]):
                raise changed_input(self.describe(shard))


@dataclass(frozen=True)
class ShardReader:
    """One reading of a shard, which fetches its files ahead, tallies them and reports progress."""

    shard: Shard
    space: Workspace
    report: Callable[[int], None]
    bytes_before: int
    """The stored bytes of the task's earlier shards."""
    record: ShardRecord = field(default_factory=ShardRecord)
    """The totals of this reading. The reader fills the tally, and its caller adds the tokens."""

    def read(
        self, parse: Callable[[Iterator[Piece], Tally, Workspace], Iterable[Parsed]]
    ) -> Iterator[Parsed]:
        """Yield whatever `parse` makes of the shard's pieces."""
        tally = self.record.tally
        for parsed in parse(fetched_ahead(self.shard.pieces), tally, self.space):
            self.report(self.bytes_before + tally.bytes_read)
            yield parsed

    def records(self, tokenizer: Tokenizer, per: str) -> Iterator[RecordTokens]:
        """Yield the shard's tokens by record, gathered into large batches. `per` says what a
        record of plain text is."""

        def parse(
            pieces: Iterator[Piece], tally: Tally, space: Workspace
        ) -> Iterator[RecordTokens]:
            for piece in pieces:
                yield from tokenizer.records(piece, tally, space, per)

        return gathered(self.read(parse))


@dataclass(frozen=True)
class FileTask(Task):
    """A task whose shards are parts of files."""

    shards: dict[int, Shard]

    def readers(self, report: Callable[[int], None]) -> Iterator[tuple[int, ShardReader]]:
        """Yield each shard's number and a reader of it. Finish one before taking the next."""
        space, done = Workspace(), 0
        for index, shard in self.shards.items():
            yield index, ShardReader(shard, space, report, done)
            report(done := done + shard.size)

    def read(self, tokenizer: Tokenizer, report: Callable[[int], None]) -> Iterator[ShardRead]:
        for index, reader in self.readers(report):
            yield index, reader.read(tokenizer.read_all), reader.record

    def describe(self, shard: int) -> str:
        pieces = self.shards[shard].pieces
        others = f" (or one of the {len(pieces) - 1:,} files after it)" if len(pieces) > 1 else ""
        return pieces[0].file.source.name + others

    def damaged_files(
        self, shard: int, tokenizer: Tokenizer, known: Collection[str]
    ) -> dict[str, str]:
        found, space = {}, Workspace()
        for piece in self.shards[shard].pieces:
            name = piece.file.source.name
            if name in known:
                continue
            try:
                for _ in tokenizer.read_all([piece], Tally(), space):
                    pass
            except InputError as error:
                found[name] = str(error)
        return found


@dataclass(frozen=True)
class StringShard:
    """A batch of a PCollection's strings, waiting in scratch."""

    index: int
    weight: int
    strings: Saved[Strings]


@dataclass(frozen=True)
class StringTask(Task):
    """A task whose shards are strings from a PCollection."""

    shards: tuple[StringShard, ...]

    def read(self, tokenizer: Tokenizer, report: Callable[[int], None]) -> Iterator[ShardRead]:
        def batches(shard: StringShard) -> Iterator[Tokens]:
            for texts in in_chunks(shard.strings.load()):
                yield from tokenizer.split(texts)

        return ((shard.index, batches(shard), ShardRecord()) for shard in self.shards)

    def describe(self, shard: int) -> str:
        return "the PCollection"


def task_count(weight: int, workers: int, task_size: float) -> int:
    """Return the number of tasks for work of this `weight`: the same number for each worker, and
    enough that no task has much more than `task_size` of it."""
    return workers * max(1, math.ceil(weight / workers / task_size))


def file_tasks(shards: Sequence[Shard], workers: int, task_size: float) -> list[FileTask]:
    """Deal the shards into tasks of about equal weight."""
    count = task_count(sum(shard.weight for shard in shards), workers, task_size)
    return [FileTask({shard.index: shard for shard in own}) for own in equal_groups(shards, count)]
