"""How workers and the launcher talk while a job runs: small files in the scratch folder.

Beam's metrics arrive only when a job ends, and its errors arrive wrapped in a runner's stack
trace. The store is the one thing that both sides share on every runner.
"""

import contextlib
import json
import os
import socket
import sys
import threading
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, Self
from urllib.parse import quote, unquote

import apache_beam

from sketchbound import version
from sketchbound.errors import (
    NO_ROOM,
    OUT_OF_MEMORY,
    DamagedFiles,
    InputError,
    SketchboundError,
    no_room,
)
from sketchbound.files.folder import Folder
from sketchbound.files.locations import for_each, noting_sizes, remove
from sketchbound.files.retries import StoreError
from sketchbound.files.urls import is_local, redact

_MOST_REPORTING = 16
"""The most elements of a stage that report their progress. They stand for the rest."""
_FAILURE = "failure"
_EXPERIMENT = "sketchbound_channel="


def installed_versions() -> str:
    """Return the versions that a worker must share with its launcher: ours, Python's and Beam's."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return f"{version.__version__} (Python {python}, Beam {apache_beam.__version__})"


class Reporter(Protocol):
    """A function through which a step tells the launcher of its progress."""

    def __call__(self, done: int | None = None, **facts: int) -> None:
        """Say how much of the element is `done`, with any other `facts` for the log. Raise Stopped
        if the job has been given up."""


class Stopped(Exception):
    """The launcher has given up the job, or this worker cannot see its scratch folder."""


@contextlib.contextmanager
def _explaining_lack_of_room(job: Folder | None) -> Iterator[None]:
    """Turn a full disk or a lack of memory into an error that says so in plain words."""
    try:
        yield
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        scratch = job.url.rpartition("/")[0] if job else None
        raise SketchboundError(f"{no_room(error, scratch)}. Nothing was published") from error
    except MemoryError as error:
        raise SketchboundError(OUT_OF_MEMORY) from error


@dataclass(frozen=True)
class Channel:
    """The files in a job's scratch folder that carry its progress, its failure and whether it
    should still run."""

    folder: Folder | None
    """The job's folder in scratch, or None for a pipeline that has no launcher of ours."""
    launcher_version: str = field(default_factory=installed_versions)

    @property
    def period(self) -> float:
        """The seconds between two reports."""
        return 0.2 if self.folder and is_local(self.folder.url) else 1.0

    def open(self) -> None:
        """Mark the job as running. Workers stop when they find that mark gone."""
        if self.folder:
            remove((self.folder / _FAILURE).url)  # left by an earlier launcher
            self.folder.put("running", b"", durable=False)

    def stop(self) -> None:
        """Tell the workers to stop, by removing the mark that the job is running."""
        if self.folder:
            remove((self.folder / "running").url)

    def reports(self, stages: Collection[str] | None = None) -> list[dict[str, Any]]:
        """Return the latest report of each element that reports, in all stages or only in `stages`.

        A report has `stage`, `done`, `worker`, `weight` (the number of elements that it stands
        for), and any other facts that the step gave.
        """
        if not self.folder:
            return []
        try:
            names = [name for name in (self.folder / "progress").names() if name[0] != "."]
        except Exception:  # progress is only shown
            return []
        wanted = [f"progress/{n}" for n in names if not stages or n.rpartition("-")[0] in stages]
        found = for_each(self._read, wanted, is_local(self.folder.url))
        return [report for report in found if report.keys() >= {"stage", "done", "weight"}]

    def failure(self) -> SketchboundError | None:
        """Return the error that a worker has reported, if there is one."""
        report = self._read(_FAILURE)
        if "message" not in report:
            return None
        if report["damaged"]:
            return DamagedFiles(report["damaged"])
        return (InputError if report["input"] else SketchboundError)(report["message"])

    def _read(self, name: str) -> dict[str, Any]:
        """Return a file's JSON, or {} if the file is absent, half written or out of reach."""
        try:
            return dict(json.loads(self.folder.get(name))) if self.folder else {}
        except Exception:
            return {}

    def _tell(self, name: str, content: dict[str, Any]) -> None:
        """Write a file for the launcher to read. A failure to write is ignored."""
        with contextlib.suppress(Exception), noting_sizes():  # not listed with the step's files
            if self.folder:
                self.folder.put(name, json.dumps(content).encode(), durable=False)

    def _tell_failure(self, error: SketchboundError) -> None:
        told = {"input": isinstance(error, InputError), "message": redact(str(error))}
        self._tell(_FAILURE, told | {"damaged": getattr(error, "problems", None)})

    def check_versions(self) -> None:
        """Refuse to work for a launcher that runs other versions, and tell it so."""
        if self.launcher_version != installed_versions():
            error = SketchboundError(
                f"a worker on {socket.gethostname()} runs sketchbound {installed_versions()} and "
                f"the launcher {self.launcher_version}; give the nodes the launcher's versions"
            )
            with contextlib.suppress(Stopped):  # a late report would bring back a deleted folder
                self._check_running()
                self._tell_failure(error)
            raise error

    def as_experiment(self) -> str | None:
        """Return this channel as a value of Beam's --experiments, which a worker gets before any
        task. Return None if its URL holds a secret, since an engine may show a job's options."""
        if not self.folder or redact(self.folder.url) != self.folder.url:
            return None
        return _EXPERIMENT + quote(json.dumps([self.folder.url, self.launcher_version]))

    @classmethod
    def from_experiment(cls, experiment: str) -> Self | None:
        """Return the channel that `as_experiment` described, or None for any other experiment."""
        if not experiment.startswith(_EXPERIMENT):
            return None
        url, versions = json.loads(unquote(experiment.removeprefix(_EXPERIMENT)))
        return cls(Folder(url), versions)

    def _check_running(self) -> None:
        """Raise Stopped if the store says plainly that the job's mark is not there. Any other error
        from the store is ignored."""
        with contextlib.suppress(OSError, StoreError):
            if self.folder:
                try:
                    self.folder.get("running")
                except FileNotFoundError:
                    raise Stopped(f"{self.folder} is gone or out of this worker's reach") from None

    @contextlib.contextmanager
    def working(self, stage: str, index: int = 0, count: int = 1) -> Iterator[Reporter]:
        """Surround the work on element `index` of a stage's `count`. Yield the function that
        reports its progress, and tell the launcher if the work fails."""
        step, due = -(-count // _MOST_REPORTING), 0.0
        is_watched = index % step == 0
        state: dict[str, Any] = {"stage": stage, "done": 0}
        state["worker"] = f"{socket.gethostname()}:{os.getpid()}"
        state["thread"] = threading.get_native_id()  # two slots may share a process
        state |= {"of": count, "weight": count / -(-count // step)}

        def report(done: int | None = None, **facts: int) -> None:
            nonlocal due
            state.update(facts if done is None else facts | {"done": done})
            if time.monotonic() >= due:
                self._check_running()
                if is_watched and state["done"]:
                    self._tell(f"progress/{stage}-{index}", state)
                due = time.monotonic() + self.period * (1 if is_watched else 10)

        self.check_versions()
        try:
            with _explaining_lack_of_room(self.folder):
                report()
                yield report
        except StoreError:
            raise  # the engine may try again
        except SketchboundError as error:
            self._tell_failure(error)
            raise
        if is_watched and state["done"]:
            self._tell(f"progress/{stage}-{index}", state | {"ended": True})
