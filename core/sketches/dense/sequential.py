"""Sketches whose updates depend on their order, so that workers cannot each fill a table.

Pass 2 spills the addresses to scratch. Then one stage for each stripe applies each slice's
addresses in shuffled order.

File order would cost much of conservative update's gain, and would make a token's error depend on
whether it comes in bursts. So every occurrence is shuffled on its own. A slice that has more
addresses than one window is shuffled twice: each window is shuffled, and then gives an equal share
to each new window, which is shuffled too.
"""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sketchbound.files.locations import write_in_pieces
from sketchbound.files.scratch import Scratch, read_many
from sketchbound.files.sections import SectionWriter
from sketchbound.files.urls import is_local
from sketchbound.kernels.arrays import Array, Buffer, Hashes, Ints, Workspace
from sketchbound.kernels.hashing import GOLDEN, Stream, derive, mix
from sketchbound.kernels.intrinsics import prefetch
from sketchbound.kernels.jit import kernel
from sketchbound.settings.options import IntervalOptions, SketchOptions
from sketchbound.sketches.dense.counters import COUNTER_BYTES, DenseSketch, Stripe
from sketchbound.sketches.router import Router, queue_length
from sketchbound.sketches.sketch import Filler, Needs
from sketchbound.sketches.stored import FinishedStripe

WINDOW = 1 << 22
"""About how many addresses are shuffled in memory at once."""
_AHEAD = 256
_HELD = {np.dtype(kind): Buffer(kind) for kind in (np.uint32, np.uint64)}
_SHUFFLED = {kind: Buffer(kind) for kind in _HELD}


@dataclass
class StripeSpill:
    """The list of the scratch files in which a stripe's addresses wait."""

    files: dict[tuple[int, int], tuple[str, Ints]] = field(default_factory=dict)
    """Each file's URL and its segments, as rows of (slice, offset, size), counted in addresses. The
    key is the shard and the file's number in it, so a shard that is spilled twice counts once."""

    def absorb(self, other: "StripeSpill") -> None:
        self.files = self.files | other.files


class SequentialSketch(DenseSketch):
    @classmethod
    def needs(cls, options: SketchOptions, distinct: float) -> Needs:
        layout, address = cls.layout_for(options, distinct), np.dtype(cls.address_type).itemsize
        table = layout.depth * layout.width * COUNTER_BYTES
        queues = address * layout.slices * queue_length(layout, cls.queued)
        return Needs(table, queues, 3 * table // layout.stripes + 3 * WINDOW * address)

    @classmethod
    def scratch_for(
        cls, options: SketchOptions, tokens: int, distinct: float, tables: int
    ) -> tuple[int, int]:
        """Return the least and the most bytes of scratch. Every address is spilled, and a slice of
        more than a window is also copied to be shuffled, one slice at a time in each stripe."""
        size = tokens * np.dtype(cls.address_type).itemsize
        if not (distinct or options.width or options.memory):
            return size, 2 * size
        widest = cls.layout_for(options, distinct)
        copy = size // widest.slices if tokens > 2 * WINDOW * widest.slices else 0
        likely = cls.layout_for(options, distinct, IntervalOptions.alpha)
        return size + copy, size + max(copy, size // likely.slices_per_stripe * (tokens > WINDOW))

    def filler(self, scratch: Scratch) -> Filler:
        return _SpillFiller(self, scratch)

    def finish(
        self, index: int, part: StripeSpill, seed: int, asked: Hashes, left_out: Ints
    ) -> FinishedStripe:
        stripe = Stripe(self, index)
        space = Workspace()
        files = [part.files[key] for key in sorted(part.files)]
        segments = np.concatenate([own for _, own in files])
        owners = np.repeat(np.arange(len(files)), [len(own) for _, own in files])
        for slice_index in self.layout.slices_of(index):
            rows = np.flatnonzero(segments[:, 0] == slice_index)
            urls = [files[owner][0] for owner in owners[rows].tolist()]
            salt = derive(seed, Stream.SHUFFLE, slice_index)
            for window in _in_random_order(
                urls, segments[rows, 1:], self.address_type, salt, space
            ):
                stripe.add(slice_index, window)
        return stripe.finished(asked)


def _read(urls: list[str], segments: Ints, kind: type, space: Workspace) -> Array:
    """Read one segment, an (offset, size) in addresses, from each of `urls` into a single array."""
    held = space.get(_HELD[np.dtype(kind)], int(segments[:, 1].sum()))
    read_many(held, urls, segments[:, 0], segments[:, 1])
    return held


def _in_random_order(
    urls: list[str], segments: Ints, kind: type, salt: np.uint64, space: Workspace
) -> Iterator[Array]:
    """Yield the addresses of some segments in shuffled order, a window at a time. Segment i is an
    (offset, size) in the file `urls[i]`, counted in addresses."""
    if not urls:
        return
    windows = (np.cumsum(segments[:, 1]) - segments[:, 1]) // WINDOW
    groups = np.split(np.arange(len(urls)), np.flatnonzero(np.diff(windows)) + 1)
    mixed = (
        shuffled(
            _read([urls[row] for row in rows], segments[rows], kind, space),
            derive(int(salt), number),
            space,
        )
        for number, rows in enumerate(groups)
    )
    if len(groups) == 1:
        yield from mixed
        return
    sizes = np.array([segments[rows, 1].sum() for rows in groups])
    near = urls[0].rpartition("/")[0] if is_local(urls[0]) else None  # many small reads follow
    with tempfile.NamedTemporaryFile(prefix="shuffled-", dir=near) as stream:
        for window in mixed:
            write_in_pieces(stream, window.view(np.uint8))
        stream.flush()
        for number in range(sizes.size):
            starts, ends = (sizes * share // sizes.size for share in (number, number + 1))
            shares = np.column_stack((np.cumsum(sizes) - sizes + starts, ends - starts))
            held = _read([stream.name] * sizes.size, shares, kind, space)
            yield shuffled(held, derive(int(salt), number, 1), space)


def shuffled(addresses: Array, salt: np.uint64, space: Workspace) -> Array:
    out = space.get(_SHUFFLED[addresses.dtype], addresses.size)
    _shuffle(addresses, salt, out)
    return out


class _SpillFiller(Router):
    """A filler that spills each shard's addresses to scratch files."""

    def __init__(self, sketch: SequentialSketch, scratch: Scratch) -> None:
        super().__init__(sketch, scratch)
        self._spills = [StripeSpill() for _ in range(sketch.layout.stripes)]
        self._write: Callable[[int, Any], object]
        self._segments: list[tuple[int, int]] = []

    @contextmanager
    def shard(self, index: int) -> Iterator[None]:
        """Spill one shard to files of its own, so that it does not matter which task read it."""
        numbers, label = itertools.count(), f"shard-{index}"

        def stored(url: str, edges: Ints | None) -> None:
            slices, sizes = np.array(self._segments, np.int64).reshape(-1, 2).T
            if edges is not None:  # the file is in order of slice
                order = np.argsort(slices, kind="stable")
                slices, sizes = slices[order], sizes[order]
            segments = np.column_stack((slices, np.cumsum(sizes) - sizes, sizes))
            stripes, key = slices // self.sketch.layout.slices_per_stripe, (index, next(numbers))
            for stripe, spill in enumerate(self._spills):
                spill.files[key] = (url, segments[stripes == stripe])
            self._segments = []

        if is_local(self.scratch.url):
            with self.scratch.create(label) as (url, stream):
                self._write = lambda _, data: stream.write(data)
                yield
                self.flush()
            stored(url, None)
            return
        writer = SectionWriter(self.scratch, label, self.sketch.layout.slices, stored)
        self._write = lambda section, data: writer.add([(section, data)])
        writer.add([])
        yield
        self.flush()
        writer.close()

    def make_room(self, full: int) -> None:
        addresses = self.take(full)
        self._segments.append((full, addresses.size))
        self._write(full, addresses.view(np.uint8).data)
        self.bytes_out += addresses.nbytes

    def parts(self, shards: frozenset[int]) -> Iterator[tuple[int, StripeSpill]]:
        return enumerate(self._spills)


@kernel
def _shuffle(addresses: Array, salt: np.uint64, out: Array) -> None:
    """Fill `out` with a random permutation of `addresses`, by the inside-out Fisher-Yates shuffle.

    The indices for a block of swaps are drawn, and prefetched, ahead.
    """
    others, half = np.empty(_AHEAD, np.uint64), np.uint64(32)
    for start in range(0, addresses.size, _AHEAD):
        count = min(_AHEAD, addresses.size - start)
        for i in range(count):
            at = np.uint64(start + i)
            others[i] = (mix(salt + at * GOLDEN) >> half) * (at + np.uint64(1)) >> half
            prefetch(out, others[i])
        for i in range(count):
            at = np.uint64(start + i)
            out[at] = out[others[i]]
            out[others[i]] = addresses[at]
