"""Room for a loaded table: in memory, or if it would not fit there, in a file on this machine."""

import math
import mmap
import os
import tempfile

import numpy as np
from numpy.typing import DTypeLike

from sketchbound.files.machine import spare_memory
from sketchbound.kernels.arrays import Array

_ALWAYS_FITS = 16 << 20


def zeros_that_fit(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """The system keeps as much of the file in memory as it can, and the rest on disk."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= _ALWAYS_FITS or 2 * size <= spare_memory():
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(prefix="sketchbound-") as file:
        if hasattr(os, "posix_fallocate"):  # a full disk is then an error, and not a crash
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
        return np.frombuffer(mmap.mmap(file.fileno(), size), dtype).reshape(shape)
