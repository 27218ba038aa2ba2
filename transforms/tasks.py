"""Tasks: the pieces of a corpus that a pass reads, each some shards.

An element is a task, and not a shard, so that one sample or table is filled for many shards
however a runner forms its bundles.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from sketchbound.counting.shard_totals import ShardRead, ShardRecord
from sketchbound.errors import InputError
from sketchbound.files.input_names import changed_input
from sketchbound.files.inputs import Shard, Tally
from sketchbound.files.scratch import Saved
from sketchbound.files.shards import equal_groups
from sketchbound.files.streams import fetched_ahead
from sketchbound.formats.documents import in_chunks
from sketchbound.kernels.arrays import Strings, Workspace
from sketchbound.kernels.batch import Tokens
from sketchbound.tokens.tokenizer import Tokenizer


class Task(ABC):
    @abstractmethod
    def read(self, tokenizer: Tokenizer, report: Callable[[int], None]) -> Iterator[ShardRead]:
        """It reports the stored bytes that are done."""

    @abstractmethod
    def describe(self, shard: int) -> str:
        """What to call a shard in a message."""

    def damaged_files(
        self, shard: int, tokenizer: Tokenizer, known: Collection[str]
    ) -> dict[str, str]:
        """Of a shard that could not be read: what is wrong with each file that is not `known`."""
        return {}

    def read_again(
        self, tokenizer: Tokenizer, report: Callable[[int], None], first: dict[int, ShardRecord]
    ) -> Iterator[ShardRead]:
        """As `read`, holding each shard to what the first pass found in it."""
        for shard, batches, record in self.read(tokenizer, report):
            yield shard, batches, record
            if not record.same_tokens(first[shard]):
                raise changed_input(self.describe(shard))


@dataclass(frozen=True)
class FileTask(Task):
    shards: dict[int, Shard]

    def read(self, tokenizer: Tokenizer, report: Callable[[int], None]) -> Iterator[ShardRead]:
        space, done = Workspace(), 0

        def batches(shard: Shard, record: ShardRecord, before: int) -> Iterator[Tokens]:
            for tokens in tokenizer.read_all(fetched_ahead(shard.pieces), record.tally, space):
                report(before + record.tally.bytes_read)
                yield tokens

        for index, shard in self.shards.items():
            record = ShardRecord()
            yield index, batches(shard, record, done), record
            done += shard.size
        report(done)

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
            try:
                for _ in tokenizer.read_all([piece], Tally(), space) if name not in known else ():
                    pass
            except InputError as error:
                found[name] = str(error)
        return found


@dataclass(frozen=True)
class StringShard:
    """Strings of a PCollection, waiting in scratch."""

    index: int
    weight: int
    strings: Saved[Strings]


@dataclass(frozen=True)
class StringTask(Task):
    shards: tuple[StringShard, ...]

    def read(self, tokenizer: Tokenizer, report: Callable[[int], None]) -> Iterator[ShardRead]:
        def batches(shard: StringShard) -> Iterator[Tokens]:
            for texts in in_chunks(shard.strings.load()):
                yield from tokenizer.split(texts)

        return ((shard.index, batches(shard), ShardRecord()) for shard in self.shards)

    def describe(self, shard: int) -> str:
        return "the PCollection"


def task_count(weight: int, workers: int, task_size: float) -> int:
    """As many for each worker, none with much more than `task_size` bytes."""
    return workers * max(1, math.ceil(weight / workers / task_size))


def file_tasks(shards: Sequence[Shard], workers: int, task_size: float) -> list[FileTask]:
    count = task_count(sum(shard.weight for shard in shards), workers, task_size)
    return [FileTask({shard.index: shard for shard in own}) for own in equal_groups(shards, count)]
