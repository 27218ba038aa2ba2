"""A command's scratch folder. One that can be resumed is found again by the same command.

Its name has a digest of what the command writes, and one of all that it depends on. So a second run
tells an earlier attempt that it may go on from, from one that is out of date.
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
"""The folder, in a job's own, of what its finished tasks gave."""
_RUNNING = "running-on"


def hidden_name() -> str:
    return STAGING + uuid.uuid4().hex[:12]


@dataclass(frozen=True)
class Workplace:
    scratch: Folder
    name: str = field(default_factory=hidden_name)
    """For the hidden folders in which outputs wait."""
    key: bytes = field(default_factory=lambda: secrets.token_bytes(16), repr=False)
    resumable: bool = False

    @classmethod
    def within(cls, parent: Folder) -> "Workplace":
        return cls(parent / (name := hidden_name()), name)

    def stays(self) -> bool:
        """While cleaning up: whether a signal stopped the command, and there is work to keep."""
        if not (self.resumable and isinstance(sys.exception(), KeyboardInterrupt)):
            return False
        jobs = (self.scratch / name for name in self.scratch.names() if name.startswith("job-"))
        return any((job / DONE).names() for job in jobs)


def check_scratch(parent: str) -> None:
    """Refuse a place for scratch folders in which none can be made."""
    try:
        check_writable(f"{for_writing(parent)}/{hidden_name()}", redact(parent))
    except InputError as error:
        raise InputError(f"{error}; name another folder for scratch files with --scratch") from None


@contextlib.contextmanager
def resumed(parent: Folder, purpose: str, facts: str) -> Iterator[Workplace | None]:
    """The workplace of a command that writes `purpose`, and gives the same as long as `facts` are
    the same. None if this run cannot be resumed."""
    secret = _secret()
    if secret is None:
        warn(f"cannot keep a key in {user_cache()}, so this run cannot be resumed")
        yield None
        return
    key = hmac.digest(secret, f"{purpose}\0{facts}".encode(errors="replace"), "sha256")
    prefix = f"{STAGING}{_digest(purpose.encode(errors='replace'))}-"
    workplace = Workplace(parent / (name := prefix + _digest(key)), name, key, resumable=True)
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
    """Whether an earlier run's scratch can be used. The user is told either way."""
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
    """Then what had not reached the disk may read as zeros."""
    with contextlib.suppress(FileNotFoundError):
        then, now = earlier.get(_RUNNING), _this_boot()
        return is_local(earlier.url) and then != now and then.split()[:1] == now.split()[:1]
    return False


def _this_boot() -> bytes:
    boot = Path("/proc/sys/kernel/random/boot_id")
    return socket.gethostname().encode() + b" " + (boot.read_bytes() if boot.exists() else b"")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _secret() -> bytes | None:
    """The user's own. It is not kept in scratch, or whoever can write there could forge a seal."""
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
