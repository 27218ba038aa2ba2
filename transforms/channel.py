"""How workers and the launcher talk while a job runs: small files in the scratch folder.

Beam's metrics arrive only when a job ends, and its errors arrive wrapped in a runner's stack
trace. The store is the one thing that both sides share on every runner.
"""

import contextlib
import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from sketchbound import version
from sketchbound.errors import NO_ROOM, InputError, SketchboundError
from sketchbound.files.folder import Folder
from sketchbound.files.locations import filesystem, is_local, redact, remove

_LOCAL_TASKS: dict[threading.Event, Folder | None] = {}


class Stopped(Exception):
    """The launcher has given up the job, or this worker cannot see its scratch folder."""


def out_of_room(error: OSError) -> SketchboundError:
    return SketchboundError(
        f"cannot write: {os.strerror(error.errno or errno.ENOSPC)}; nothing was published. "
        "Free some space, or put scratch files elsewhere with --scratch"
    )


@dataclass(frozen=True)
class Channel:
    folder: Folder | None
    """None for a pipeline that has no launcher of ours."""
    launcher_version: str = field(default=version.__version__)

    @property
    def period(self) -> float:
        """Seconds between reports."""
        return 0.2 if self.folder and is_local(self.folder.url) else 1.0

    def open(self) -> None:
        if self.folder:
            self.folder.put("running", b"", durable=False)

    def stop(self) -> None:
        if self.folder:
            remove((self.folder / "running").url)

    def await_local_tasks(self, seconds: float) -> None:
        """The local runner returns at its first failed task, while others may still be writing."""
        for ended, folder in _LOCAL_TASKS.copy().items():
            if folder == self.folder:
                ended.wait(seconds)

    def reports(self) -> list[dict[str, Any]]:
        """The latest from each task: stage, done, worker, and whatever else it told."""
        return self._read_all("progress")

    def failure(self) -> SketchboundError | None:
        for report in self._read_all("failures"):
            return (InputError if report["input"] else SketchboundError)(report["message"])
        return None

    def _read_all(self, name: str) -> list[dict[str, Any]]:
        if not self.folder:
            return []
        folder = self.folder / name
        return [json.loads(folder.get(file)) for file in folder.names() if file[0] != "."]

    @contextlib.contextmanager
    def working(self, stage: str, task: int = 0) -> Iterator[Callable[..., None]]:
        """Run one task. It calls `report(done)` as it goes, and is stopped there if need be."""
        folder, due = self.folder, 0.0

        def report(done: int, *, final: bool = False, **facts: int) -> None:
            nonlocal due
            if folder is None or (time.monotonic() < due and not final):
                return
            due = time.monotonic() + self.period
            store, path = filesystem((folder / "running").url)
            if not store.exists(path):
                raise Stopped(f"{folder} is gone or out of this worker's reach")
            worker = f"{socket.gethostname()}:{os.getpid()}"
            content = {"stage": stage, "done": done, "worker": worker, **facts}
            folder.put(f"progress/{stage}-{task}", json.dumps(content).encode(), durable=False)

        ended = threading.Event()
        _LOCAL_TASKS[ended] = folder
        try:
            try:
                if self.launcher_version != version.__version__:
                    raise SketchboundError(
                        f"a worker runs sketchbound {version.__version__} and the launcher "
                        f"{self.launcher_version}; install the same version on every node"
                    )
                report(0)
                yield report
            except OSError as error:
                if error.errno in NO_ROOM:
                    raise out_of_room(error) from error
                raise
        except SketchboundError as error:
            if folder:
                content = {"input": isinstance(error, InputError), "message": redact(str(error))}
                with contextlib.suppress(OSError):
                    name = f"failures/{task:06d}-{uuid.uuid4().hex[:8]}"
                    folder.put(name, json.dumps(content).encode(), durable=False)
            raise
        finally:
            del _LOCAL_TASKS[ended]
            ended.set()
