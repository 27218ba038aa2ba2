"""Pass 2: count the tracked tokens exactly, and sketch everything outside the warm-up."""

from collections.abc import Iterable, Iterator

import numpy as np

from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.plan import CountingPlan
from sketchbound.counting.shard_totals import ShardRecord
from sketchbound.kernels.arrays import Array, Hashes, Ints
from sketchbound.kernels.batch import BLOCK, Source, Tokens, hash_block
from sketchbound.kernels.hashindex import count_known
from sketchbound.kernels.hashing import digest
from sketchbound.kernels.jit import kernel
from sketchbound.sketches.layout import nest
from sketchbound.sketches.router import Router, route
from sketchbound.sketches.sketch import Filler, StripePart

_OFFSET, _POSITION, _SIZE, _AT, _LEFT_OUT, _DIGEST = range(6)
"""The fields of a cursor: the next block's offset; this block's position in the shard, its size,
and how much of it is queued; how many occurrences have been left out; and the digest."""


class SecondPass:
    """One task's share of pass 2."""

    def __init__(self, plan: CountingPlan, filler: Filler) -> None:
        self._plan, self.filler = plan, filler
        self._index = plan.index
        self.exact = ExactCounts(np.zeros(self._index.size, np.int64))

    def read(self, shard: int, each: Iterable[Tokens], record: ShardRecord) -> None:
        filler, left_out = self.filler, self._plan.left_out(shard)
        with filler.shard(shard):
            if isinstance(filler, Router) and not filler.sketch.trained:
                self._in_blocks(each, filler, left_out, record)
            else:
                self._in_batches(each, left_out, record)
        self.exact.records[shard] = record

    def _in_batches(self, each: Iterable[Tokens], left_out: Ints, record: ShardRecord) -> None:
        for batch, start in record.watch(each):
            self._index.count(batch.hashes, self.exact.counts)
            low, high = left_out.searchsorted((start, start + batch.hashes.size))
            self.filler.add(batch, left_out[low:high] - start)

    def _in_blocks(
        self, each: Iterable[Tokens], router: Router, left_out: Ints, record: ShardRecord
    ) -> None:
        """Do the work of `_in_batches` in one kernel. That needs a sketch in which a token's
        locator follows from its hash."""
        block, cursor = np.empty(BLOCK, np.uint64), np.zeros(6, np.int64)
        tracked = self._index.slots, self._index.filter, self.exact.counts
        for tokens in each:
            cursor[_OFFSET] = 0
            given = (
                tokens.source,
                tokens.extent,
                cursor,
                block,
                left_out,
                router.sketch.layout.extra_bits,
                *tracked,
                *router.queues,
            )
            while (full := _count(*given)) >= 0:
                router.make_room(full)
        record.add(int(cursor[_POSITION] + cursor[_SIZE]), int(cursor[_DIGEST]))

    def parts(self) -> Iterator[tuple[int, StripePart]]:
        return self.filler.parts(frozenset(self.exact.records))


@kernel
def _count(
    source: Source, end: int, cursor: Ints, block: Hashes, left_out: Ints, extra_bits: int,
    slots: Ints, words: Hashes, counts: Ints, queues: Array, nexts: Ints, ends: Ints,
) -> int:  # fmt: skip
    """Hash the tokens from the `cursor` on, add the tracked ones to `counts`, and queue all but
    those `left_out`. Return the slice whose queue became full, or -1 at the `end`."""
    offsets = np.empty(BLOCK, np.uint32)
    while cursor[_AT] < cursor[_SIZE] or cursor[_OFFSET] < end:
        if cursor[_AT] == cursor[_SIZE]:
            size = hash_block(source, cursor[_OFFSET], block, offsets)
            cursor[_OFFSET] += BLOCK
            cursor[_POSITION] += cursor[_SIZE]
            cursor[_SIZE], cursor[_AT] = size, 0
            cursor[_DIGEST] += np.int64(digest(block[:size]))
            count_known(slots, words, block[:size], counts)
            if extra_bits:
                nest(block[:size], extra_bits)
            continue
        stop = cursor[_SIZE]
        if cursor[_LEFT_OUT] < left_out.size:
            stop = min(stop, left_out[cursor[_LEFT_OUT]] - cursor[_POSITION])
        if stop == cursor[_AT]:
            cursor[_AT] += 1
            cursor[_LEFT_OUT] += 1
            continue
        cursor[_AT], full = route(block[:stop], cursor[_AT], queues, nexts, ends)
        if full >= 0:
            return full
    return -1
