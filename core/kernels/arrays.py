"""Array type aliases and reusable buffers."""

import threading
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
    """Return an array of zeros that starts at the start of a 64-byte cache line."""
    memory = np.zeros(size + 64, dtype)
    return memory[-memory.ctypes.data % 64 // memory.itemsize :][:size]


class Buffer:
    """One use of a workspace's memory, with the type of its values.

    A module declares one for each array that it reuses. Buffers are told apart by identity, so two
    uses cannot get the same memory by accident.
    """

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)


class Workspace:
    """Memory that one thread reuses from batch to batch, since fresh memory costs page faults."""

    def __init__(self) -> None:
        self._arrays: dict[Buffer, Array] = {}

    def get(self, buffer: Buffer, size: int) -> Array:
        """Return `size` unset values, which are valid until the same buffer is next asked for."""
        array = self._arrays.get(buffer)
        if array is None or array.size < size:
            array = self._arrays[buffer] = np.empty(size + size // 8, buffer.dtype)
        return array[:size]


class ThreadWorkspace(threading.local, Workspace):
    """A workspace that threads may share, since each gets memory of its own. It pickles empty."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


class FreshBuffers(Workspace):
    """A workspace that keeps nothing, for a reader whose batches must outlive the next."""

    def get(self, buffer: Buffer, size: int) -> Array:
        return np.empty(size, buffer.dtype)
