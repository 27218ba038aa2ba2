"""The loops of the bounds, over the tokens of one record after another."""

import numpy as np

from sketchbound.kernels.arrays import Flags, Hashes, Ints
from sketchbound.kernels.intrinsics import leading_zeros
from sketchbound.kernels.jit import kernel

_SMALL = 256


@kernel
def positives(values: Ints, edges: Ints) -> Ints:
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
    """How many occurrences the `wanted` most repeated of a record's doubtful tokens have. It has
    a row for each record and any number of columns."""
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
    """Each record's value at each of its ranks, which count from 0. A negative one is 0."""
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
