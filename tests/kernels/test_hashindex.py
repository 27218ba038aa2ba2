"""The hash index and set, against a dictionary."""

from collections import Counter

import numpy as np
from support import skewed_hashes

from sketchbound.kernels.hashindex import HashIndex, HashSet


def test_the_hash_index_and_set():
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

    seen = HashSet(hashes[:0], 0)
    new = [seen.add(hashes, part) for part in np.array_split(np.arange(hashes.size), 9)]
    assert hashes[np.concatenate(new)].tolist() == list(truth)
