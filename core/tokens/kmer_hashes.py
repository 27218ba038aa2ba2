"""Kernels that hash every window of k letters.

Letters are packed into 64-bit words, first letter highest. The hash chains `mix` over a k-mer's
words, the last of which overlaps the one before. A k-mer of one word cannot collide with another.

Each class here is a `Source` of `kernels/batch.py`. A window that holds a letter from outside the
alphabet, such as N, is no token, and is counted in the source's `skipped[0]`.
"""

from typing import NamedTuple

import numpy as np

from sketchbound.formats.base import RECORD_BREAK
from sketchbound.kernels.arrays import Array, Bytes, Hashes, Ints
from sketchbound.kernels.batch import BLOCK
from sketchbound.kernels.hashing import mix
from sketchbound.kernels.intrinsics import LANES, lanes_between, trailing_zeros
from sketchbound.kernels.jit import has_feature, inline, kernel

OTHER = 255
"""The code of a byte that is not in the alphabet."""
_ALL = np.uint64(0xFFFFFFFFFFFFFFFF)
_ROOM = BLOCK + 128


@inline
def _pack(letters: Bytes, small: Bytes, large: Array) -> None:
    """Pack DNA into the scratch arrays `small` and `large`, in steps that each vectorise.

    Afterwards `small[0]` flags the letters that are not bases. `large[0, i]` holds the 16 letters
    from offset i at two bits each, and `large[1, i]` holds their reverse complement.
    """
    others, codes, fours, reverse_fours = small[0], small[1], small[2], small[3]
    for i in range(letters.size):
        upper = np.uint8(letters[i] & 0xDF)
        others[i] = (upper != 65) & (upper != 67) & (upper != 71) & (np.uint8(upper | 1) != 85)
        codes[i] = (upper >> 1 & 3) ^ (upper >> 2 & 1)  # A, C, G, and T or U
    codes[letters.size :] = 0
    for i in range(letters.size + 32):
        a, b, c, d = codes[i], codes[i + 1], codes[i + 2], codes[i + 3]
        fours[i] = a << 6 | b << 4 | c << 2 | d
        reverse_fours[i] = (d << 6 | c << 4 | b << 2 | a) ^ 255
    for i in range(letters.size + 16):
        large[0, i] = fours[i] << 24 | fours[i + 4] << 16 | fours[i + 8] << 8 | fours[i + 12]
        a, b, c, d = (
            reverse_fours[i], reverse_fours[i + 4], reverse_fours[i + 8], reverse_fours[i + 12]
        )  # fmt: skip
        large[1, i] = d << 24 | c << 16 | b << 8 | a


class DnaInLanes(NamedTuple):
    """The windows of DNA for k up to 32, hashed many at once in the processor's vector lanes."""

    letters: Bytes
    k: int
    canonical: bool
    salt: np.uint64
    skipped: Ints

    @kernel
    def hash_block(self, first: int, hashes: Hashes, offsets: Array) -> int:
        """Fill `hashes` and `offsets` for the k-mers that start in the BLOCK letters from `first`,
        and return their number."""
        k, salt, letters = self.k, self.salt, self.letters[first : first + BLOCK + self.k - 1]
        small, large = np.empty((4, _ROOM), np.uint8), np.empty((2, _ROOM), np.uint32)
        every = np.empty(BLOCK, np.uint64)
        half, spare = np.uint64(32), np.uint64(64 - 2 * k)
        one_strand = np.uint64(0) if self.canonical else _ALL
        _pack(letters, small, large)
        for i in range(letters.size - k + 1):
            forward = (np.uint64(large[0, i]) << half | np.uint64(large[0, i + 16])) >> spare
            reverse = (np.uint64(large[1, i + 16]) << half | np.uint64(large[1, i])) & _ALL >> spare
            every[i] = mix(min(forward, reverse | one_strand) ^ salt)

        # Keep the windows that lie between other letters.
        small[0, letters.size] = 1
        count = windows = record_start = clean_from = at = 0
        while at <= letters.size:
            found = lanes_between(small[0], at, 1, 1)
            if not found:
                at += LANES
                continue
            at += trailing_zeros(found)
            kept = max(0, at - k + 1 - clean_from)
            for i in range(kept):
                hashes[np.uint64(count + i)] = every[np.uint64(clean_from + i)]
                offsets[np.uint64(count + i)] = first + clean_from + i
            count += kept
            if at == letters.size or letters[at] == RECORD_BREAK:
                windows += max(0, at - record_start - k + 1)
                record_start = at + 1
            at = clean_from = at + 1
        self.skipped[0] += windows - count
        return count


class RollingDna(NamedTuple):
    """The windows of DNA for k up to 32, each made from the last by shifting in one letter."""

    letters: Bytes
    k: int
    canonical: bool
    salt: np.uint64
    skipped: Ints

    @kernel
    def hash_block(self, first: int, hashes: Hashes, offsets: Array) -> int:
        """Fill `hashes` and `offsets` for the k-mers that start in the BLOCK letters from `first`,
        and return their number."""
        k, salt, letters = self.k, self.salt, self.letters[first : first + BLOCK + self.k - 1]
        two, mask = np.uint64(2), _ALL >> np.uint64(64 - 2 * k)
        codes, complements = np.empty(letters.size, np.uint8), np.full(4, _ALL)
        for i in range(letters.size):
            codes[i] = (letters[i] >> 1 & 3) ^ (letters[i] >> 2 & 1)
        for code in range(4 if self.canonical else 0):  # each as a first letter
            complements[code] = np.uint64(code ^ 3) << np.uint64(2 * k - 2)
        count = at = windows = record_start = 0
        while at <= letters.size:
            end = end_of_bases(letters, at)
            if end - at >= k:
                forward = reverse = np.uint64(0)
                for code in codes[at : at + k - 1]:
                    forward = (forward << two) + np.uint64(code)
                    reverse = reverse >> two | complements[code]
                lasts, words, starts = codes[at + k - 1 : end], hashes[count:], offsets[count:]
                for i in range(lasts.size):
                    forward = (forward << two) + np.uint64(lasts[i]) & mask
                    reverse = reverse >> two | complements[lasts[i]]
                    words[i] = min(forward, reverse)
                for i in range(lasts.size):
                    starts[i] = first + at + i
                count += lasts.size
            if end == letters.size or letters[end] == RECORD_BREAK:
                windows += max(0, end - record_start - k + 1)
                record_start = end + 1
            at = end + 1
        for i in range(count):  # in a loop of its own, which vectorises
            hashes[i] = mix(hashes[i] ^ salt)
        self.skipped[0] += windows - count
        return count


@inline
def end_of_bases(letters: Bytes, at: int) -> int:
    """Return the offset of the first letter from `at` on that is not A, C, G, T or U in either
    case, or the size of `letters` if there is none."""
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


def short_dna() -> type[DnaInLanes | RollingDna]:
    """Return the faster source on this processor for DNA with k up to 32. Vector lanes pay only
    where they can multiply 64 bits."""
    return DnaInLanes if has_feature("avx512dq") else RollingDna


class AnyLetters(NamedTuple):
    """The windows of any alphabet and any k, which may take several 64-bit words each."""

    letters: Bytes
    k: int
    canonical: bool
    salt: np.uint64
    skipped: Ints
    codes: Bytes
    """The code of each byte's letter, or OTHER."""
    bits: int
    """The bits that one code takes."""

    @kernel
    def hash_block(self, first: int, hashes: Hashes, offsets: Array) -> int:
        """Fill `hashes` and `offsets` for the k-mers that start in the BLOCK letters from `first`,
        and return their number."""
        k, bits, letters = self.k, self.bits, self.letters[first : first + BLOCK + self.k - 1]
        forwards = np.empty(letters.size, np.uint64)  # the word that ends at each letter
        reverses = np.empty(letters.size, np.uint64)
        per_word = min(k, 64 // bits)
        words = (k + per_word - 1) // per_word
        mask = _ALL >> np.uint64(64 - bits * per_word)
        forward = reverse = np.uint64(0)
        count = windows = in_record = clean = 0
        for i in range(letters.size):
            code = self.codes[letters[i]]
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
            for word in range(words if self.canonical else 0):
                skip = min(word * per_word, k - per_word)
                ahead, behind = forwards[i - k + per_word + skip], reverses[i - skip]
                if ahead != behind:
                    flip = bool(behind < ahead)
                    break
            state = self.salt
            for word in range(words):
                skip = min(word * per_word, k - per_word)
                ahead, behind = forwards[i - k + per_word + skip], reverses[i - skip]
                state = mix(state ^ (behind if flip else ahead))
            hashes[count], offsets[count] = state, first + i - k + 1
            count += 1
        self.skipped[0] += windows - count
        return count
