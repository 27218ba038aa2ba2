"""Paths and URLs: opening them through fsspec, and showing them without their secrets."""

import contextlib
import os
import re
import shutil
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from sketchbound.errors import InputError

Item = TypeVar("Item")
Done = TypeVar("Done")

_EXTRAS = {"s3": "s3", "s3a": "s3", "http": "http", "https": "http"}
_USER = re.compile(r"(?<=://)[^/\s]*@")
_QUERY = re.compile(r"(https?://[^\s?]*)\?[^\s'\"]*")


def is_local(url: str) -> bool:
    return "://" not in url or url.startswith("file://")


def absolute(url: str | os.PathLike[str]) -> str:
    """The same place, named so that any process finds it."""
    name = os.fspath(url)
    if is_local(name):
        return os.path.abspath(os.path.expanduser(name.removeprefix("file://")))
    return name.rstrip("/")


def redact(text: str) -> str:
    """`text` without the user, password and signed query of any URL in it."""
    return _QUERY.sub(r"\1", _USER.sub("", text))


def filesystem(url: str) -> tuple[Any, str]:
    """The fsspec file system that holds `url`, and the path inside it."""
    import fsspec

    if is_local(url):
        return fsspec.filesystem("file", auto_mkdir=True), absolute(url)
    protocol = url.partition("://")[0]
    try:
        # Other processes write to the same store, so a cached listing would be stale.
        store, path = fsspec.core.url_to_fs(url, use_listings_cache=False)
    except ImportError as error:
        extra = _EXTRAS.get(protocol)
        remedy = f"install sketchbound's [{extra}] extra" if extra else str(error)
        raise InputError(f"{redact(url)}: no driver for {protocol}://; {remedy}") from error
    except ValueError as error:
        raise InputError(f"{redact(url)}: {redact(str(error))}") from error
    return store, path


def identity(url: str) -> str:
    """The same for two names of one place, through links and protocols' aliases."""
    if is_local(url):
        return os.path.realpath(absolute(url))
    store, path = filesystem(url)
    return str(store.unstrip_protocol(path)).rstrip("/")


def for_writing(url: str | os.PathLike[str]) -> str:
    """`absolute`, unless the store's driver would drop part of the name, and so write elsewhere."""
    name = absolute(url)
    inside = name.partition("://")[2].partition("/")[2]
    if not is_local(name) and re.search("[?#]|::", inside):
        path = filesystem(name)[1]
        if not path.endswith(inside) or "?versionId=" in inside:
            raise InputError(f"{redact(name)}: this store cannot hold that name; leave out ? # ::")
    return name


def for_each(work: Callable[[Item], Done], items: Sequence[Item], local: bool) -> list[Done]:
    """`work` on every item; many at a time where each waits for a network."""
    if local:
        return list(map(work, items))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(work, items))


# fsspec's rm, copy and mv expand [, * and ? in a path. These three use only calls that do not.


def remove(url: str) -> None:
    """Delete a file or a whole folder, if it is there."""
    store, path = filesystem(url)

    def remove_file(name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            store.rm_file(name)

    with contextlib.suppress(FileNotFoundError):
        if is_local(url):
            (shutil.rmtree if os.path.isdir(path) and not os.path.islink(path) else os.remove)(path)
            return
        found = store.find(path, withdirs=True, detail=True)
        folders = {name for name, info in found.items() if info["type"] == "directory"}
        for_each(remove_file, sorted(found.keys() - folders), not store.async_impl)
        for name in sorted(folders, reverse=True):
            with contextlib.suppress(OSError):  # an object store's folders went with their files
                store.rmdir(name)


def duplicate(source: str, target: str) -> None:
    """Copy a file within one store, as a hard link where that can be done."""
    if not is_local(source):
        store, path = filesystem(source)
        store.cp_file(path, filesystem(target)[1])
        return
    os.makedirs(os.path.dirname(target), exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def move(source: str, target: str) -> None:
    """Rename a file within one store, over any that is there."""
    if is_local(source):
        os.replace(source, target)
        return
    from fsspec import AbstractFileSystem

    store, path = filesystem(source)
    if store.async_impl or type(store).mv is AbstractFileSystem.mv:  # the store cannot rename
        duplicate(source, target)
        store.rm_file(path)
    else:
        store.mv(path, filesystem(target)[1])
