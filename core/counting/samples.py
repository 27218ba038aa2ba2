"""Samples that keep the smallest random keys. Merging them is order-free and idempotent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.arrays import Hashes, Ints, Strings, Workspace
from sketchbound.batch import Batch
from sketchbound.hashindex import HashSet
from sketchbound.hashing import GOLDEN, Stream, derive, mix, mix_all
from sketchbound.jit import kernel
from sketchbound.strings import no_strings, take_strings

_ANY_KEY = np.uint64(2**64 - 1)
_BLOCK = 256


@dataclass(frozen=True)
class Sample:
    """Tokens with their keys, and the shard and position in it where each was met."""

    keys: Hashes
    hashes: Hashes
    tokens: Strings
    shards: Ints
    positions: Ints

    def __len__(self) -> int:
        return self.keys.size

    def take(self, rows: Ints) -> "Sample":
        tokens = take_strings(self.tokens, rows)
        return Sample(
            self.keys[rows], self.hashes[rows], tokens, self.shards[rows], self.positions[rows]
        )

    def first(self, count: int) -> "Sample":
        return self.take(np.arange(min(count, len(self))))


_NO_KEYS, _NO_INTS = np.empty(0, np.uint64), np.empty(0, np.int64)
EMPTY = Sample(_NO_KEYS, _NO_KEYS, no_strings(), _NO_INTS, _NO_INTS)


def concatenate(samples: Sequence[Sample]) -> Sample:
    return Sample(
        np.concatenate([sample.keys for sample in samples]),
        np.concatenate([sample.hashes for sample in samples]),
        pa.concat_arrays([sample.tokens for sample in samples]),
        np.concatenate([sample.shards for sample in samples]),
        np.concatenate([sample.positions for sample in samples]),
    )


def smallest(samples: Sequence[Sample], size: int) -> Sample:
    """The `size` smallest distinct keys of all `samples`, in order."""
    joined = concatenate([EMPTY, *samples])
    order = np.argsort(joined.keys)
    keys = joined.keys[order]
    distinct = np.concatenate(([True], keys[1:] != keys[:-1]))[: keys.size]
    return joined.take(order[distinct][:size])


class _Sampler:
    def __init__(self, size: int) -> None:
        self._size = size
        self._parts: list[Sample] = []
        self._held = 0
        self._ceiling = _ANY_KEY
        self._space = Workspace()

    def result(self) -> Sample:
        return smallest(self._parts, self._size)

    def _keep(self, batch: Batch, rows: Ints, keys: Hashes, shard: int, start: int) -> bool:
        """Returns whether the sample was cut back to its size."""
        if rows.size > self._size:
            best = np.argpartition(keys, self._size)[: self._size]
            rows, keys = rows[best], keys[best]
        if rows.size:
            shards = np.full(rows.size, shard)
            self._parts.append(
                Sample(keys, batch.hashes[rows], batch.spell(rows), shards, rows + start)
            )
            self._held += rows.size
        if not self._size or self._held < self._size * (1 if self._ceiling == _ANY_KEY else 2):
            return False
        kept = self.result()
        self._parts, self._held, self._ceiling = [kept], len(kept), kept.keys[-1]
        return True


class OccurrenceSampler(_Sampler):
    """A uniform sample of occurrences, in random order. A key is a hash of seed and position."""

    def __init__(self, size: int, seed: int, stream: Stream = Stream.WARMUP) -> None:
        super().__init__(size)
        self._seed, self._stream = seed, stream
        self._shard, self._salt = -1, np.uint64(0)

    def add(self, batch: Batch, shard: int, start: int) -> None:
        """`start` is the position in the shard of the batch's first token."""
        if not self._size:
            return
        if shard != self._shard:
            self._shard, self._salt = shard, derive(self._seed, self._stream, shard)
        rows = self._space.get("rows", batch.hashes.size, np.int64)
        rows = rows[: _positions_below(self._salt, start, self._ceiling, rows)]
        keys = mix_all((rows + start).astype(np.uint64) * GOLDEN + self._salt)
        self._keep(batch, rows, keys, shard, start)


class DistinctSampler(_Sampler):
    """A uniform sample of distinct tokens. A key is the token's hash, mixed again if salted."""

    def __init__(self, size: int, salt: np.uint64 | None = None) -> None:
        super().__init__(size)
        self._salt = salt
        self._seen = HashSet(_NO_KEYS, 0)

    def add(self, batch: Batch) -> None:
        if not self._size:
            return
        keys = batch.hashes if self._salt is None else mix_all(batch.hashes ^ self._salt)
        rows = self._space.get("rows", keys.size, np.int64)
        rows = self._seen.add(keys, rows[: _keys_below(keys, self._ceiling, rows)])
        if self._keep(batch, rows, keys[rows], 0, 0):
            self._seen = HashSet(self._parts[0].keys, 2 * self._size)


@kernel
def _positions_below(salt: np.uint64, start: int, ceiling: np.uint64, rows: Ints) -> int:
    count = 0
    for block in range(0, rows.size, _BLOCK):
        base = np.uint64(start + block) * GOLDEN + salt
        least = _ANY_KEY
        for j in range(_BLOCK):  # a loop that vectorises, since few blocks hold any
            least = min(least, mix(base + np.uint64(j) * GOLDEN))
        if least <= ceiling:
            for j in range(min(_BLOCK, rows.size - block)):
                rows[count] = block + j
                count += mix(base + np.uint64(j) * GOLDEN) <= ceiling  # type: ignore[assignment]
    return count


@kernel
def _keys_below(keys: Hashes, ceiling: np.uint64, rows: Ints) -> int:
    count = np.uint64(0)
    for i in range(keys.size):
        rows[count] = i
        count += np.uint64(keys[i] <= ceiling)
    return np.int64(count)  # type: ignore[return-value]
