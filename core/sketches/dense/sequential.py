"""Sketches that do not merge: addresses wait in scratch files, then one stage per stripe applies
each slice's in shuffled order.

File order would cost much of conservative update's gain. The shuffle holds one window in memory:
segments are taken in random order, and small blocks are shuffled within the window.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from sketchbound.files.scratch import Scratch, read_many
from sketchbound.kernels.arrays import Array, Hashes, Ints, Workspace
from sketchbound.kernels.hashing import GOLDEN, Stream, derive, mix, random_keys
from sketchbound.kernels.intrinsics import prefetch
from sketchbound.kernels.jit import kernel
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.base import Filler, FinishedStripe, Needs
from sketchbound.sketches.dense.counters import COUNTER_BYTES, DenseSketch, Stripe
from sketchbound.sketches.router import Router, queue_length

WINDOW = 1 << 22
_BLOCK = 32
_SINGLY_BELOW = 1 << 17


@dataclass
class StripeSpill:
    """Where a stripe's addresses wait."""

    files: dict[int, tuple[str, Ints]] = field(default_factory=dict)
    """By shard, so that one spilled twice counts once: a file, and its segments as rows of
    (slice, first address, addresses)."""

    def absorb(self, other: "StripeSpill") -> None:
        self.files = self.files | other.files


class SequentialSketch(DenseSketch):
    part = StripeSpill

    @classmethod
    def needs(cls, options: SketchOptions, distinct: float) -> Needs:
        layout, address = cls.layout_for(options, distinct), np.dtype(cls.address_type).itemsize
        table = layout.depth * layout.width * COUNTER_BYTES
        queues = address * layout.slices * queue_length(layout, cls.queued)
        return Needs(table, queues, 3 * table // layout.stripes + 3 * WINDOW * address)

    @classmethod
    def scratch_for(cls, options: SketchOptions, tokens: int, distinct: float, tables: int) -> int:
        return tokens * np.dtype(cls.address_type).itemsize

    def filler(self, scratch: Scratch) -> Filler:
        return _SpillFiller(self, scratch)

    def finish(
        self, index: int, part: StripeSpill, seed: int, asked: Hashes, left_out: Ints
    ) -> FinishedStripe:
        stripe = Stripe(self, index)
        space = Workspace()
        shards = sorted(part.files)
        segments = np.concatenate([part.files[shard][1] for shard in shards])
        owners = np.repeat(shards, [len(part.files[shard][1]) for shard in shards])
        size = np.dtype(self.address_type).itemsize
        for slice_index in self.layout.slices_of(index):
            rows = np.flatnonzero(segments[:, 0] == slice_index)
            salt = derive(seed, Stream.SHUFFLE, slice_index)
            rows = rows[np.argsort(random_keys(salt, rows.size))]
            windows = np.cumsum(segments[rows, 2]) // WINDOW
            groups = np.split(rows, np.flatnonzero(np.diff(windows)) + 1) if rows.size else []
            for number, window in enumerate(groups):
                held = space.get("held", int(segments[window, 2].sum()), self.address_type)
                targets = np.split(held, np.cumsum(segments[window, 2])[:-1])
                urls = [part.files[owner][0] for owner in owners[window].tolist()]
                read_many(targets, urls, (segments[window, 1] * size).tolist())
                stripe.add(slice_index, shuffled(held, derive(int(salt), number), space))
        return stripe.finished(asked)


def shuffled(addresses: Array, salt: np.uint64, space: Workspace) -> Array:
    block = 1 if addresses.size < _SINGLY_BELOW else _BLOCK
    out = space.get("shuffled", addresses.size, addresses.dtype)
    order = space.get("order", -(-addresses.size // block), np.uint32)
    _shuffle(addresses, block, salt, order, out)
    return out


class _SpillFiller(Router):
    """Writes a scratch file for each shard."""

    def __init__(self, sketch: SequentialSketch, scratch: Scratch) -> None:
        super().__init__(sketch, scratch)
        self._spills = [StripeSpill() for _ in range(sketch.layout.stripes)]
        self._stream: BinaryIO
        self._segments: list[tuple[int, int, int]] = []
        self._written = 0

    @contextmanager
    def shard(self, index: int) -> Iterator[None]:
        """All of a shard is flushed to its own file, so that workers' shares do not matter."""
        self._segments, self._written = [], 0
        with self.scratch.create(f"shard-{index}") as (url, self._stream):
            yield
            self.flush()
        segments = np.array(self._segments, np.int64).reshape(-1, 3)
        stripes = segments[:, 0] // self.sketch.layout.slices_per_stripe
        for stripe, spill in enumerate(self._spills):
            spill.files[index] = (url, segments[stripes == stripe])

    def deliver(self, slice_index: int, addresses: Array) -> None:
        self._stream.write(addresses.view(np.uint8).data)
        self._segments.append((slice_index, self._written, addresses.size))
        self._written += addresses.size
        self.bytes_out += addresses.nbytes

    def parts(self, shards: frozenset[int]) -> Iterator[tuple[int, StripeSpill]]:
        return enumerate(self._spills)


@kernel
def _shuffle(addresses: Array, block: int, salt: np.uint64, order: Array, out: Array) -> None:
    for i in range(order.size):  # Fisher-Yates, inside out
        other = (mix(salt + np.uint64(i) * GOLDEN) >> np.uint64(32)) * np.uint64(
            i + 1
        ) >> np.uint64(32)
        order[i] = order[other]
        order[other] = i
    filled = 0
    for i in range(order.size):
        ahead = order[min(i + 8, order.size - 1)] * block
        prefetch(addresses, ahead)
        prefetch(addresses, ahead + block // 2)
        prefetch(addresses, ahead + block - 1)
        start = order[i] * block
        count = min(block, addresses.size - start)
        for j in range(count):
            out[np.uint64(filled + j)] = addresses[np.uint64(start + j)]
        filled += count
