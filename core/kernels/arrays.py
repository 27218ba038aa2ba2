"""Array type aliases and reusable buffers."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Hashes = NDArray[np.uint64]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Array = NDArray[Any]
Strings = Any
"""A pyarrow.LargeStringArray."""


def aligned_zeros(size: int, dtype: DTypeLike) -> Array:
    """Starting where a cache line does."""
    memory = np.zeros(size + 64, dtype)
    return memory[-memory.ctypes.data % 64 // memory.itemsize :][:size]


class Workspace:
    """Buffers kept from batch to batch, since fresh memory costs a page fault per 4 KiB."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def get(self, name: str, size: int, dtype: DTypeLike) -> Array:
        buffer = self._buffers.get(name)
        if buffer is None or buffer.size < size:
            buffer = self._buffers[name] = np.empty(size + size // 8, dtype)
        return buffer[:size]

    def grown(self, name: str, kept: int, size: int, dtype: DTypeLike) -> Array:
        """As `get`, with its first `kept` values as they were."""
        old = self.get(name, kept, dtype)
        if size > self._buffers[name].size:
            self.get(name, 2 * size, dtype)[:kept] = old
        return self.get(name, size, dtype)


class FreshBuffers(Workspace):
    """A workspace that keeps nothing, for a reader whose batches must outlive the next."""

    def get(self, name: str, size: int, dtype: DTypeLike) -> Array:
        return np.empty(size, dtype)
