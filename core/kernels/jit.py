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
_WITH_KERNELS = ("kernels", "formats", "tokens", "sketches", "counting")
"""The packages whose kernels are called from other files."""


def kernel(function: Function) -> Function:
    """Compile a function that Python calls once per batch."""
    try:
        return cast(Function, _with_own_cache(numba.njit(cache=True, **_OPTIONS)(function)))
    except RuntimeError:
        # Neither the install nor the home folder is writable.
        folder = _private_cache()
        if folder:
            numba.config.CACHE_DIR = folder
        dispatcher = numba.njit(cache=bool(folder), **_OPTIONS)(function)
        return cast(Function, _with_own_cache(dispatcher) if folder else dispatcher)


@functools.cache
def _stamp() -> int:
    """Changes with any file that may hold a kernel."""
    root = os.path.dirname(os.path.dirname(__file__))
    found = []
    for name in _WITH_KERNELS:
        for folder, inside, files in os.walk(os.path.join(root, name)):
            inside[:] = [each for each in inside if each != "__pycache__"]
            sources = (os.stat(f"{folder}/{file}") for file in files if file.endswith(".py"))
            found += [(status.st_mtime_ns, status.st_size) for status in sources]
    return hash(tuple(sorted(found)))


def _with_own_cache(dispatcher: Any) -> Any:
    """Mends three things in numba's cache.

    It watches only a kernel's own file, though the machine code holds all that the kernel calls.
    Two processes that save at once can file code under the wrong types. And before it loads any,
    it imports all that it could ever compile, and SciPy, where the runtime would do.
    """
    cache = dispatcher._cache
    cache._cache_file._version = f"{numba.__version__}+{_stamp()}"
    load = cache.load_overload

    def load_lightly(signature: Any, context: Any) -> Any:
        with contextlib.suppress(AttributeError, ImportError, OSError):
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return cache._load_overload(signature, context)
        return load(signature, context)

    def load_overload(signature: Any, context: Any) -> Any:
        found = load_lightly(signature, context)
        return found if found and found.signature.args == tuple(signature) else None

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
