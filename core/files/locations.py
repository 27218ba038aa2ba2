"""Identifying, listing, creating and removing files and folders by name, on any store."""

import contextlib
import io
import os
import re
import shutil
import stat
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import IO, Any, BinaryIO, TypeVar, cast

from sketchbound.errors import NO_ROOM, InputError
from sketchbound.files.stores import Store
from sketchbound.files.urls import WEB, absolute, is_local, public_name, redact

Item = TypeVar("Item")
Done = TypeVar("Done")
_REQUESTS_AT_ONCE = 32
_PIECE = 1 << 18
_DESCRIPTORS = re.compile(r"/dev/fd|/proc/\d+(?:/task/\d+)?/fd")
_SIZES: ContextVar[dict[str, int] | None] = ContextVar("sizes", default=None)


def identity(url: str) -> str:
    """Return one name for a location, whichever links or aliases of a protocol lead to it."""
    if is_local(url):
        return os.path.realpath(absolute(url))
    store = Store(url)
    return store.identity(store.path)


def for_writing(url: str | os.PathLike[str]) -> str:
    """Return the absolute name of an output.

    Refuse a name of which the store's driver would drop a part, and so write elsewhere.
    """
    name = absolute(url)
    inside = name.partition("://")[2].partition("/")[2]
    odd = not is_local(name) and re.search("[?#]|::", inside)
    if odd and (not Store(name).path.endswith(inside) or "?versionId=" in inside):
        raise InputError(f"{redact(name)}: this store cannot hold that name; leave out ? # ::")
    return name


def for_each(
    work: Callable[[Item], Done],
    items: Sequence[Item],
    local: bool,
    interrupted: threading.Event | None = None,
) -> list[Done]:
    """Return `work(item)` for each item: in turn if `local`, or else many at a time on threads.

    Threads pay where each call waits for a network. Ctrl-C sets `interrupted`, by which long work
    can know to stop.
    """
    if local or len(items) < 2:
        return list(map(work, items))
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        return list(pool.map(work, items))
    except KeyboardInterrupt:
        if interrupted:
            interrupted.set()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def size_of(url: str) -> int | None:
    """Return a file's size in bytes, or None if no file is there."""
    if is_local(url):
        return os.path.getsize(url) if os.path.isfile(url) else None
    store = Store(url)
    info = store.info(store.path)
    return int(info["size"]) if info and info["type"] == "file" else None


def exists(url: str) -> bool:
    if is_local(url):
        return os.path.exists(absolute(url))
    store = Store(url)
    return store.info(store.path) is not None


def files_below(url: str) -> list[str]:
    """Return the sorted names of all files in a folder, however deep, relative to that folder."""
    if is_local(url):
        paths = (f"{folder}/{name}" for folder, _, names in os.walk(url) for name in names)
        return sorted(path.removeprefix(f"{url}/") for path in paths)
    store = Store(url)
    found = (name for name, info in store.below(store.path).items() if info["type"] != "directory")
    return sorted(name.removeprefix(f"{store.path}/") for name in found if not name.endswith("/"))


def is_pipe_or_device(url: str) -> bool:
    """Return whether a name can only be written to, and not replaced.

    That includes /dev/stdout and /dev/fd/3, even if they lead to a regular file.
    """
    if not (is_local(url) and os.path.exists(url)) or os.path.isdir(url):
        return False
    while not _DESCRIPTORS.fullmatch(folder := os.path.realpath(os.path.dirname(url))):
        if not os.path.islink(url):
            return not os.path.isfile(url)
        url = os.path.join(folder, os.readlink(url))
    return True


@contextmanager
def noting_sizes() -> Iterator[dict[str, int]]:
    """Give a dictionary that gathers, by URL, the size of each file that this thread writes inside
    the block."""
    earlier = _SIZES.set(sizes := dict[str, int]())
    try:
        yield sizes
    finally:
        _SIZES.reset(earlier)


def note_size(url: str, size: int) -> None:
    """Record a written file's size, if this thread is inside `noting_sizes`."""
    if (sizes := _SIZES.get()) is not None:
        sizes[url] = size


class _NamedInErrors(io.FileIO):
    """A file whose failed writes say which file it was, so that a full disk can be named."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            error.filename = self.name
            raise


def open_to_write(path: str, mode: str = "w") -> BinaryIO:
    """Open a local file as a buffered binary stream whose errors name the file."""
    return cast(BinaryIO, io.BufferedWriter(_NamedInErrors(path, mode)))


@contextmanager
def creating(url: str) -> Iterator[BinaryIO]:
    """Give a stream that writes a new file.

    A remote file is first written on this machine, so that its upload can be tried again.
    """
    with contextlib.ExitStack() as stack:
        if is_local(path := url):
            os.makedirs(os.path.dirname(url), exist_ok=True)
        else:
            path = stack.enter_context(tempfile.NamedTemporaryFile(prefix="sketchbound-")).name
        with open_to_write(path) as stream:
            yield stream
        if not is_local(url):
            store = Store(url)
            store.upload(path, store.path)
        note_size(url, os.path.getsize(path))


def check_writable(url: str, called: str | None = None) -> None:
    """Refuse a file's name that `creating` would fail on. The message calls the file `called`.

    Only trying tells, so this writes a trial file and removes it.
    """
    try:
        if url.startswith(WEB):
            raise OSError("HTTP is for input only")
        (_try_local if is_local(url) else _try_remote)(url)
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", None) in NO_ROOM:
            raise
        reason = redact(getattr(error, "strerror", None) or str(error) or "a read-only store")
        raise InputError(f"{called or public_name(url)}: cannot be written ({reason})") from error


def _try_local(path: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise OSError("it is not a regular file")
    folder = os.path.dirname(path)
    while not os.path.lexists(folder):
        folder = os.path.dirname(folder)
    tempfile.TemporaryFile(prefix=".sketchbound-", dir=folder).close()


def _try_remote(url: str) -> None:
    store = Store(url)
    if store.has_folders and (store.info(store.path) or {}).get("type") == "directory":
        raise OSError("it is a folder")
    trial = f"{store.path}.{uuid.uuid4().hex[:8]}.part"
    store.write(trial, b"")
    with contextlib.suppress(PermissionError):  # one may be allowed to write and not to delete
        store.remove_file(trial)


def write_in_pieces(stream: IO[bytes], data: Any) -> int:
    """Write `data` 256 KiB at a time, and return its size in bytes.

    Linux caches a larger write in large pages, which a virtual machine can be slow to supply.
    """
    whole = memoryview(data)
    stream.writelines([whole[at : at + _PIECE] for at in range(0, len(whole), _PIECE)])
    return whole.nbytes


def remove(url: str) -> None:
    """Delete a file or a whole folder, if it is there. A first Ctrl-C waits until that is done."""
    try:
        _remove(url)
    except KeyboardInterrupt:
        _remove(url)
        raise


def _remove(url: str) -> None:
    if is_local(url):
        path = absolute(url)
        with contextlib.suppress(FileNotFoundError):
            (_remove_tree if os.path.isdir(path) and not os.path.islink(path) else os.remove)(path)
        return
    store = Store(url)
    info = store.info(store.path)
    if info is None:
        return
    found = {store.path: info} | (store.below(store.path) if info["type"] == "directory" else {})
    folders = {name for name, info in found.items() if info["type"] == "directory"}
    for_each(store.remove_file, sorted(found.keys() - folders), store.has_folders)
    for name in (
        sorted(folders, reverse=True) if store.has_folders or url.startswith("memory:") else ()
    ):
        store.remove_folder(name)


def _remove_tree(path: str) -> None:
    """Delete a local folder, many files at once.

    Freeing a gigabyte of cached files takes half a second.
    """
    files = [f"{folder}/{name}" for folder, _, names in os.walk(path) for name in names]
    with contextlib.suppress(OSError, RuntimeError):  # as when no thread can start
        for_each(os.remove, files, local=False)
    shutil.rmtree(path)
