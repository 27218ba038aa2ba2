"""How kernels are compiled: cached, and without the GIL."""

import contextlib
import functools
import os
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls once per batch."""
    try:
        return cast(Function, _loading_lightly(numba.njit(cache=True, **_OPTIONS)(function)))
    except RuntimeError:
        # Neither the install nor the home folder is writable.
        folder = _private_cache()
        if folder:
            numba.config.CACHE_DIR = folder
        return cast(Function, numba.njit(cache=bool(folder), **_OPTIONS)(function))


def _loading_lightly(dispatcher: Any) -> Any:
    """Before it loads machine code, numba imports all that it could ever compile, and SciPy. A
    cached kernel needs only the runtime, which spares every process half a second."""
    cache: Any = getattr(dispatcher, "_cache", None)
    load = getattr(cache, "load_overload", None)

    def load_overload(signature: Any, context: Any) -> Any:
        with contextlib.suppress(AttributeError, ImportError, OSError):
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return cache._load_overload(signature, context)
        return load(signature, context) if load else None

    if load:
        cache.load_overload = load_overload
    return dispatcher


@functools.cache
def has_feature(name: str) -> bool:
    """Of this processor, as LLVM calls it."""
    from llvmlite import binding

    with contextlib.suppress(RuntimeError):
        return bool(binding.get_host_cpu_features().get(name))
    return False


def inline(function: Function) -> Function:
    """Compile a small function that only kernels call. It may not allocate, which spares it an
    atomic reference count on every array that it is given."""
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


def _private_cache() -> str | None:
    """A temporary folder that only this user can write: the cache holds machine code."""
    try:
        folder = os.path.join(tempfile.gettempdir(), f"sketchbound-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
    except (OSError, AttributeError):
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None
