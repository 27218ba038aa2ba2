"""Samples that keep the smallest random keys. Merging them is order-free and idempotent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.kernels.arrays import Hashes, Ints, Strings, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashindex import BLOCK, HashSet, flagged
from sketchbound.kernels.hashing import GOLDEN, Stream, derive, mix, mix_all
from sketchbound.kernels.intrinsics import LANES, trailing_zeros
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import no_strings, take_strings

_ANY_KEY = np.uint64(2**64 - 1)
_SLICED_BITS = 16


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

    def below(self, keys: Hashes) -> None:
        """Given the keys that are sampled elsewhere, in order: none beyond them is needed."""
        if 0 < self._size <= keys.size:
            self._ceiling = keys[self._size - 1]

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
        if self._held < self._size * (1 if self._ceiling == _ANY_KEY else 2):
            return False
        kept = self.result()
        self._parts, self._held = [kept], len(kept)
        self._ceiling = kept.keys[-1] if len(kept) == self._size else self._ceiling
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
        keys = self._space.get("keys", batch.hashes.size, np.uint64)
        count = _positions_below(self._salt, start, self._ceiling, rows, keys)
        self._keep(batch, rows[:count], keys[:count].copy(), shard, start)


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


@inline
def _key_word(salt: np.uint64, group: np.uint64, bit: int) -> np.uint64:
    return mix(salt + (group * np.uint64(_SLICED_BITS + 64) + np.uint64(bit)) * GOLDEN)


@kernel
def _positions_below(
    salt: np.uint64, start: int, ceiling: np.uint64, rows: Ints, keys: Hashes
) -> int:
    """Find the positions from `start` whose keys are at most `ceiling`.

    Positions come in groups of 64. Each top bit of all their keys comes from one random word, so
    a few words rule out a whole group. The other bits come from a word of the position's own.
    """
    one, count = np.uint64(1), 0
    for group in range(start // 64, (start + rows.size + 63) // 64):
        hopeful = _ANY_KEY
        for bit in range(_SLICED_BITS):
            if ceiling >> np.uint64(63 - bit) or (bit & 3 == 0 and not hopeful):
                break
            hopeful &= ~_key_word(salt, np.uint64(group), bit)
        while hopeful:
            lane = trailing_zeros(hopeful)
            hopeful &= hopeful - one
            key = _key_word(salt, np.uint64(group), _SLICED_BITS + lane) >> np.uint64(_SLICED_BITS)
            for bit in range(_SLICED_BITS):
                word = _key_word(salt, np.uint64(group), bit)
                key |= (word >> np.uint64(lane) & one) << np.uint64(63 - bit)
            row = group * 64 + lane - start
            if key <= ceiling and 0 <= row < rows.size:
                rows[count], keys[count] = row, key
                count += 1
    return count


@kernel
def _keys_below(keys: Hashes, ceiling: np.uint64, rows: Ints) -> int:
    flags = np.empty(BLOCK + LANES, np.uint8)
    count = 0
    for start in range(0, keys.size, BLOCK):
        block = keys[start : start + BLOCK]
        for i in range(block.size):
            flags[i] = block[i] <= ceiling
        count = flagged(flags, block.size, start, rows, count)
    return count
