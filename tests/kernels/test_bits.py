"""Finding a word's ones, in both ways."""

import numba
import numpy as np
import pytest

from sketchbound.kernels import bits
from sketchbound.kernels.intrinsics import deposits_quickly

WAYS = [bits.after_one_by_sums] + [bits.after_one_by_deposit] * deposits_quickly()


@pytest.mark.parametrize("way", WAYS, ids=lambda way: way.__name__)
def test_the_place_after_each_one(way):
    after_one = numba.njit(lambda word, rank: way(word, rank))
    for word in [
        0,
        1,
        2**63,
        2**64 - 1,
        *np.random.default_rng(0).integers(0, 2**64, 99, np.uint64),
    ]:
        places = [0, *(at + 1 for at in range(64) if int(word) >> at & 1)]
        assert [after_one(np.uint64(word), rank) for rank in range(len(places))] == places
