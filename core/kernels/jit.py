"""How kernels are compiled: cached, and without the GIL."""

import contextlib
import functools
import itertools
import logging
import os
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from sketchbound.kernels.patches import mend_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
INLINE = {"forceinline": True, "_nrt": False, **_OPTIONS}


class _FirstCompile(event.Listener):  # type: ignore[misc]
    """Says why a command waits. numba sends no event for code that it finds in the cache."""

    def __init__(self) -> None:
        self._turns = itertools.count()

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("sketchbound.")
        if is_ours and not next(self._turns):
            logging.getLogger("sketchbound.compiling").info(
                "compiling for this machine, which can take half a minute. It happens once for "
                "each kind of work."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompile())


def kernel(function: Function) -> Function:
    """Compile a function that Python calls once per batch."""
    cached = _with_cache(function)
    is_safe = cached is not None and mend_cache(cached)
    return cast(Function, cached if is_safe else numba.njit(**_OPTIONS)(function))


def _with_cache(function: Function) -> Any:
    """None if there is nowhere to keep one."""
    with contextlib.suppress(RuntimeError):  # neither the install nor the home folder is writable
        return numba.njit(cache=True, **_OPTIONS)(function)
    if not (folder := _private_cache()):
        return None
    numba.config.CACHE_DIR = folder
    return numba.njit(cache=True, **_OPTIONS)(function)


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
    return cast(Function, numba.njit(**INLINE)(function))


def _private_cache() -> str | None:
    """A temporary folder that only this user can write: the cache holds machine code."""
    try:
        folder = os.path.join(tempfile.gettempdir(), f"sketchbound-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
    except (OSError, AttributeError):
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None
