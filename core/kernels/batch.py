"""The units of work between a tokeniser and everything after it.

A pass wants much work in each call, since Python holds the GIL in between, and yet little data at a
time, so that it stays in the cache. So a tokeniser gives `Windows`, whose hashes do not exist yet,
and the pass's own kernel takes them a block at a time from `hash_block`.

Offsets here count the units that tokens are made of: letters for k-mers, and words for n-grams.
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
"""The number of offsets that one call of `hash_block` covers."""
_OFFSETS_PER_BATCH = 1 << 20

Source = Any
"""Letters or words that can be hashed: a NamedTuple of arrays and numbers, whose method
`hash_block` is a kernel."""
_HASHES = Buffer(np.uint64)
_OFFSETS = Buffer(np.uint32)
_CHAINS = Buffer(np.int64)


def hash_block(source: Source, first: int, hashes: Hashes, offsets: Array) -> int:
    """Hash the tokens that start at the BLOCK offsets from `first`, and return their number.

    Each token's hash goes into `hashes`, and its offset in the source into `offsets`.
    """
    return int(source.hash_block(first, hashes, offsets))


@overload(hash_block, strict=False)  # type: ignore[untyped-decorator]
def _hash_block_in_a_kernel(source: Any, first: Any, hashes: Any, offsets: Any) -> Any:
    """Let kernels call `hash_block`, by compiling it as the method of the source's own class."""
    own = source.instance_class.hash_block
    return lambda source, first, hashes, offsets: own(source, first, hashes, offsets)


class _Hashed(NamedTuple):
    """A source whose tokens are hashed already. A token's offset is its index."""

    hashes: Hashes

    @kernel
    def hash_block(self, first: int, hashes: Hashes, offsets: Array) -> int:
        """Copy a block's hashes into `hashes` and their indices into `offsets`; return how many."""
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
    """A function that returns the normalised text of the tokens at some indices, at a cost in
    proportion to their number."""

    @classmethod
    def of(cls, hashes: Hashes, tokens: Strings) -> "Batch":
        return cls(hashes, functools.partial(take_strings, tokens))

    @property
    def source(self) -> Source:
        return _Hashed(self.hashes)

    @property
    def extent(self) -> int:
        """The number of offsets in `source`, as for `Windows`. Here each offset has a token."""
        return self.hashes.size

    def take(self, rows: Ints) -> "Batch":
        return Batch(self.hashes[rows], lambda chosen: self.spell(rows[chosen]))


@dataclass(frozen=True)
class Windows:
    """Consecutive tokens, as the letters or words that they are made of.

    Like a `Batch`, it is valid only until the reader yields the next one.
    """

    source: Source
    extent: int
    """The number of offsets at which a token could start."""
    spell: Callable[[Ints], Strings]
    """A function that returns the normalised text of the tokens that start at some offsets."""

    def hashed(
        self, space: Workspace, first: int = 0, end: int | None = None
    ) -> tuple[Batch, Array]:
        """Return the tokens that start from offset `first` up to `end`, and the offset of each.

        `first` and `end` must be multiples of BLOCK.
        """
        end = self.extent if end is None else min(end, self.extent)
        hashes = space.get(_HASHES, end - first)
        offsets = space.get(_OFFSETS, end - first)
        count = _hash_blocks(self.source, first, end, hashes, offsets)
        offsets = offsets[:count]
        batch = Batch(hashes[:count], lambda rows: self.spell(offsets[rows].astype(np.int64)))
        return batch, offsets

    def in_chains(self, space: Workspace) -> tuple[Hashes, Ints, Ints]:
        """Return the hashes of all the tokens, and their offsets in the compact form of chains.

        A chain is a series of tokens of which each starts one offset after the last. The second
        array has the index of each chain's first token, and then the number of tokens. The third
        has the offset of each chain's first token.
        """
        hashes = space.get(_HASHES, self.extent)
        chains = space.get(_CHAINS, self.extent + 2)
        count = _hash_chains(self.source, self.extent, hashes, chains)
        firsts, offsets = chains[: 2 * count + 1 : 2].copy(), chains[1 : 2 * count : 2].copy()
        return hashes[: firsts[-1]], firsts, offsets


Tokens = Batch | Windows


def in_batches(each: Iterable[Tokens], space: Workspace | None = None) -> Iterator[Batch]:
    """Yield the tokens as batches of hashes. Windows are hashed about a million at a time."""
    space = space or Workspace()
    for tokens in each:
        if isinstance(tokens, Batch):
            yield tokens
            continue
        for first in range(0, tokens.extent, _OFFSETS_PER_BATCH):
            yield tokens.hashed(space, first, first + _OFFSETS_PER_BATCH)[0]


@kernel
def _hash_blocks(source: Source, first: int, end: int, hashes: Hashes, offsets: Array) -> int:
    """Fill `hashes` and `offsets` with the tokens that start from offset `first` up to `end`, and
    return their number."""
    count = 0
    for offset in range(first, end, BLOCK):
        count += hash_block(source, offset, hashes[count:], offsets[count:])
    return count


@kernel
def _hash_chains(source: Source, end: int, hashes: Hashes, chains: Ints) -> int:
    """Fill `hashes` with the tokens that start before offset `end`; return the number of chains.

    `chains` gets the index and the offset of each chain's first token, in turn, and then the number
    of tokens.
    """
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
