"""Hashing k-mers of DNA one by one, for k up to 32: queries, or a few of a read's windows."""

from typing import NamedTuple

import numpy as np

from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes, Ints, Workspace
from sketchbound.kernels.hashing import mix
from sketchbound.kernels.intrinsics import load64
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import as_bytes
from sketchbound.tokens.kmer_hashing import end_of_bases

_ALL = np.uint64(0xFFFFFFFFFFFFFFFF)
_EACH, _LOW_SEVEN = np.uint64(0x0101010101010101), np.uint64(0x7F7F7F7F7F7F7F7F)
_SWAPS = tuple((np.uint64(size), _ALL // np.uint64(2**size + 1)) for size in (2, 4, 8, 16, 32))


@inline
def _bytes_equal(word: np.uint64, value: int) -> np.uint64:
    """The top bit of each byte that is `value`."""
    rest = word ^ _EACH * np.uint64(value)
    return ~((rest & _LOW_SEVEN) + _LOW_SEVEN | rest | _LOW_SEVEN)


@inline
def _codes(eight: np.uint64) -> np.uint64:
    """Two bits for each of eight letters, the first lowest."""
    codes = (eight >> np.uint64(1) ^ eight >> np.uint64(2) & _EACH) & _EACH * np.uint64(3)
    codes = (codes | codes >> np.uint64(6)) & np.uint64(0x000F000F000F000F)
    codes = (codes | codes >> np.uint64(12)) & np.uint64(0x000000FF000000FF)
    return (codes | codes >> np.uint64(24)) & np.uint64(0xFFFF)


@inline
def _hash(backward: np.uint64, k: int, canonical: bool, salt: np.uint64) -> np.uint64:
    """Of the lowest k codes, the first letter's lowest."""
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
    """Of the k letters at each of `starts`. `data` needs 7 bytes to spare."""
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
    """For each chain, a token's place less its number."""
    k: int
    canonical: bool
    salt: np.uint64

    @inline
    def hash_at(self, token: int, chain: int) -> np.uint64:
        place = np.uint64(token + self.shifts[np.uint64(chain)])
        at, bit = place >> np.uint64(5), place << np.uint64(1) & np.uint64(63)
        later = self.codes[at + np.uint64(1)] << np.uint64(1) << (np.uint64(63) - bit)
        return _hash(self.codes[at] >> bit | later, self.k, self.canonical, self.salt)


def packed_dna(
    letters: Bytes, k: int, canonical: bool, salt: np.uint64, space: Workspace
) -> tuple[PackedDna, Ints, Ints]:
    """With each chain's first token and one last end, and each chain's place."""
    codes = space.get("codes", letters.size // 32 + 2, np.uint64)
    whole = letters.size // 8
    last = as_bytes(np.append(letters[8 * whole :], np.zeros(8, np.uint8))[:8])
    _pack(letters, codes.view(np.uint16)[:whole])
    _pack(last, codes.view(np.uint16)[whole : whole + 1])
    chains, places = _chains(letters, k)
    return PackedDna(codes, places - chains[:-1], k, canonical, salt), chains, places


@kernel
def _pack(letters: Bytes, codes: Array) -> None:
    for i in range(codes.size):
        codes[i] = _codes(load64(letters, 8 * i))


@kernel
def _chains(letters: Bytes, k: int) -> tuple[Ints, Ints]:
    most = letters.size // (k + 1) + 2
    chains, places = np.empty(most, np.int64), np.empty(most, np.int64)
    at = count = chains[0] = 0
    while at < letters.size:
        end = end_of_bases(letters, at)
        if end - at >= k:
            chains[count + 1], places[count] = chains[count] + end - at - k + 1, at
            count += 1
        at = end + 1
    return chains[: count + 1].copy(), places[:count].copy()
