"""Kernels that hash n-grams. A hash starts as the first word's, and takes in each later word's."""

from typing import NamedTuple

import numpy as np

from sketchbound.kernels.arrays import Array, Bytes, Hashes
from sketchbound.kernels.batch import BLOCK
from sketchbound.kernels.hashing import GOLDEN, mix
from sketchbound.kernels.intrinsics import load64
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.text_bytes import LF, hash_bytes

_ALL = np.uint64(2**64 - 1)


class Ngrams(NamedTuple):
    """The n-grams of some words, as a `Source`. `text` and `edges` are those of `Words`."""

    text: Bytes
    edges: Array
    n: int
    salt: np.uint64

    @kernel
    def hash_block(self, first: int, hashes: Hashes, offsets: Array) -> int:
        """Fill `hashes` and `offsets` for the n-grams that start in the BLOCK words from `first`,
        and return their number.

        All windows are hashed, in loops that vectorise. The windows that cross a boundary are then
        dropped.
        """
        n, text, edges = self.n, self.text, self.edges[first : first + BLOCK + self.n]
        words, size = hash_words(text, edges, self.salt), edges.size - n
        states = words[:size].copy()
        for later in range(1, n):
            for i in range(size):
                states[i] = mix(states[i] * GOLDEN + words[np.uint64(later + i)])
        count, clean_from = np.uint64(0), 0
        for last in range(n - 1):
            clean_from = last + 1 if _ends_passage(text, edges, last) else clean_from
        for i in range(size):
            hashes[count], offsets[count] = states[i], first + i
            count += np.uint64(i >= clean_from)
            clean_from = i + n if _ends_passage(text, edges, i + n - 1) else clean_from
        return int(np.int64(count))


@inline
def _ends_passage(text: Bytes, edges: Array, word: int) -> bool:
    """Tell whether a boundary, which no n-gram may cross, follows the word with this number."""
    return bool(text[np.uint64(edges[np.uint64(word + 1)] - 1)] == LF)


@kernel
def hash_words(text: Bytes, edges: Array, salt: np.uint64) -> Hashes:
    """Return the hash of each word of `text`. It equals `hash_bytes` of the word, but is made in
    rounds, so that the first 8 bytes of all words take no branch."""
    hashes, longer, count = np.empty(edges.size - 1, np.uint64), np.empty(edges.size, np.uint32), 0
    for i in range(hashes.size):
        size = int(np.int64(edges[i + 1]) - np.int64(edges[i])) - 1
        hashes[i] = load64(text, edges[i]) & _ALL >> np.uint64(64 - 8 * min(size, 8))
        longer[np.uint64(count)] = i
        count += size > 8
    for i in range(hashes.size):
        hashes[i] = mix(hashes[i] ^ salt)
    for i in longer[:count]:
        start, end = int(np.int64(edges[i])), int(np.int64(edges[i + 1])) - 1
        hashes[i] = hash_bytes(text, start + 8, end, hashes[i])
    return hashes
