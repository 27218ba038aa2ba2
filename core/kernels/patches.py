"""Patches to the internals of numba's cache. If numba changes, a patch is left out."""

import contextlib
import pickle
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from sketchbound.kernels.stamp import source_stamp


def mend_cache(dispatcher: Any) -> bool:
    """Patch a kernel's cache, and return whether that could be done.

    A cache that is not patched may give wrong code, and must not be used.
    """
    try:
        cache = dispatcher._cache
        if cache._cache_file._version != numba.__version__:
            return False
        _watch_all_sources(cache)
        _load_without_the_compiler(cache)
        _refuse_misfiled_code(cache._cache_file)
    except AttributeError:
        return False
    return True


def _watch_all_sources(cache: Any) -> None:
    """Make the cache stale when any module of the package changes.

    numba watches only a kernel's own file, though its machine code holds all that it calls.
    """
    cache._cache_file._version += f"+{source_stamp()}"


def _load_without_the_compiler(cache: Any) -> None:
    """Make the cache load code with numba's runtime alone.

    Before numba loads any code it imports all that it could ever compile, and SciPy. That takes
    over 0.2 s of every command.
    """
    load = cache.load_overload

    def load_overload(signature: Any, context: Any) -> Any:
        with contextlib.suppress(AttributeError, ImportError, OSError, TypeError):
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return cache._load_overload(signature, context)
        return load(signature, context)

    cache.load_overload = load_overload


def _refuse_misfiled_code(file: Any) -> None:
    """Make each file of code record what it was saved as, and ignore a file that does not match.

    numba numbers the files of code, and lists them in an index. Two processes that save at once can
    take the same number, and the index then leads to code for other types, another processor or
    older sources.
    """
    save, load = file.save, file.load
    sources = (file._version, file._source_stamp)

    def save_with_key(key: Any, code: Any) -> None:
        save(key, (sources, dumps((key, code))))  # code of other sources is not even unpickled

    def load_if_it_has_key(key: Any) -> Any:
        found = load(key)
        if found is None or found[0] != sources:
            return None
        saved_as, code = pickle.loads(found[1])
        return code if saved_as == key else None

    file.save, file.load = save_with_key, load_if_it_has_key


def add_portable_code(dispatcher: Any, folder: Path, stamp: str, saves: bool) -> None:
    """Make a kernel look in `folder` before it looks in its cache. If it `saves`, it uses the
    folder instead of the cache.

    numba's own ways to find a cache do not serve here: they pass over a folder that is read-only,
    and their code is found only by a processor of the very same name and features.
    """
    with contextlib.suppress(AttributeError, ImportError, TypeError):
        from numba.core.caching import IndexDataCacheFile
        from numba.core.runtime import rtsys

        function, cache = dispatcher.py_func, dispatcher._cache
        file = IndexDataCacheFile(folder, f"{function.__module__}.{function.__qualname__}", stamp)
        _refuse_misfiled_code(file)
        load_cached, rebuild = cache.load_overload, CompileResult._rebuild

        def load_overload(signature: Any, context: Any) -> Any:
            if (code := file.load(signature)) is None:
                return None if saves else load_cached(signature, context)
            rtsys.initialize(context)
            return rebuild(context, *code)

        def save_overload(signature: Any, compiled: Any) -> None:
            if not compiled.library.has_dynamic_globals:  # which are addresses in this process
                file.save(signature, compiled._reduce())

        cache.load_overload = load_overload
        if saves:
            cache.save_overload = save_overload
