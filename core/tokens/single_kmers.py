"""Kernels that hash k-mers of DNA one by one, for k up to 32: queries, or a few of a read's
windows. The hashes equal those of `kmer_hashes.py`."""

from typing import NamedTuple

import numpy as np

from sketchbound.kernels.arrays import Array, Buffer, Bytes, Flags, Hashes, Ints, Workspace
from sketchbound.kernels.batch import BLOCK
from sketchbound.kernels.hashindex import rows_of_set
from sketchbound.kernels.hashing import mix
from sketchbound.kernels.intrinsics import load64
from sketchbound.kernels.jit import inline, kernel

_ALL = np.uint64(0xFFFFFFFFFFFFFFFF)
_EACH, _LOW_SEVEN = np.uint64(0x0101010101010101), np.uint64(0x7F7F7F7F7F7F7F7F)
_LETTERS_AT_ONCE = 1 << 13
_SWAPS = tuple((np.uint64(size), _ALL // np.uint64(2**size + 1)) for size in (2, 4, 8, 16, 32))
_CODES = Buffer(np.uint64)


@inline
def _bytes_equal(word: np.uint64, value: int) -> np.uint64:
    """Return a word with the top bit set in each byte where `word` has `value`."""
    rest = word ^ _EACH * np.uint64(value)
    return ~((rest & _LOW_SEVEN) + _LOW_SEVEN | rest | _LOW_SEVEN)


@inline
def _codes(eight: np.uint64) -> np.uint64:
    """Pack the eight letters in a word into two bits each, with the first letter lowest."""
    codes = (eight >> np.uint64(1) ^ eight >> np.uint64(2) & _EACH) & _EACH * np.uint64(3)
    codes = (codes | codes >> np.uint64(6)) & np.uint64(0x000F000F000F000F)
    codes = (codes | codes >> np.uint64(12)) & np.uint64(0x000000FF000000FF)
    return (codes | codes >> np.uint64(24)) & np.uint64(0xFFFF)


@inline
def _hash(backward: np.uint64, k: int, canonical: bool, salt: np.uint64) -> np.uint64:
    """Return the hash of the k-mer in the lowest 2k bits of `backward`, whose first letter is
    lowest."""
    spare, forward = np.uint64(64 - 2 * k), backward
    for size, mask in _SWAPS:
        forward = (forward >> size & mask) | (forward & mask) << size
    reverse = ~backward & _ALL >> spare if canonical else _ALL
    return mix(min(forward >> spare, reverse) ^ salt)


@kernel
def hash_whole_dna(
    data: Bytes,
    starts: Ints,
    k: int,
    canonical: bool,
    salt: np.uint64,
    hashes: Hashes,
    clean: Flags,
) -> None:
    """Fill `hashes` with the hash of the k letters at each of `starts`, and `clean` with whether
    they are all bases. `data` needs 7 spare bytes at its end."""
    for i in range(starts.size):
        backward, other = np.uint64(0), np.uint64(0)
        for at in range(0, k, 8):
            upper = load64(data, starts[i] + at) & _EACH * np.uint64(0xDF)
            bases = _bytes_equal(upper, 65) | _bytes_equal(upper | _EACH * np.uint64(4), 71)
            bases |= _bytes_equal(upper | _EACH, 85)
            other |= (~bases & ~_LOW_SEVEN) << np.uint64(8 * max(0, at + 8 - k))
            backward |= _codes(upper) << np.uint64(2 * at)
        hashes[i], clean[i] = _hash(backward, k, canonical, salt), other == 0


class PackedDna(NamedTuple):
    """Letters at two bits each, whose windows are hashed when they are asked for."""

    codes: Hashes
    shifts: Ints
    """What must be added, in each chain, to a token's number to give its offset in letters."""
    k: int
    canonical: bool
    salt: np.uint64

    @inline
    def hash_at(self, token: int, chain: int) -> np.uint64:
        """Return the hash of the token with this number, which lies in this chain."""
        return _hash(_codes_at(self, token, chain), self.k, self.canonical, self.salt)

    @kernel
    def hash_some(self, asked: Array, hashes: Hashes) -> None:
        """Fill `hashes` with `hash_at` of the first rows of `asked`, each a token and its chain."""
        for first in range(0, hashes.size, BLOCK):
            own, pairs = hashes[first : first + BLOCK], asked[first:].reshape(-1)
            for i in range(own.size):
                own[i] = _codes_at(self, pairs[2 * i], pairs[2 * i + 1])
            for i in range(own.size):  # in a loop of its own, which vectorises
                own[i] = _hash(own[i], self.k, self.canonical, self.salt)


@inline
def _codes_at(dna: PackedDna, token: int, chain: int) -> np.uint64:
    """Return the codes of the 32 letters that start with a token's first letter."""
    offset = np.uint64(token + dna.shifts[np.uint64(chain)])
    at, bit = offset >> np.uint64(5), offset << np.uint64(1) & np.uint64(63)
    later = dna.codes[at + np.uint64(1)] << np.uint64(1) << (np.uint64(63) - bit)
    return np.uint64(dna.codes[at] >> bit | later)


def packed_dna(
    letters: Bytes, k: int, canonical: bool, salt: np.uint64, space: Workspace
) -> tuple[PackedDna, Ints, Ints]:
    """Pack `letters` without hashing them. Return them, each chain's first token followed by the
    number of all tokens, and the offset in `letters` at which each chain starts."""
    codes = space.get(_CODES, letters.size // 32 + 2)
    chains, offsets = _pack(letters, k, codes.view(np.uint16))
    return PackedDna(codes, offsets - chains[:-1], k, canonical, salt), chains, offsets


@kernel
def _pack(letters: Bytes, k: int, codes: Array) -> tuple[Ints, Ints]:
    """Fill `codes` with eight letters to an element, and return the chains' first tokens and
    offsets as `packed_dna` does."""
    whole, last = letters.size // 8, np.uint64(0)
    for i in range(whole):
        codes[i] = _codes(load64(letters, 8 * i))
    for i in range(letters.size % 8):
        last |= np.uint64(letters[8 * whole + i]) << np.uint64(8 * i)
    codes[whole] = _codes(last)

    most = letters.size // (k + 1) + 2
    chains, offsets = np.empty(most, np.int64), np.empty(most, np.int64)
    ends = np.empty(_LETTERS_AT_ONCE, np.uint8)
    at = count = chains[0] = 0
    for first in range(0, letters.size + 1, _LETTERS_AT_ONCE):
        own = letters[first : first + _LETTERS_AT_ONCE]
        for i in range(own.size):
            upper = np.uint8(own[i] & 0xDF)
            ends[i] = (upper != 65) & (upper != 67) & (upper != 71) & (np.uint8(upper | 1) != 85)
        ends[own.size :] = 1  # the last chain ends with the letters
        for row in rows_of_set(ends[: own.size + 1]):
            if first + row - at >= k:
                chains[count + 1], offsets[count] = chains[count] + first + row - at - k + 1, at
                count += 1
            at = first + row + 1
    return chains[: count + 1].copy(), offsets[:count].copy()
