"""Tasks: the pieces of work that the passes read, each some shards."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from sketchbound.counting.reading import ShardRecord
from sketchbound.files.finding import changed_input
from sketchbound.files.inputs import Shard
from sketchbound.files.scratch import Parcel
from sketchbound.files.sharding import SharedShards, deal
from sketchbound.files.streams import fetched_ahead
from sketchbound.formats.documents import in_chunks
from sketchbound.kernels.arrays import Strings, Workspace
from sketchbound.kernels.batch import Tokens
from sketchbound.tokens.tokenizer import Tokenizer

ShardRead = tuple[int, Iterator[Tokens], ShardRecord]
"""A shard's number, its tokens, and the record that reading them fills."""


@dataclass(frozen=True)
class Task(ABC):
    index: int
    size: int
    """In bytes as stored."""

    @abstractmethod
    def read(self, tokenizer: Tokenizer, report: Callable[[int], None]) -> Iterator[ShardRead]: ...

    @abstractmethod
    def describe(self, shard: int) -> str:
        """What to call a shard in a message."""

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
    shards: tuple[Shard, ...]
    shared: SharedShards | None = None
    """Of which it takes what it can after its own. They are no part of its size."""

    def each_shard(self, report: Callable[[int], None]) -> Iterator[tuple[Shard, int]]:
        """One pass: each shard, with the bytes of those before it."""
        done, others = 0, self.shared.take_part(self.index) if self.shared else ()
        for shard in itertools.chain(self.shards, others):
            yield shard, done
            done += shard.size
        report(done)

    def read(self, tokenizer: Tokenizer, report: Callable[[int], None]) -> Iterator[ShardRead]:
        space = Workspace()

        def batches(shard: Shard, record: ShardRecord, before: int) -> Iterator[Tokens]:
            for tokens in tokenizer.read_all(fetched_ahead(shard.pieces), record.tally, space):
                report(before + record.tally.bytes_read)
                yield tokens

        for shard, before in self.each_shard(report):
            record = ShardRecord()
            yield shard.index, batches(shard, record, before), record

    def describe(self, shard: int) -> str:
        known = self.shards + (self.shared.shards if self.shared else ())
        pieces = next(own.pieces for own in known if own.index == shard)
        others = f" (or one of the {len(pieces) - 1:,} files after it)" if len(pieces) > 1 else ""
        return pieces[0].file.source.name + others


@dataclass(frozen=True)
class StringShard:
    """Strings of a PCollection, waiting in scratch."""

    index: int
    weight: int
    strings: Parcel[Strings]


@dataclass(frozen=True)
class StringTask(Task):
    shards: tuple[StringShard, ...]

    def read(self, tokenizer: Tokenizer, report: Callable[[int], None]) -> Iterator[ShardRead]:
        def batches(shard: StringShard) -> Iterator[Tokens]:
            for texts in in_chunks(shard.strings.open()):
                yield from tokenizer.split(texts)

        return ((shard.index, batches(shard), ShardRecord()) for shard in self.shards)

    def describe(self, shard: int) -> str:
        return "the PCollection"


def task_count(weight: int, workers: int, task_size: int) -> int:
    """As many for each worker, none with much more than `task_size` bytes."""
    return workers * max(1, math.ceil(weight / workers / task_size))


def file_tasks(shards: Sequence[Shard], workers: int, task_size: int) -> list[FileTask]:
    count = task_count(sum(shard.weight for shard in shards), workers, task_size)
    return [
        FileTask(index, sum(shard.size for shard in own), own)
        for index, own in enumerate(deal(shards, count))
    ]


def sharing_tasks(shards: Sequence[Shard], workers: int) -> list[FileTask]:
    """For threads of one process, which then end together however their speeds differ.

    Among several workers the much heavier shards go first. Otherwise the corpus's order stays.
    """
    order = sorted(shards, key=lambda shard: -shard.weight.bit_length()) if workers > 1 else shards
    shared = SharedShards(order[workers:])
    return [FileTask(at, first.size, (first,), shared) for at, first in enumerate(order[:workers])]
