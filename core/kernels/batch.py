"""The units of work between a tokeniser and everything after it.

A pass wants much work in each call, since Python holds the GIL in between, and yet little data at
a time, so that it stays in the cache. So a tokeniser gives `Windows`, whose hashes do not exist
yet, and the pass's own kernel takes them a block at a time from `hash_block`.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from sketchbound.kernels.arrays import Array, Buffer, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import take_strings

BLOCK = 2048
_OFFSETS_PER_BATCH = 1 << 20

Source = Any
"""A NamedTuple of arrays and numbers, whose method `hash_block` is a kernel."""
_HASHES = Buffer(np.uint64)
_OFFSETS = Buffer(np.uint32)
_CHAINS = Buffer(np.int64)


def hash_block(source: Source, first: int, hashes: Hashes, offsets: Array) -> int:
    """Write the tokens that start in the BLOCK places from `first`. Returns how many they are."""
    return int(source.hash_block(first, hashes, offsets))


@overload(hash_block, strict=False)  # type: ignore[untyped-decorator]
def _hash_block_in_a_kernel(source: Any, first: Any, hashes: Any, offsets: Any) -> Any:
    own = source.instance_class.hash_block
    return lambda source, first, hashes, offsets: own(source, first, hashes, offsets)


class _Hashed(NamedTuple):
    hashes: Hashes

    @kernel
    def hash_block(self, first: int, hashes: Hashes, offsets: Array) -> int:
        own = self.hashes[first : first + BLOCK]
        for i in range(own.size):
            hashes[i], offsets[i] = own[i], first + i
        return own.size


@dataclass(frozen=True)
class Batch:
    """Consecutive tokens, as hashes.

    A reader reuses its buffers, so both fields are valid only until it yields the next batch.
    """

    hashes: Hashes
    spell: Callable[[Ints], Strings]
    """The normalised text of the tokens at some indices, at a cost in proportion to those."""

    @classmethod
    def of(cls, hashes: Hashes, tokens: Strings) -> "Batch":
        return cls(hashes, functools.partial(take_strings, tokens))

    @property
    def source(self) -> Source:
        return _Hashed(self.hashes)

    @property
    def extent(self) -> int:
        return self.hashes.size

    def take(self, rows: Ints) -> "Batch":
        return Batch(self.hashes[rows], lambda chosen: self.spell(rows[chosen]))


@dataclass(frozen=True)
class Windows:
    """Consecutive tokens, as the letters or words that they are made of. Valid as a Batch is."""

    source: Source
    extent: int
    """How many of those a token could start at."""
    spell: Callable[[Ints], Strings]
    """Of the tokens that start at some places."""

    def hashed(
        self, space: Workspace, first: int = 0, end: int | None = None
    ) -> tuple[Batch, Array]:
        """With the place of each token. `first` and `end` are multiples of BLOCK."""
        end = self.extent if end is None else min(end, self.extent)
        hashes = space.get(_HASHES, end - first)
        offsets = space.get(_OFFSETS, end - first)
        count = _hash_blocks(self.source, first, end, hashes, offsets)
        offsets = offsets[:count]
        batch = Batch(hashes[:count], lambda rows: self.spell(offsets[rows].astype(np.int64)))
        return batch, offsets

    def in_chains(self, space: Workspace) -> tuple[Hashes, Ints, Ints]:
        """The hashes; each token that is not one place after the last, and one last end; and the
        places of those."""
        hashes = space.get(_HASHES, self.extent)
        chains = space.get(_CHAINS, self.extent + 2)
        count = _hash_chains(self.source, self.extent, hashes, chains)
        firsts, offsets = chains[: 2 * count + 1 : 2].copy(), chains[1 : 2 * count : 2].copy()
        return hashes[: firsts[-1]], firsts, offsets


Tokens = Batch | Windows


def in_batches(each: Iterable[Tokens], space: Workspace | None = None) -> Iterator[Batch]:
    space = space or Workspace()
    for tokens in each:
        if isinstance(tokens, Batch):
            yield tokens
            continue
        for first in range(0, tokens.extent, _OFFSETS_PER_BATCH):
            yield tokens.hashed(space, first, first + _OFFSETS_PER_BATCH)[0]


@kernel
def _hash_blocks(source: Source, first: int, end: int, hashes: Hashes, offsets: Array) -> int:
    count = 0
    for offset in range(first, end, BLOCK):
        count += hash_block(source, offset, hashes[count:], offsets[count:])
    return count


@kernel
def _hash_chains(source: Source, end: int, hashes: Hashes, chains: Ints) -> int:
    """`chains` gets pairs of a token and its place, and then the number of tokens."""
    offsets, count, found, expected = np.empty(BLOCK, np.uint32), 0, 0, -1
    for first in range(0, end, BLOCK):
        size = hash_block(source, first, hashes[count:], offsets)
        i = 0
        while i < size:
            if offsets[np.uint64(i)] != expected:
                chains[2 * found], chains[2 * found + 1] = count + i, offsets[i]
                found, expected = found + 1, int(np.int64(offsets[i]))
            step = 8 if i + 8 <= size and offsets[np.uint64(i + 7)] == expected + 7 else 1
            i, expected = i + step, expected + step
        count += size
    chains[2 * found] = count
    return found
