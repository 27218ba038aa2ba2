"""What is done to a file or folder by its name, wherever it is."""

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
    """The same for two names of one place, through links and protocols' aliases."""
    if is_local(url):
        return os.path.realpath(absolute(url))
    store = Store(url)
    return store.identity(store.path)


def for_writing(url: str | os.PathLike[str]) -> str:
    """`absolute`, unless the store's driver would drop part of the name, and so write elsewhere."""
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
    """`work` on every item; many at a time where each waits for a network.

    Ctrl-C sets `interrupted`, by which long work can know to stop.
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
    """None if no file is there."""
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
    """The names, within a folder, of all its files however deep."""
    if is_local(url):
        paths = (f"{folder}/{name}" for folder, _, names in os.walk(url) for name in names)
        return sorted(path.removeprefix(f"{url}/") for path in paths)
    store = Store(url)
    found = (name for name, info in store.below(store.path).items() if info["type"] != "directory")
    return sorted(name.removeprefix(f"{store.path}/") for name in found if not name.endswith("/"))


def is_pipe_or_device(url: str) -> bool:
    """Whether a name cannot be replaced, only written to. So it is with /dev/stdout and /dev/fd/3,
    even if they lead to a file."""
    if not (is_local(url) and os.path.exists(url)) or os.path.isdir(url):
        return False
    while not _DESCRIPTORS.fullmatch(folder := os.path.realpath(os.path.dirname(url))):
        if not os.path.islink(url):
            return not os.path.isfile(url)
        url = os.path.join(folder, os.readlink(url))
    return True


@contextmanager
def noting_sizes() -> Iterator[dict[str, int]]:
    """Gives, by URL, the size of each file that this thread writes meanwhile."""
    earlier = _SIZES.set(sizes := dict[str, int]())
    try:
        yield sizes
    finally:
        _SIZES.reset(earlier)


def note_size(url: str, size: int) -> None:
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
    return cast(BinaryIO, io.BufferedWriter(_NamedInErrors(path, mode)))


@contextmanager
def creating(url: str) -> Iterator[BinaryIO]:
    """A new file. A remote one is first written here, so that its upload can be tried again."""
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
    """Refuse a file's name that `creating` would fail on. Only trying tells, so this tries."""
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
    """Linux caches a larger write in large pages, which a virtual machine can be slow to supply."""
    whole = memoryview(data)
    stream.writelines([whole[at : at + _PIECE] for at in range(0, len(whole), _PIECE)])
    return whole.nbytes


def remove(url: str) -> None:
    """Delete a file or a whole folder, if it is there. Ctrl-C waits for that."""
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
    """Freeing a gigabyte of cached files takes half a second, so many are removed at once."""
    files = [f"{folder}/{name}" for folder, _, names in os.walk(path) for name in names]
    with contextlib.suppress(OSError, RuntimeError):  # as when no thread can start
        for_each(os.remove, files, local=False)
    shutil.rmtree(path)
