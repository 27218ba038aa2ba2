"""What one pass read from each shard, so that the next pass can be held to it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from sketchbound.files.inputs import Tally
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import digest


@dataclass
class ShardRecord:
    tokens: int = 0
    digest: int = 0
    """The sum of the tokens' hashes, modulo 2^64."""
    tally: Tally = field(default_factory=Tally)

    def watch(self, batches: Iterable[Batch]) -> Iterator[tuple[Batch, int]]:
        """Record `batches`, and pass on each with the position of its first token."""
        for batch in batches:
            start = self.tokens
            self.tokens += batch.hashes.size
            self.digest = (self.digest + int(digest(batch.hashes))) % 2**64
            if batch.hashes.size:
                yield batch, start

    def same_tokens(self, other: "ShardRecord") -> bool:
        return (self.tokens, self.digest) == (other.tokens, other.digest)


def total(records: Iterable[ShardRecord]) -> ShardRecord:
    summed = ShardRecord()
    for record in records:
        summed.tokens += record.tokens
        summed.digest = (summed.digest + record.digest) % 2**64
        summed.tally.merge(record.tally)
    return summed
