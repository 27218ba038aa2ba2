"""A table's stripes, ready to be looked into, within a limit on memory.

Every lookup visits the stripes in turn, so none is likelier to be wanted again than another. The
first that are loaded therefore stay in memory. The others wait in a temporary file, from which they
come back far sooner than from the store. If that cannot be written, they are loaded each time.
"""

import contextlib
import os
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from typing import BinaryIO

import numpy as np

from sketchbound.files.locations import write_in_pieces
from sketchbound.files.machine import available_cores, spare_memory
from sketchbound.kernels.arrays import Array

_ALWAYS_FITS = 16 << 20
_BLOCK = 32 << 20


def room_for(size: int, limit: int | None, share: float = 0.5) -> int:
    """Return how many bytes a table of `size` bytes may take: the `limit`, if one was given, or
    else a `share` of the memory that is spare. A small table always gets its size."""
    if limit is not None:
        return limit
    return size if size <= _ALWAYS_FITS else int(share * spare_memory())


class LoadedStripes:
    """A cache of a table's stripes, which threads may share."""

    def __init__(
        self, sizes: Sequence[int], load: Callable[[int], Array], limit: int | None
    ) -> None:
        """`sizes` has each stripe's bytes, and `load` returns a stripe's content by its number.
        `limit` is the most bytes to hold; by default, half of the memory that is spare."""
        total, largest = sum(sizes), max(sizes)
        limit = room_for(total, limit)
        passing = len(sizes) if total <= limit else max(1, min(available_cores(), limit // largest))
        self._room = total if total <= limit else limit - passing * largest
        self._passing = threading.Semaphore(passing)
        self._sizes, self._load, self._lock = sizes, load, threading.Lock()
        self._loading = [threading.Lock() for _ in sizes]
        self._held: dict[int, Array] = {}
        self._set_aside: dict[int, tuple[int, tuple[int, ...], np.dtype[np.generic]]] = {}
        self._block = np.zeros(0, np.uint8)
        self._file: BinaryIO | None = None

    def visit(self, stripes: Sequence[int], call: Callable[[int, Array], None]) -> None:
        """Call `call` with the number and the content of each of `stripes`.

        The order may change: a stripe that another thread is loading is left until last.
        """
        waiting, tries = deque(stripes), len(stripes)
        while waiting:
            stripe, tries = waiting.popleft(), tries - 1
            if (content := self._held.get(stripe)) is not None:
                call(stripe, content)
            elif self._loading[stripe].locked() and tries >= 0:
                waiting.append(stripe)
            else:
                with self._passing:
                    call(stripe, self._fetch(stripe))

    def _fetch(self, stripe: int) -> Array:
        with self._loading[stripe]:
            if stripe in self._held:
                return self._held[stripe]
            if stripe in self._set_aside:
                return self._read_back(*self._set_aside[stripe])
            content = self._load(stripe)
            with self._lock:
                if self._sizes[stripe] <= self._room:
                    self._held[stripe] = content = self._in_block(content)
                    self._room -= self._sizes[stripe]
                else:
                    with contextlib.suppress(OSError):  # such as a full disk
                        self._set_aside[stripe] = self._write(content), content.shape, content.dtype
            return content

    def _in_block(self, content: Array) -> Array:
        """Return a small stripe as a copy inside a large shared array, and a large stripe as it is.

        numpy asks for huge pages only for large arrays, and a lookup in small pages waits for the
        page table too.
        """
        size = -(-content.nbytes // 64) * 64
        if size > _BLOCK // 4:
            return content
        if size > self._block.size:
            self._block = np.empty(max(size, min(_BLOCK, self._room)), np.uint8)
        own, self._block = self._block[: content.nbytes], self._block[size:]
        moved = own.view(content.dtype).reshape(content.shape)
        moved[...] = content
        return moved

    def _write(self, content: Array) -> int:
        """Append a stripe to the temporary file, and return its offset there in bytes."""
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="sketchbound-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        start = self._file.seek(0, os.SEEK_END)
        write_in_pieces(self._file, content.reshape(-1).view(np.uint8))
        self._file.flush()
        return start

    def _read_back(self, start: int, shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> Array:
        assert self._file is not None
        content = np.empty(shape, dtype)
        left = content.reshape(-1).view(np.uint8)
        while left.size:
            size = os.preadv(self._file.fileno(), [left.data], start + content.nbytes - left.size)
            if not size:
                raise OSError("a temporary file of the table is shorter than it was written")
            left = left[size:]
        return content
