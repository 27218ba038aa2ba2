"""Writing a result's index, with only a few stripes in memory."""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import BinaryIO

import numpy as np
from isal import isal_zlib

from sketchbound.kernels.arrays import Array
from sketchbound.sketches.packed.pocket_builder import (
    StripePockets,
    array_sizes,
    fill_stripe,
    joined_exceptions,
    shape_for,
)
from sketchbound.sketches.packed.table import Contents
from sketchbound.sketches.stored import StoredTable
from sketchbound.store.index import Description, Extent, IndexedLayer
from sketchbound.store.manifest import Manifest

_ALIGNMENT = 64
_LARGE_PAGE = 1 << 21


def write_index(
    stream: BinaryIO,
    manifest: Manifest,
    layers: Sequence[StoredTable],
    threads: int,
    on_stripe: Callable[[], None],
) -> None:
    """Write the index of `layers` to a new file, calling `on_stripe` after each stripe."""
    written = tuple(_write_layer(stream, layer, threads, on_stripe) for layer in layers)
    stream.write(Description(manifest.identity, written).ending(stream.seek(0, os.SEEK_END)))


class _ArrayWriter:
    """A writer of one array of the index, which starts at the first aligned offset from `after`.

    It writes whole large pages. Linux then caches the file in such pages, and lookups seldom wait
    for the page table.
    """

    def __init__(self, stream: BinaryIO, after: int) -> None:
        self.start = after + -after % _ALIGNMENT
        self._stream, self._at, self._held, self._crc32 = stream, self.start, bytearray(), 0

    def append(self, values: Array) -> None:
        self._held += values.view(np.uint8).data
        self._write(len(self._held) - (self._at + len(self._held)) % _LARGE_PAGE)

    def finish(self, size: int) -> Extent:
        """Pad the array with zeros to `size` bytes, write what is left, and return its extent."""
        self._held += bytes(self.start + size - self._at - len(self._held))
        self._write(len(self._held))
        return Extent(self.start, size, self._crc32)

    def _write(self, size: int) -> None:
        if size > 0:
            with memoryview(self._held)[:size] as piece:
                self._stream.seek(self._at)
                self._stream.write(piece)
                self._crc32 = isal_zlib.crc32(piece, self._crc32)
            self._at, self._held = self._at + size, self._held[size:]


def _write_layer(
    stream: BinaryIO, table: StoredTable, threads: int, on_stripe: Callable[[], None]
) -> IndexedLayer:
    """Append one layer's arrays to the file, and return their description."""
    layout, end = table.sketch.layout, stream.seek(0, os.SEEK_END)
    shape = shape_for(layout, Contents.of(table.contents).cells, with_counts=True)
    sizes, writers, exceptions = array_sizes(layout, shape), [], []
    for size in sizes:
        writers.append(_ArrayWriter(stream, end))
        end = writers[-1].start + size
    fill = functools.partial(fill_stripe, layout, shape, table.load)
    for stripe in _in_order(fill, layout.stripes, threads):
        for writer, part in zip(writers, stripe.parts, strict=True):
            writer.append(part)
        exceptions.append(stripe.exceptions)
        on_stripe()
    extents = [writer.finish(size) for writer, size in zip(writers, sizes, strict=True)]
    for values in joined_exceptions(layout, shape, exceptions):
        writer = _ArrayWriter(stream, extents[-1].start + extents[-1].bytes)
        for at in range(0, values.size, _LARGE_PAGE):
            writer.append(values[at : at + _LARGE_PAGE])
        extents.append(writer.finish(values.nbytes))
    return IndexedLayer(layout, shape, tuple(extents))


def _in_order(
    fill: Callable[[int], StripePockets], stripes: int, threads: int
) -> Iterator[StripePockets]:
    """Yield `fill(stripe)` for each stripe in order, with at most `threads` stripes begun ahead."""
    with ThreadPoolExecutor(threads) as pool:
        begun = deque[Future[StripePockets]]()
        for stripe in range(stripes):
            begun.append(pool.submit(fill, stripe))
            if len(begun) > threads:
                yield begun.popleft().result()
        for future in begun:
            yield future.result()
