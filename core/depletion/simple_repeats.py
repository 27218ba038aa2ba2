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
_TRIPLET = np.uint64(TRIPLETS - 1)
_LONGEST_UNIT = 6
"""A repeat of so many bases, as a telomere's is, counts as simple."""


def highest_plain_score(k: int) -> int:
    """The most that a k-mer may score and not be simple: nine tenths of what such a repeat scores.
    At k = 31 that is 50."""
    each, more = divmod(max(0, k - 2), _LONGEST_UNIT)
    pairs = more * math.comb(each + 1, 2) + (_LONGEST_UNIT - more) * math.comb(each, 2)
    return pairs * 9 // 10


@inline
def _with_base(codes: np.uint64, letter: int) -> np.uint64:
    """Appends two bits that differ for A, C, G and T or U. The lowest six are then a triplet."""
    return codes * np.uint64(4) + (np.uint64(letter) >> np.uint64(1) & np.uint64(3))


@inline
def is_simple(letters: Bytes, start: int, k: int, highest_score: int, counts: Bytes) -> bool:
    """Whether the k bases from `start` score more. `counts` has room for each of the TRIPLETS.

    Most k-mers repeat so few triplets that they could not, even if those were all one.
    """
    first = last = _with_base(_with_base(np.uint64(0), letters[start]), letters[start + min(1, k - 1)])
    seen = np.uint64(0)
    for at in range(2, k):
        last = _with_base(last, letters[np.uint64(start + at)])
        seen |= np.uint64(1) << (last & _TRIPLET)
    repeats = max(0, k - 2) - ones(seen)
    if repeats * (repeats + 1) // 2 <= highest_score:
        return False
    for triplet in range(TRIPLETS):
        counts[triplet] = 0
    score, last = 0, first
    for at in range(2, k):
        last = _with_base(last, letters[np.uint64(start + at)])
        score += counts[last & _TRIPLET]
        counts[last & _TRIPLET] += 1
    return score > highest_score
