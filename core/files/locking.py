"""Holding a local folder for one job."""

import contextlib
import os
from collections.abc import Iterator

from sketchbound.errors import InputError
from sketchbound.files.folder import Folder
from sketchbound.files.urls import is_local


@contextlib.contextmanager
def held_folder(root: Folder, job: str = "build") -> Iterator[None]:
    """Make and lock a local folder; afterwards, remove what was made if it is still empty."""
    if not is_local(root.url):
        yield
        return
    import fcntl

    made, above = [], root.url
    while not os.path.lexists(above):
        made.append(above)
        above = os.path.dirname(above)
    try:
        os.makedirs(root.url, exist_ok=True)
        if not os.access(root.url, os.W_OK):
            raise PermissionError(13, "permission denied")
        handle = os.open(root.url, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{root}: cannot be written ({error.strerror}); name another") from error
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{root}: another {job} is writing here; wait for it") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(handle)
        with contextlib.suppress(OSError):
            for folder in made:
                os.rmdir(folder)
