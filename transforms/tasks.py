"""Tasks: the elements that both passes read. Each is one worker's share of the corpus."""

import pickle
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from sketchbound.counting.reading import ShardRecord
from sketchbound.files.finding import changed_input
from sketchbound.files.inputs import Shard
from sketchbound.kernels.arrays import Strings, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.tokens.tokenizer import Tokenizer

ShardRead = tuple[int, Iterator[Batch], ShardRecord]
"""A shard's number, its tokens, and the record that reading them fills."""


@dataclass(frozen=True)
class Task(ABC):
    index: int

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
    packed: bytes
    """The shards, pickled once: Beam would otherwise walk every file's objects at every step."""

    @classmethod
    def of(cls, index: int, shards: tuple[Shard, ...]) -> "FileTask":
        return cls(index, zlib.compress(pickle.dumps(shards), 1))

    @property
    def shards(self) -> tuple[Shard, ...]:
        shards: tuple[Shard, ...] = pickle.loads(zlib.decompress(self.packed))
        return shards

    def read(self, tokenizer: Tokenizer, report: Callable[[int], None]) -> Iterator[ShardRead]:
        space, done = Workspace(), 0

        def batches(shard: Shard, record: ShardRecord, before: int) -> Iterator[Batch]:
            for batch in tokenizer.read_all(shard.pieces, record.tally, space):
                report(before + record.tally.bytes_read)
                yield batch

        for shard in self.shards:
            record = ShardRecord()
            yield shard.index, batches(shard, record, done), record
            done += shard.size

    def describe(self, shard: int) -> str:
        pieces = next(own.pieces for own in self.shards if own.index == shard)
        others = f" (or one of the {len(pieces) - 1:,} files after it)" if len(pieces) > 1 else ""
        return pieces[0].file.source.name + others


@dataclass(frozen=True)
class StringTask(Task):
    groups: Iterable[tuple[int, Strings]]
    """Each with a number of its own, which stands for a shard's."""

    def read(self, tokenizer: Tokenizer, report: Callable[[int], None]) -> Iterator[ShardRead]:
        for number, strings in self.groups:
            yield number, tokenizer.split(strings), ShardRecord()

    def describe(self, shard: int) -> str:
        return "the PCollection"


def bytes_read(records: Iterable[ShardRecord]) -> int:
    return sum(record.tally.bytes_read for record in records)
