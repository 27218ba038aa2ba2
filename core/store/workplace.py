"""A job's workplace: its scratch folder, and the name of its staging folders.

The same command finds a resumable workplace again by its name, which has two digests: one of what
the command writes, and one of all that the work depends on. A second run thus finds every earlier
attempt at its outputs, and can tell whether each is out of date.
"""

import contextlib
import hashlib
import hmac
import os
import secrets
import socket
import sys
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sketchbound.errors import InputError, warn
from sketchbound.files.folder import Folder
from sketchbound.files.locations import check_writable, for_writing, remove
from sketchbound.files.locks import FolderInUse, held_folder
from sketchbound.files.machine import user_cache
from sketchbound.files.receipts import is_as_receipted
from sketchbound.files.urls import is_local, redact
from sketchbound.store.manifest import STAGING

DONE = "done"
"""The name of the folder, inside a job's folder, that keeps the outputs of finished tasks."""
_RUNNING = "running-on"
"""The name of the file that says on which machine, and since which boot, a run is at work."""


def hidden_name() -> str:
    """Return a new random name for a scratch or staging folder."""
    return STAGING + uuid.uuid4().hex[:12]


def short_digest(data: bytes, digits: int = 12) -> str:
    """Return the first hexadecimal digits of a SHA-256, as a name that stands for `data`."""
    return hashlib.sha256(data).hexdigest()[:digits]


@dataclass(frozen=True)
class Workplace:
    """Where a job keeps its unfinished work."""

    scratch: Folder
    name: str = field(default_factory=hidden_name)
    """The name on which the hidden staging folders' names are based."""
    key: bytes = field(default_factory=lambda: secrets.token_bytes(16), repr=False)
    """The key that seals what is pickled into scratch."""
    resumable: bool = False

    @classmethod
    def within(cls, parent: Folder) -> "Workplace":
        """Return a workplace with a new scratch folder in `parent`. Nothing is created yet."""
        return cls(parent / (name := hidden_name()), name)

    def stays(self) -> bool:
        """Return whether to keep the workplace: a signal came after some tasks had finished.

        Call this while cleaning up, since it looks at the exception that is being handled.
        """
        if not (self.resumable and isinstance(sys.exception(), KeyboardInterrupt)):
            return False
        jobs = (self.scratch / name for name in self.scratch.names() if name.startswith("job-"))
        return any((job / DONE).names() for job in jobs)


def check_scratch(parent: str) -> None:
    """Refuse a location in which no scratch folder can be made."""
    try:
        check_writable(f"{for_writing(parent)}/{hidden_name()}", redact(parent))
    except InputError as error:
        raise InputError(f"{error}; name another folder for scratch files with --scratch") from None


@contextlib.contextmanager
def resumed(parent: Folder, purpose: str, facts: str) -> Iterator[Workplace | None]:
    """Give and hold a resumable workplace in `parent`, or give None if this run can have none.

    `purpose` names what the command writes, and `facts` are all that its output depends on. An
    earlier run's work is kept if both are the same. Other work for the same purpose is removed.
    """
    secret = _secret()
    if secret is None:
        warn(f"cannot keep a key in {user_cache()}, so this run cannot be resumed")
        yield None
        return
    key = hmac.digest(secret, f"{purpose}\0{facts}".encode(errors="replace"), "sha256")
    prefix = f"{STAGING}{short_digest(purpose.encode(errors='replace'))}-"
    workplace = Workplace(parent / (name := prefix + short_digest(key)), name, key, resumable=True)
    check_scratch(parent.url)
    for earlier in (parent / each for each in parent.names() if each.startswith(prefix)):
        with contextlib.suppress(FolderInUse):
            with held_folder(earlier):
                goes_on = _goes_on(earlier, earlier == workplace.scratch)
            if not goes_on:
                remove(earlier.url)
    lock = contextlib.ExitStack()
    try:
        lock.enter_context(held_folder(workplace.scratch))
    except FolderInUse:  # the same command is running
        yield None
        return
    try:
        workplace.scratch.put(_RUNNING, _this_boot())
        yield workplace
    finally:
        lock.close()  # NFS cannot remove a folder while its lock is open
        if not workplace.stays():
            remove(workplace.scratch.url)
        else:
            remove((workplace.scratch / _RUNNING).url)
            warn(f"the same command will go on from the finished tasks in {workplace.scratch}")


def _goes_on(earlier: Folder, is_same: bool) -> bool:
    """Return whether an earlier run's scratch can be used, and tell the user either way."""
    if not is_same:
        why = "the inputs or options have changed since"
    elif _went_down(earlier):
        why = "this machine went down during"
    elif not is_as_receipted(earlier):
        why = "files are missing or cut short since"
    else:
        warn(f"going on from the finished tasks in {earlier}")
        return True
    warn(f"starting afresh: {why} the run that left {earlier}")
    return False


def _went_down(earlier: Folder) -> bool:
    """Return whether this machine has restarted since a run that never cleaned up.

    What had not reached the disk by then may read as zeros.
    """
    with contextlib.suppress(FileNotFoundError):
        then, now = earlier.get(_RUNNING), _this_boot()
        return is_local(earlier.url) and then != now and then.split()[:1] == now.split()[:1]
    return False


def _this_boot() -> bytes:
    boot = Path("/proc/sys/kernel/random/boot_id")
    return socket.gethostname().encode() + b" " + (boot.read_bytes() if boot.exists() else b"")


def _secret() -> bytes | None:
    """Return the user's secret key, which is made on first use, or None if it cannot be kept.

    It is not kept in scratch, since whoever can write there could then forge a seal.
    """
    try:
        path = user_cache() / "scratch.key"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileExistsError):
                handle = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
                with open(handle, "wb") as stream:
                    stream.write(secrets.token_bytes(32))
        return path.read_bytes() or None
    except (OSError, RuntimeError):  # such as no home folder
        return None
