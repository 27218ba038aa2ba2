"""Telling simple k-mers, such as a poly-A tail or a microsatellite, which unrelated life shares.

The score is DUST's (Morgulis, Gertz, Schäffer and Agarwala, 2006): the number of pairs of equal
triplets in the k-mer. It is the same for both strands.
"""

import math

import numpy as np

from sketchbound.kernels.arrays import Bytes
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
def dust_score(letters: Bytes, start: int, k: int, seen: Bytes) -> int:
    """Scores the k bases from `start`. `seen` has room for a count of each of the TRIPLETS."""
    for triplet in range(TRIPLETS):
        seen[triplet] = 0
    score, last = 0, np.uint64(0)
    for at in range(k):
        code = np.uint64(letters[np.uint64(start + at)]) >> np.uint64(1) & np.uint64(3)
        last = (last << np.uint64(2) | code) & np.uint64(TRIPLETS - 1)
        if at >= 2:
            score += seen[last]
            seen[last] += 1
    return score
