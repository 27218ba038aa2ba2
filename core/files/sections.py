"""Scratch files of numbered sections, written in any order and stored in order.

A store wants few and large requests. So what a task spills waits on its own disk, and is uploaded
with each section in one piece, for whoever finishes that section.
"""

import itertools
import tempfile
from collections.abc import Callable, Iterable
from typing import Any, BinaryIO

import numpy as np

from sketchbound.files.locations import write_in_pieces
from sketchbound.files.scratch import Scratch
from sketchbound.files.urls import is_local
from sketchbound.kernels.arrays import Bytes, Ints

LARGEST_OBJECT = 1 << 32


class SectionWriter:
    """Writes files of sections. It calls `stored` with each finished file's URL, and with the
    offsets in bytes at which its sections start and the last one ends."""

    def __init__(
        self, scratch: Scratch, label: str, sections: int, stored: Callable[[str, Ints], None]
    ) -> None:
        self._scratch, self._label, self._sections, self._stored = scratch, label, sections, stored
        self._waiting: BinaryIO | None = None
        self._pieces: list[tuple[int, int, int]] = []
        self._size = 0

    def spill(self, pieces: Iterable[tuple[int, Any]]) -> None:
        """Write pairs of a section's number and a buffer, which come in ascending order. On a file
        system they become a file at once."""
        if is_local(self._scratch.url):
            with self._scratch.create(self._label) as (url, stream):
                self._append(pieces, stream)
            self._announce(url)
            return
        self.add(pieces)

    def spill_in_order(self, data: Bytes, edges: Ints) -> None:
        """Write all the sections, which lie one after another in `data`, between the `edges`."""
        if is_local(self._scratch.url):
            with self._scratch.create(self._label) as (url, stream):
                write_in_pieces(stream, data)
            self._stored(url, edges)
            return
        pieces = enumerate(itertools.pairwise(edges.tolist()))
        self.add((section, data[start:end].data) for section, (start, end) in pieces if end > start)

    def add(self, pieces: Iterable[tuple[int, Any]]) -> None:
        """Keep pairs of a section's number and a buffer, in any order, for the next file."""
        self._waiting = self._waiting or tempfile.TemporaryFile(prefix="sketchbound-")  # noqa: SIM115
        self._append(pieces, self._waiting)
        if self._size >= LARGEST_OBJECT:
            self.close()

    def close(self) -> None:
        """Store the pieces that wait as one file, in the order of their sections."""
        if self._waiting is None:
            return
        with self._waiting as waiting, self._scratch.create(self._label) as (url, stream):
            for _, start, size in sorted(self._pieces):
                waiting.seek(start)
                stream.write(waiting.read(size))
        self._waiting = None
        self._announce(url)

    def _append(self, pieces: Iterable[tuple[int, Any]], stream: BinaryIO) -> None:
        for section, data in pieces:
            size = write_in_pieces(stream, data)
            self._pieces.append((section, self._size, size))
            self._size += size

    def _announce(self, url: str) -> None:
        sizes = np.zeros(self._sections + 1, np.int64)
        for section, _, size in self._pieces:
            sizes[section + 1] += size
        self._pieces, self._size = [], 0
        self._stored(url, np.cumsum(sizes))
