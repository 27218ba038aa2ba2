"""Where we reach into numba's cache, and why. If numba changes, the patch is left out."""

import contextlib
import functools
import os
from typing import Any

import numba

_ROOT = os.path.dirname(os.path.dirname(__file__))
_WITH_KERNELS = ("kernels", "formats", "tokens", "sketches", "counting")
"""The packages whose kernels are called from other files."""


def mend_cache(dispatcher: Any) -> bool:
    """False if that cannot be done. The cache may then give wrong code, and must not be used."""
    try:
        cache = dispatcher._cache
        if cache._cache_file._version != numba.__version__:
            return False
        _watch_all_sources(cache)
        _load_without_the_compiler(cache)
        _refuse_code_for_other_types(cache)
    except AttributeError:
        return False
    return True


def _watch_all_sources(cache: Any) -> None:
    """numba watches only a kernel's own file, though its machine code holds all that it calls."""
    cache._cache_file._version += f"+{_stamp()}"


@functools.cache
def _stamp() -> int:
    """Changes with any file that may hold a kernel."""
    found = []
    for name in _WITH_KERNELS:
        for folder, inside, files in os.walk(os.path.join(_ROOT, name)):
            inside[:] = [each for each in inside if each != "__pycache__"]
            sources = (os.stat(f"{folder}/{file}") for file in files if file.endswith(".py"))
            found += [(status.st_mtime_ns, status.st_size) for status in sources]
    return hash(tuple(sorted(found)))


def _load_without_the_compiler(cache: Any) -> None:
    """Before numba loads any code it imports all that it could ever compile, and SciPy, where its
    runtime would do. That is over 0.2 s of every command."""
    load = cache.load_overload

    def load_overload(signature: Any, context: Any) -> Any:
        with contextlib.suppress(AttributeError, ImportError, OSError, TypeError):
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return cache._load_overload(signature, context)
        return load(signature, context)

    cache.load_overload = load_overload


def _refuse_code_for_other_types(cache: Any) -> None:
    """Two processes that save at once can file one's code under the other's types."""
    load = cache.load_overload

    def load_overload(signature: Any, context: Any) -> Any:
        found = load(signature, context)
        types = getattr(getattr(found, "signature", None), "args", None)
        return found if types == tuple(signature) else None

    cache.load_overload = load_overload
