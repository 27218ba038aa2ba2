"""Recognising *simple* k-mers, such as poly-A or a microsatellite, which unrelated species share.

The score is DUST's (Morgulis, Gertz, Schäffer and Agarwala, 2006): the number of pairs of equal
triplets in the k-mer. It is the same for both strands.
"""

import math

import numpy as np

from sketchbound.kernels.arrays import Bytes
from sketchbound.kernels.intrinsics import ones
from sketchbound.kernels.jit import inline

TRIPLETS = 64
_LONGEST_UNIT = 6
"""A repeat whose unit has up to this many bases, as a telomere's has, counts as simple."""


def highest_plain_score(k: int) -> int:
    """Return the most that a k-mer may score and not be simple. That is nine tenths of the score of
    a repeat with the longest unit: 50 at k = 31."""
    each, more = divmod(max(0, k - 2), _LONGEST_UNIT)
    pairs = more * math.comb(each + 1, 2) + (_LONGEST_UNIT - more) * math.comb(each, 2)
    return pairs * 9 // 10


@inline
def _triplet(letters: Bytes, at: np.uint64) -> np.uint64:
    """Return a number below 64 for the three bases from `at`. It is made of bits 1 and 2 of each
    letter, which tell A, C, G and T or U apart."""
    one, two, three = letters[at], letters[at + np.uint64(1)], letters[at + np.uint64(2)]
    return np.uint64((one & 6) << 3 | (two & 6) << 1 | (three & 6) >> 1)


@inline
def repeated_triplets(letters: Bytes, start: int, k: int) -> int:
    """Return how many of the triplets in the k bases from `start` equal an earlier triplet."""
    seen = np.uint64(0)
    for at in range(k - 2):
        seen |= np.uint64(1) << _triplet(letters, np.uint64(start + at))
    return max(0, k - 2) - ones(seen)


@inline
def most_score(repeats: int) -> int:
    """Return the highest score of a k-mer with this many repeated triplets: that of all alike."""
    return repeats * (repeats + 1) // 2


@inline
def dust_score(letters: Bytes, start: int, k: int, counts: Bytes) -> int:
    """Return the score of the k bases from `start`. `counts` is working space of size TRIPLETS."""
    for triplet in range(TRIPLETS):
        counts[triplet] = 0
    score = 0
    for at in range(k - 2):
        own = _triplet(letters, np.uint64(start + at))
        score += counts[own]
        counts[own] += 1
    return score
