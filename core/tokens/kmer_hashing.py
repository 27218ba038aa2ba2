"""Hashing every window of k letters.

Letters are packed into 64-bit words, first letter highest. The hash chains `mix` over a k-mer's
words, the last of which overlaps the one before. A k-mer of one word cannot collide with another.
The kernels for windows write each hash with the index of its last letter, and return how many they
wrote and how many windows there were, skipped ones included.
"""

from typing import Any

import numpy as np

from sketchbound.formats.base import RECORD_BREAK
from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes, Ints
from sketchbound.kernels.hashing import mix
from sketchbound.kernels.intrinsics import LANES, lanes_between, load64, trailing_zeros
from sketchbound.kernels.jit import has_feature, inline, kernel

OTHER = 255
"""The code of a byte that is not in the alphabet."""
_ALL = np.uint64(0xFFFFFFFFFFFFFFFF)
_EACH, _LOW_SEVEN = np.uint64(0x0101010101010101), np.uint64(0x7F7F7F7F7F7F7F7F)
_SWAPS = tuple((np.uint64(size), _ALL // np.uint64(2**size + 1)) for size in (2, 4, 8, 16, 32))
_BLOCK = 1024
_ROOM = _BLOCK + 128


@inline
def _pack(letters: Bytes, small: Bytes, large: Array) -> None:
    """By doubling, so that every loop vectorises. Afterwards small[0] flags other letters, and
    `large` holds the 16 letters from each position: forwards, and as their reverse complement."""
    others, codes, fours, reverse_fours = small[0], small[1], small[2], small[3]
    for i in range(letters.size):
        upper = np.uint8(letters[i] & 0xDF)
        others[i] = (upper != 65) & (upper != 67) & (upper != 71) & (np.uint8(upper | 1) != 85)
        codes[i] = (upper >> 1 & 3) ^ (upper >> 2 & 1)  # A, C, G, and T or U
    for i in range(_BLOCK + 64):
        a, b, c, d = codes[i], codes[i + 1], codes[i + 2], codes[i + 3]
        fours[i] = a << 6 | b << 4 | c << 2 | d
        reverse_fours[i] = (d << 6 | c << 4 | b << 2 | a) ^ 255
    for i in range(_BLOCK + 32):
        large[0, i] = fours[i] << 24 | fours[i + 4] << 16 | fours[i + 8] << 8 | fours[i + 12]
        a, b, c, d = (
            reverse_fours[i], reverse_fours[i + 4], reverse_fours[i + 8], reverse_fours[i + 12]
        )  # fmt: skip
        large[1, i] = d << 24 | c << 16 | b << 8 | a


@kernel
def hash_dna_in_lanes(
    letters: Bytes, k: int, canonical: bool, salt: np.uint64, hashes: Hashes, ends: Array
) -> tuple[int, int]:
    small, large = np.zeros((4, _ROOM), np.uint8), np.zeros((2, _ROOM), np.uint32)
    block_hashes = np.empty(_BLOCK, np.uint64)
    half, spare = np.uint64(32), np.uint64(64 - 2 * k)
    one_strand = np.uint64(0) if canonical else _ALL
    count = windows = record_start = clean_from = 0
    for base in range(0, letters.size, _BLOCK):
        block = letters[base : base + _BLOCK + k - 1]
        _pack(block, small, large)
        for i in range(_BLOCK):
            forward = (np.uint64(large[0, i]) << half | np.uint64(large[0, i + 16])) >> spare
            reverse = (np.uint64(large[1, i + 16]) << half | np.uint64(large[1, i])) & _ALL >> spare
            block_hashes[i] = mix(min(forward, reverse | one_strand) ^ salt)

        # Keep the windows that lie between other letters.
        small[0, block.size] = 1
        at = 0
        while at <= block.size:
            found = lanes_between(small[0], at, 1, 1)
            if not found:
                at += LANES
                continue
            at += trailing_zeros(found)
            first = max(0, clean_from - base)
            kept = max(0, at - k + 1 - first)
            for i in range(kept):
                hashes[np.uint64(count + i)] = block_hashes[np.uint64(first + i)]
                ends[np.uint64(count + i)] = base + first + i + k - 1
            count += kept
            if at >= min(_BLOCK, block.size):
                break
            clean_from = base + at + 1
            if block[at] == RECORD_BREAK:
                windows += max(0, base + at - record_start - k + 1)
                record_start = clean_from
            at += 1
    return count, windows + max(0, letters.size - record_start - k + 1)


@kernel
def hash_dna_rolling(
    letters: Bytes, k: int, canonical: bool, salt: np.uint64, hashes: Hashes, ends: Array
) -> tuple[int, int]:
    """The same, a letter at a time."""
    two, mask = np.uint64(2), _ALL >> np.uint64(64 - 2 * k)
    one_strand, one = np.uint64(0) if canonical else _ALL, np.uint64(1)
    codes = np.empty(512, np.uint64)  # of each byte, then of its complement as a first letter
    for byte in range(256):
        code = np.uint64((byte >> 1 & 3) ^ (byte >> 2 & 1))
        codes[byte], codes[256 + byte] = code, (code ^ np.uint64(3)) << np.uint64(2 * k - 2)
    count = at = windows = record_start = 0
    while at < letters.size:
        end = _end_of_bases(letters, at)
        if end - at >= k:
            forward = reverse = np.uint64(0)
            for i in range(np.uint64(at), np.uint64(at + k - 1)):
                forward = forward << two | codes[letters[i]]
                reverse = reverse >> two | codes[np.uint64(256) + letters[i]]
            first, to = np.uint64(at + k - 1), np.uint64(count)
            for i in range(first, np.uint64(end)):
                letter = np.uint64(letters[i])
                forward = (forward << two | codes[letter]) & mask
                reverse = reverse >> two | codes[np.uint64(256) + letter]
                hashes[to] = mix(min(forward, reverse | one_strand) ^ salt)
                to += one
            for i in range(np.uint64(end) - first):
                ends[np.uint64(count) + i] = first + i
            count += end - at - k + 1
        if end < letters.size and letters[end] == RECORD_BREAK:
            windows += max(0, end - record_start - k + 1)
            record_start = end + 1
        at = end + 1
    return count, windows + max(0, letters.size - record_start - k + 1)


@inline
def _end_of_bases(letters: Bytes, at: int) -> int:
    while at + LANES <= letters.size:
        found = lanes_between(letters, at, 84, 85) | lanes_between(letters, at, 116, 117)
        for base in (65, 67, 71):
            found |= lanes_between(letters, at, base, base)
            found |= lanes_between(letters, at, base + 32, base + 32)
        run = trailing_zeros(~found)
        if run < LANES:
            return at + run
        at += LANES
    while at < letters.size:
        upper = letters[at] & 0xDF
        if upper != 65 and upper != 67 and upper != 71 and upper | 1 != 85:
            break
        at += 1
    return at


def short_dna_kernel() -> Any:
    """Lanes pay only where the processor can multiply 64 bits in them."""
    return hash_dna_in_lanes if has_feature("avx512dq") else hash_dna_rolling


@kernel
def hash_any(
    letters: Bytes, codes: Bytes, bits: int, k: int, canonical: bool, salt: np.uint64,
    hashes: Hashes, ends: Array, packed: Hashes,
) -> tuple[int, int]:  # fmt: skip
    forwards, reverses = packed[0], packed[1]  # the word that ends at each letter
    per_word = min(k, 64 // bits)
    words = (k + per_word - 1) // per_word
    mask = _ALL >> np.uint64(64 - bits * per_word)
    forward = reverse = np.uint64(0)
    count = windows = in_record = clean = 0
    for i in range(letters.size):
        code = codes[letters[i]]
        in_record = 0 if letters[i] == RECORD_BREAK else in_record + 1
        clean = 0 if code == OTHER else clean + 1
        windows += in_record >= k
        if not clean:
            continue
        forward = (forward << np.uint64(bits) | np.uint64(code)) & mask
        reverse = reverse >> np.uint64(2) | np.uint64(code ^ 3) << np.uint64(2 * per_word - 2)
        forwards[i], reverses[i] = forward, reverse
        if clean < k:
            continue
        flip = False
        for word in range(words if canonical else 0):
            skip = min(word * per_word, k - per_word)
            ahead, behind = forwards[i - k + per_word + skip], reverses[i - skip]
            if ahead != behind:
                flip = bool(behind < ahead)
                break
        state = salt
        for word in range(words):
            skip = min(word * per_word, k - per_word)
            state = mix(state ^ (reverses[i - skip] if flip else forwards[i - k + per_word + skip]))
        hashes[count] = state
        ends[count] = i
        count += 1
    return count, windows


@inline
def _bytes_equal(word: np.uint64, value: int) -> np.uint64:
    """The top bit of each byte that is `value`."""
    rest = word ^ _EACH * np.uint64(value)
    return ~((rest & _LOW_SEVEN) + _LOW_SEVEN | rest | _LOW_SEVEN)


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
    """Of the k letters, at most 32, at each of `starts`. `data` needs 7 bytes to spare."""
    spare = np.uint64(64 - 2 * k)
    for i in range(starts.size):
        backward, other = np.uint64(0), np.uint64(0)
        for at in range(0, k, 8):
            upper = load64(data, starts[i] + at) & _EACH * np.uint64(0xDF)
            bases = _bytes_equal(upper, 65) | _bytes_equal(upper | _EACH * np.uint64(4), 71)
            bases |= _bytes_equal(upper | _EACH, 85)
            other |= (~bases & ~_LOW_SEVEN) << np.uint64(8 * max(0, at + 8 - k))
            codes = (upper >> np.uint64(1) ^ upper >> np.uint64(2) & _EACH) & _EACH * np.uint64(3)
            codes = (codes | codes >> np.uint64(6)) & np.uint64(0x000F000F000F000F)
            codes = (codes | codes >> np.uint64(12)) & np.uint64(0x000000FF000000FF)
            backward |= ((codes | codes >> np.uint64(24)) & np.uint64(0xFFFF)) << np.uint64(2 * at)
        forward = backward  # with its pairs of bits in reverse order
        for size, mask in _SWAPS:
            forward = (forward >> size & mask) | (forward & mask) << size
        forward >>= spare
        reverse = ~backward & _ALL >> spare if canonical else _ALL
        hashes[i], clean[i] = mix(min(forward, reverse) ^ salt), other == 0
