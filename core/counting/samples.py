"""Samples that keep the smallest random keys. Merging them is order-free and idempotent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.kernels.arrays import Hashes, Ints, Strings
from sketchbound.kernels.strings import no_strings, take_strings


@dataclass(frozen=True)
class Sample:
    """Tokens with their keys, and the shard and position in it where each was met."""

    keys: Hashes
    hashes: Hashes
    tokens: Strings
    shards: Ints
    positions: Ints

    def __len__(self) -> int:
        return self.keys.size

    def take(self, rows: Ints) -> "Sample":
        tokens = take_strings(self.tokens, rows)
        return Sample(
            self.keys[rows], self.hashes[rows], tokens, self.shards[rows], self.positions[rows]
        )

    def first(self, count: int) -> "Sample":
        return self.take(np.arange(min(count, len(self))))


_NO_KEYS, _NO_INTS = np.empty(0, np.uint64), np.empty(0, np.int64)
EMPTY = Sample(_NO_KEYS, _NO_KEYS, no_strings(), _NO_INTS, _NO_INTS)


def concatenate(samples: Sequence[Sample]) -> Sample:
    return Sample(
        np.concatenate([sample.keys for sample in samples]),
        np.concatenate([sample.hashes for sample in samples]),
        pa.concat_arrays([sample.tokens for sample in samples]),
        np.concatenate([sample.shards for sample in samples]),
        np.concatenate([sample.positions for sample in samples]),
    )


def smallest(samples: Sequence[Sample], size: int, in_order: bool = False) -> Sample:
    """Return the tokens with the `size` smallest distinct keys of all `samples`, in order of key.
    It is quicker if each sample is known to be `in_order`."""
    joined = concatenate([EMPTY, *samples])
    order = np.argsort(joined.keys, kind="stable" if in_order else None)
    keys = joined.keys[order]
    distinct = np.concatenate(([True], keys[1:] != keys[:-1]))[: keys.size]
    return joined.take(order[distinct][:size])
