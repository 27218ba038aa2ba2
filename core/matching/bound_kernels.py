"""The compiled loops of `bounds`. In each, `edges` has every record's first token, and the end."""

import numpy as np

from sketchbound.kernels.arrays import Flags, Hashes, Ints
from sketchbound.kernels.intrinsics import leading_zeros
from sketchbound.kernels.jit import kernel

_SMALL = 256
"""Values below this are ranked by counting them, and the rest by sorting."""


@kernel
def positives(values: Ints, edges: Ints) -> Ints:
    """Return how many of each record's `values` are above 0."""
    out = np.empty(edges.size - 1, np.int64)
    for record in range(out.size):
        own, count = values[edges[record] : edges[record + 1]], 0
        for i in range(own.size):
            count += own[i] > 0
        out[record] = count
    return out


@kernel
def heaviest(
    hashes: Hashes, low: Ints, sure: Flags, bounded: bool, edges: Ints, wanted: Ints
) -> Ints:
    """Return how many occurrences the most repeated of each record's doubtful tokens have in all.

    `wanted` says how many distinct tokens to take. It has a row for each record and any number of
    columns, and the result has the same shape. A token is doubtful unless its count is `sure`, or
    the sketch is `bounded` (never too low) and the token's `low` is 0 or less.
    """
    out = np.empty_like(wanted)
    room = 4 << 64 - leading_zeros(max(1, np.diff(edges).max()))
    keys, times, repeated = (
        np.empty(room, np.uint64),
        np.empty(room, np.int32),
        np.empty(room, np.int64),
    )
    for record in range(len(out)):
        start, end = edges[record], edges[record + 1]
        mask = np.uint64((4 << 64 - leading_zeros(max(1, end - start))) - 1)
        times[: mask + np.uint64(1)] = 0
        distinct = repeats = 0
        for i in range(np.uint64(start), np.uint64(end)):
            if sure[i] or (bounded and low[i] <= 0):
                continue
            at = hashes[i] >> np.uint64(8) & mask
            while times[at] and keys[at] != hashes[i]:
                at = (at + np.uint64(1)) & mask
            keys[at] = hashes[i]
            times[at] += 1
            distinct += times[at] == 1
            if times[at] == 2:
                repeated[repeats] = at
                repeats += 1
        for i in range(repeats):
            repeated[i] = 1 - times[repeated[i]]
        if repeats > 1:
            repeated[:repeats].sort()
        for column in range(out.shape[1]):
            total = min(wanted[record, column], distinct)
            for i in range(min(total, repeats)):
                total -= repeated[i]
            out[record, column] = total
    return out


@kernel
def ranked(values: Ints, edges: Ints, ranks: Ints, out: Ints) -> None:
    """Fill `out` with each record's value at each of its `ranks`, where rank 0 is the smallest.

    `ranks` and `out` have a row for each record. A negative value counts as 0. A negative rank
    gives 0, and a rank that is too high gives the largest value.
    """
    times, large = np.empty(_SMALL + 1, np.int32), np.empty(np.diff(edges).max() + 1, np.int64)
    for record in range(len(out)):
        own, count = values[edges[record] : edges[record + 1]], 0
        times[:] = 0
        for i in range(own.size):
            times[np.uint64(min(max(own[i], 0), _SMALL))] += 1
            large[np.uint64(count)] = own[i]
            count += own[i] >= _SMALL
        in_order = False
        for column in range(out.shape[1]):
            rank, value = min(ranks[record, column], own.size - 1), 0
            if count and rank >= own.size - count:
                if not in_order:
                    large[:count].sort()
                    in_order = True
                value = large[rank - own.size + count]
            else:
                while rank >= times[value]:
                    rank -= times[value]
                    value += 1
            out[record, column] = value
