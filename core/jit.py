"""How kernels are compiled: cached, without the GIL, and able to prefetch."""

import os
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls once per batch."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        # Neither the install nor the home folder is writable.
        folder = _private_cache()
        if folder:
            numba.config.CACHE_DIR = folder
        return cast(Function, numba.njit(cache=bool(folder), **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a small function that only kernels call."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def _private_cache() -> str | None:
    """A temporary folder that only this user can write: the cache holds machine code."""
    try:
        folder = os.path.join(tempfile.gettempdir(), f"sketchbound-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
    except (OSError, AttributeError):
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return numba.types.void(array, index), generate


# prefetch(array, flat_index): start loading one element. Any index is safe.
prefetch: Callable[[Any, Any], None] = intrinsic(_prefetch)
