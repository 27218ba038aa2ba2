"""The hash index and set, against a dictionary."""

from collections import Counter

import numpy as np
import pytest
from support import skewed_hashes

from sketchbound.kernels import hashset
from sketchbound.kernels.hashindex import HashIndex


def test_the_hash_index():
    hashes = np.append(skewed_hashes(2, 20_000), np.array([0, 2**64 - 1], np.uint64))
    tracked = np.append(np.unique(hashes)[:-1:3], hashes[-1])
    index, counts = HashIndex(tracked), np.zeros(tracked.size, np.int64)
    index.count(hashes, counts)
    truth, rows = (
        Counter(hashes.tolist()),
        {hashed: row for row, hashed in enumerate(tracked.tolist())},
    )
    assert counts.tolist() == [truth[hashed] for hashed in rows]
    assert index.find(hashes).tolist() == [rows.get(hashed, -1) for hashed in hashes.tolist()]


@pytest.mark.parametrize("crowded", [False, True])
def test_the_set_when_it_is_full(crowded):
    """Keys that share their low bits all start from the last line."""
    keys = np.append(skewed_hashes(2, 3000), np.array([0, 2**64 - 1, 0], np.uint64))
    keys |= np.uint64(crowded * (2**32 - 1))
    distinct = list(dict.fromkeys(keys.tolist()))
    slots, parts = hashset.with_room(len(distinct)), np.array_split(np.arange(keys.size), 9)
    new = [rows[: hashset.add(slots, keys, rows)] for rows in parts]
    assert keys[np.concatenate(new)].tolist() == distinct
