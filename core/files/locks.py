"""Holding a local folder for one job. An object store has no locks, so there these do nothing."""

import contextlib
import os
from collections.abc import Iterator

from sketchbound.errors import NO_ROOM, InputError
from sketchbound.files.folder import Folder
from sketchbound.files.urls import is_local

LOCK = "lock"


class FolderInUse(InputError):
    """Another job holds the folder."""


@contextlib.contextmanager
def made_folder(root: Folder) -> Iterator[None]:
    """Make a folder and those above it; afterwards, remove what was made if it is still empty."""
    made, above = [], root.url
    while is_local(above) and not os.path.lexists(above or "/"):
        made.append(above)
        above = os.path.dirname(above)
    try:
        with _refusing_unwritable(root):
            if made:
                os.makedirs(root.url, exist_ok=True)
        yield
    finally:
        with contextlib.suppress(OSError):
            for folder in made:
                os.rmdir(folder)


@contextlib.contextmanager
def held_on_this_node(root: Folder, refusal: str) -> Iterator[None]:
    """Lock a folder without putting anything in it, or raise `FolderInUse(refusal)`.

    NFS tells no other node of such a lock.
    """
    with _locked(root, root.url, os.O_RDONLY, refusal):
        yield


@contextlib.contextmanager
def held_folder(folder: Folder, refusal: str = "") -> Iterator[None]:
    """Make a folder for the job's own use and lock it, or raise `FolderInUse(refusal)`.

    The lock is on a file inside the folder, and so holds on every node of NFS.
    """
    if is_local(folder.url):
        with _refusing_unwritable(folder):
            os.makedirs(folder.url, exist_ok=True)
    with _locked(folder, (folder / LOCK).url, os.O_RDWR | os.O_CREAT, refusal):
        yield


@contextlib.contextmanager
def _locked(folder: Folder, path: str, flags: int, refusal: str) -> Iterator[None]:
    if not is_local(path):
        yield
        return
    import fcntl

    with _refusing_unwritable(folder):
        handle = os.open(path, flags, 0o666)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FolderInUse(refusal) from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(handle)


@contextlib.contextmanager
def _refusing_unwritable(folder: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM:
            raise
        raise InputError(f"{folder}: cannot be written ({error.strerror}); name another") from error
