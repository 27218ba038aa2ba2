"""Telling simple k-mers, such as a poly-A tail or a microsatellite, which unrelated life shares.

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
"""A repeat of so many bases, as a telomere's is, counts as simple."""


def highest_plain_score(k: int) -> int:
    """The most that a k-mer may score and not be simple: nine tenths of what such a repeat scores.
    At k = 31 that is 50."""
    each, more = divmod(max(0, k - 2), _LONGEST_UNIT)
    pairs = more * math.comb(each + 1, 2) + (_LONGEST_UNIT - more) * math.comb(each, 2)
    return pairs * 9 // 10


@inline
def _triplet(letters: Bytes, at: np.uint64) -> np.uint64:
    """A number for the three bases from `at`. Bits 1 and 2 differ for A, C, G and T or U."""
    one, two, three = letters[at], letters[at + np.uint64(1)], letters[at + np.uint64(2)]
    return np.uint64((one & 6) << 3 | (two & 6) << 1 | (three & 6) >> 1)


@inline
def repeated_triplets(letters: Bytes, start: int, k: int) -> int:
    """How many of the triplets in the k bases from `start` equal an earlier one."""
    seen = np.uint64(0)
    for at in range(k - 2):
        seen |= np.uint64(1) << _triplet(letters, np.uint64(start + at))
    return max(0, k - 2) - ones(seen)


@inline
def most_score(repeats: int) -> int:
    """What a k-mer with so many repeated triplets scores if those are all one."""
    return repeats * (repeats + 1) // 2


@inline
def dust_score(letters: Bytes, start: int, k: int, counts: Bytes) -> int:
    """Scores the k bases from `start`. `counts` has room for each of the TRIPLETS."""
    for triplet in range(TRIPLETS):
        counts[triplet] = 0
    score = 0
    for at in range(k - 2):
        own = _triplet(letters, np.uint64(start + at))
        score += counts[own]
        counts[own] += 1
    return score
