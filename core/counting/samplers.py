"""Taking samples of occurrences and of distinct tokens, in one kernel over the tokens."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sketchbound.counting.samples import Sample, smallest
from sketchbound.kernels import hashset
from sketchbound.kernels.arrays import Array, Bytes, Hashes, Ints
from sketchbound.kernels.batch import BLOCK, Source, Tokens, hash_block
from sketchbound.kernels.hashindex import flagged
from sketchbound.kernels.hashing import GOLDEN, Stream, derive, digest, mix
from sketchbound.kernels.intrinsics import LANES, trailing_zeros
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import no_strings, take_strings

_ANY_KEY = np.uint64(2**64 - 1)
_SLICED_BITS = 16
_KEY, _HASH, _OFFSET, _SHARD, _POSITION = range(5)


class _SamplerState(NamedTuple):
    """A sampler, in the form that the kernel takes."""

    found: Hashes
    """A row for each token that is held, with room for a block beyond `most`."""
    held: int
    most: int
    ceiling: np.uint64
    salt: np.uint64


class _Sampler:
    """Keeps the tokens with the smallest keys. It takes in those below its *ceiling* until it holds
    twice as many as are wanted, and then lowers the ceiling."""

    def __init__(self, size: int, salt: np.uint64) -> None:
        self._size, self._salt, self._ceiling = size, salt, _ANY_KEY
        self._found = np.empty((2 * size + BLOCK if size else 0, 5), np.uint64)
        self._held, self._spelled, self._tokens = 0, 0, [no_strings()]

    def result(self) -> Sample:
        keys, hashes, _, shards, positions = self._found[: self._held].T
        origins = shards.view(np.int64), positions.view(np.int64)
        return smallest(
            [Sample(keys, hashes, pa.concat_arrays(self._tokens), *origins)], self._size
        )

    def _state(self) -> _SamplerState:
        return _SamplerState(self._found, self._held, 2 * self._size, self._ceiling, self._salt)

    def _take_in(self, held: int) -> None:
        self._held = held
        if held >= 2 * self._size > 0:
            self._cut_back()

    def _cut_back(self) -> None:
        found = self._found[: self._held]
        self._ceiling = np.partition(found[:, _KEY], self._size - 1)[self._size - 1]
        kept = _keep_below(found, self._ceiling)
        spelled = kept[: kept.searchsorted(self._spelled)]
        self._held, self._spelled = kept.size, spelled.size
        self._tokens = [take_strings(pa.concat_arrays(self._tokens), spelled)]

    def _spell(self, tokens: Tokens) -> None:
        """Get the text of the tokens that a batch added. This comes last, so that no token is
        spelled that its own batch pushes out."""
        if self._held > self._spelled:
            offsets = self._found[self._spelled : self._held, _OFFSET].astype(np.int64)
            self._tokens.append(tokens.spell(offsets))
            self._spelled = self._held


class OccurrenceSampler(_Sampler):
    """A uniform sample of occurrences, in random order. A key is a hash of seed and position."""

    def __init__(self, size: int, seed: int, stream: Stream = Stream.WARMUP) -> None:
        super().__init__(size, np.uint64(0))
        self._seed, self._stream, self._shard = seed, stream, 0

    def enter(self, shard: int) -> None:
        self._shard, self._salt = shard, derive(self._seed, self._stream, shard)


class DistinctSampler(_Sampler):
    """A uniform sample of distinct tokens. A key is the token's hash, mixed again if salted."""

    def __init__(self, size: int, salt: np.uint64 | None = None) -> None:
        super().__init__(size, np.uint64(0) if salt is None else salt)
        self._is_salted, self._seen = salt is not None, hashset.with_room(len(self._found))

    def add(self, tokens: Tokens) -> None:
        sample(tokens, 0, OccurrenceSampler(0, 0), self)

    def _cut_back(self) -> None:
        super()._cut_back()
        _only_these(self._seen, self._found[: self._held])


def sample(
    tokens: Tokens, position: int, occurrences: OccurrenceSampler, distinct: DistinctSampler
) -> tuple[int, int]:
    """Offer a batch to both samplers. Return the number of its tokens, and their digest.

    `position` is that of the batch's first token in its shard.
    """
    offset, start, total = 0, position, 0
    while offset < tokens.extent:
        offset, position, summed, *held = _sample(
            tokens.source, offset, tokens.extent, occurrences._shard, position,
            occurrences._state(), distinct._state(), distinct._is_salted, distinct._seen,
        )  # fmt: skip
        total += int(summed)
        occurrences._take_in(held[0])
        distinct._take_in(held[1])
    occurrences._spell(tokens)
    distinct._spell(tokens)
    return position - start, total


@kernel
def _sample(
    source: Source, offset: int, end: int, shard: int, position: int,
    occurrences: _SamplerState, distinct: _SamplerState, is_salted: bool, seen: Hashes,
) -> tuple[int, int, np.uint64, int, int]:  # fmt: skip
    """Hash the tokens from `offset` up to `end`, and add those with low keys to the samplers, until
    one is full.

    Return the offset and the position to go on from, the digest of the tokens that were passed, and
    how many rows each sampler now holds.
    """
    hashes, offsets = np.empty(BLOCK, np.uint64), np.empty(BLOCK, np.uint32)
    rows, keys = np.empty(BLOCK, np.int64), np.empty(BLOCK, np.uint64)
    flags, total = np.empty(BLOCK + LANES, np.uint8), np.uint64(0)
    drawn, met = occurrences.held, distinct.held
    while offset < end and drawn < max(occurrences.most, 1) and met < max(distinct.most, 1):
        own = hashes[: hash_block(source, offset, hashes, offsets)]
        total += digest(own)
        if occurrences.most:
            salt, ceiling = occurrences.salt, occurrences.ceiling
            for i in range(_positions_below(salt, position, ceiling, rows[: own.size], keys)):
                _put(occurrences.found[drawn], keys[i], own, offsets, rows[i], shard, position)
                drawn += 1
        if distinct.most:
            for i in range(own.size if is_salted else 0):
                keys[i] = mix(own[i] ^ distinct.salt)
            own_keys = keys[: own.size] if is_salted else own
            for row in rows[: _new_keys_below(own_keys, distinct.ceiling, seen, flags, rows)]:
                _put(distinct.found[met], own_keys[row], own, offsets, row, 0, -row)
                met += 1
        offset, position = offset + BLOCK, position + own.size
    return offset, position, total, drawn, met


@inline
def _put(
    entry: Hashes, key: np.uint64, hashes: Hashes, offsets: Array, row: int, shard: int, start: int
) -> None:
    """Fill a sampler's `entry` for the token in one `row` of a block that begins at position
    `start`."""
    entry[_KEY], entry[_HASH], entry[_OFFSET] = key, hashes[row], offsets[row]
    entry[_SHARD], entry[_POSITION] = shard, start + row


@inline
def _new_keys_below(
    keys: Hashes, ceiling: np.uint64, seen: Hashes, flags: Bytes, rows: Ints
) -> int:
    """List in `rows` the keys up to `ceiling` that are not yet `seen`, and add them to that set.
    Return their number."""
    for i in range(keys.size):
        flags[i] = keys[i] <= ceiling
    return hashset.add(seen, keys, rows[: flagged(flags, keys.size, 0, rows, 0)])


@kernel
def _keep_below(found: Hashes, ceiling: np.uint64) -> Ints:
    """Move the rows with keys up to `ceiling` to the front, and return where they were."""
    kept, count = np.empty(len(found), np.int64), 0
    for row in range(len(found)):
        kept[count] = row
        for column in range(found.shape[1]):
            found[count, column] = found[row, column]
        count += found[row, _KEY] <= ceiling
    return kept[:count]


@kernel
def _only_these(seen: Hashes, found: Hashes) -> None:
    """Make the set `seen` hold only the keys of the rows of `found`."""
    seen[:] = 0
    hashset.add(seen, found[:, _KEY].copy(), np.arange(len(found)))


@inline
def _key_word(salt: np.uint64, group: np.uint64, bit: int) -> np.uint64:
    """Return the random word numbered `bit`, of those from which a group's 64 keys are made."""
    return mix(salt + (group * np.uint64(_SLICED_BITS + 64) + np.uint64(bit)) * GOLDEN)


@inline
def _positions_below(
    salt: np.uint64, start: int, ceiling: np.uint64, rows: Ints, keys: Hashes
) -> int:
    """Find the positions in a block from `start` whose keys are at most `ceiling`. Write them to
    `rows` and `keys`, and return their number.

    Positions come in groups of 64. Each top bit of all their keys comes from one random word, so a
    few words rule out a whole group. The other bits come from a word of the position's own.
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
