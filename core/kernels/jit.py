"""How kernels are compiled: cached, and without the GIL."""

import contextlib
import itertools
import logging
import os
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from sketchbound.kernels import portable
from sketchbound.kernels.patches import add_portable_code, mend_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
INLINE = {"forceinline": True, "_nrt": False, **_OPTIONS}


class _FirstCompile(event.Listener):  # type: ignore[misc]
    """A listener that tells the user, once, that the command is waiting for the compiler.

    numba sends no event for code that it finds in the cache.
    """

    def __init__(self) -> None:
        self._turns = itertools.count()

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("sketchbound.")
        if is_ours and not next(self._turns):
            logging.getLogger("sketchbound.compiling").info(
                "compiling for this machine, which can take half a minute. It happens once for "
                "each kind of work."
            )
            if portable.is_passed_over():
                logging.getLogger("sketchbound.compiling").info(
                    "the kernels that 'sketchbound compile' stored do not fit this processor, "
                    "these versions or numba's settings."
                )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompile())


def kernel(function: Function) -> Function:
    """Compile a function that Python calls once per batch."""
    cached = _with_cache(function)
    is_safe = cached is not None and mend_cache(cached)
    dispatcher = cached if is_safe else numba.njit(**_OPTIONS)(function)
    if function.__module__.startswith("sketchbound."):  # the stamp covers no other source
        if folder := portable.folder_to_fill():
            add_portable_code(dispatcher, folder, portable.portable_stamp(), saves=True)
        elif level := portable.level_in_use():
            folder = portable.FOLDER / level
            add_portable_code(dispatcher, folder, portable.portable_stamp(), saves=False)
    return cast(Function, dispatcher)


def _with_cache(function: Function) -> Any:
    """Return the function as a cached kernel, or None if no folder can hold a cache."""
    with contextlib.suppress(RuntimeError):  # neither the install nor the home folder is writable
        return numba.njit(cache=True, **_OPTIONS)(function)
    if not (folder := _private_cache()):
        return None
    numba.config.CACHE_DIR = folder
    return numba.njit(cache=True, **_OPTIONS)(function)


def has_feature(name: str) -> bool:
    """Return whether kernels can count on a processor feature, given by LLVM's name for it.

    With portable code the level decides and not the processor, so that callers choose the kernels
    that were stored.
    """
    level = portable.level_in_use()
    return name in (portable.FEATURES[level] if level else portable.target_features())


def inline(function: Function) -> Function:
    """Compile a small function that only kernels call. It may not allocate, which spares it an
    atomic reference count on every array that it is given."""
    return cast(Function, numba.njit(**INLINE)(function))


def _private_cache() -> str | None:
    """Return a temporary folder that only this user can write, or None if there is no such folder.

    It must be private because the cache holds machine code.
    """
    try:
        folder = os.path.join(tempfile.gettempdir(), f"sketchbound-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
    except (OSError, AttributeError):
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None
