"""What one pass read from each shard, so that the next pass can be held to it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from sketchbound.files.inputs import Tally
from sketchbound.kernels.batch import Batch, Tokens, in_batches
from sketchbound.kernels.hashing import digest
from sketchbound.tokens.tokenizer import TOO_FEW_LETTERS, TOO_SHORT

_FEW_RECORDS = 0.05


@dataclass
class ShardRecord:
    """What one pass read from a shard."""

    tokens: int = 0
    digest: int = 0
    """The sum of the tokens' hashes, modulo 2^64."""
    tally: Tally = field(default_factory=Tally)

    def add(self, tokens: int, digest: int) -> None:
        self.tokens, self.digest = self.tokens + tokens, (self.digest + digest) % 2**64

    def watch(self, each: Iterable[Tokens]) -> Iterator[tuple[Batch, int]]:
        """Record the tokens, and pass them on in batches, each with the position of its first."""
        for batch in in_batches(each):
            start = self.tokens
            self.add(batch.hashes.size, int(digest(batch.hashes)))
            if batch.hashes.size:
                yield batch, start

    def same_tokens(self, other: "ShardRecord") -> bool:
        return (self.tokens, self.digest) == (other.tokens, other.digest)


ShardRead = tuple[int, Iterator[Tokens], ShardRecord]
"""A shard's number, its tokens, and the record that reading them fills."""


def total(records: Iterable[ShardRecord]) -> ShardRecord:
    """Add up the records of shards. Reads or documents that are too short for a token stay in the
    tally, and so are warned of, only if they are many."""
    summed = ShardRecord()
    for record in records:
        summed.add(record.tokens, record.digest)
        summed.tally.merge(record.tally)
    oddities = summed.tally.oddities
    short = [key for key in oddities if key[0] in (TOO_SHORT, TOO_FEW_LETTERS)]
    if sum(oddities[key] for key in short) <= _FEW_RECORDS * summed.tally.records:
        for key in short:
            del oddities[key]
    return summed
