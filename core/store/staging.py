"""The hidden folder in which one output of one job waits, and what earlier jobs left beside it."""

import contextlib
import json
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field

from sketchbound.errors import SketchboundError, warn
from sketchbound.files.folder import Folder
from sketchbound.files.locations import remove, size_of
from sketchbound.files.locks import LOCK, held_folder
from sketchbound.files.receipts import is_as_receipted
from sketchbound.files.urls import redact, unescaped
from sketchbound.store.manifest import STAGING, read_ours
from sketchbound.store.publication import Move, NotWhole, finish
from sketchbound.store.workplace import Workplace

_MARK, _SCRATCH_NOTE = "mark", "scratch.json"


def mark_of(staging: Folder) -> str:
    """Return a random word that stays the same for as long as the files in `staging` are kept."""
    with contextlib.suppress(FileNotFoundError):
        return staging.get(_MARK).decode()
    staging.put(_MARK, (mark := uuid.uuid4().hex[:8]).encode())
    return mark


def note_scratch(staging: Folder, scratch: Folder) -> None:
    """Tell whoever sweeps `staging` after a kill to remove the job's scratch too."""
    staging.put(_SCRATCH_NOTE, json.dumps(redact(scratch.url)).encode(), durable=False)


@dataclass
class Staging:
    """The staging folders of one output: those in `root` whose names start with `prefix`."""

    root: Folder
    prefix: str
    workplace: Workplace
    only_file: str | None = None
    """The output's name in `root`, if the output is one file and not the whole folder."""
    resumed: list[Move] = field(default_factory=list)
    """The moves that earlier jobs had begun."""

    @property
    def folder(self) -> Folder:
        """The staging folder of this job."""
        return self.root / (self.prefix + self.workplace.name.removeprefix(STAGING))

    def _others(self) -> list[Folder]:
        """Return the staging folders that other jobs made for the same output."""
        with contextlib.suppress(PermissionError):  # one may be allowed to write and not to list
            found = (self.root / name for name in self.root.names() if name.startswith(self.prefix))
            return [each for each in found if each != self.folder and size_of(each.url) is None]
        return []

    @contextlib.contextmanager
    def held(self, refusal: str) -> Iterator[None]:
        """Hold this job's staging folder, and finish any move that a killed job began.

        If another job is at work on the output, raise `FolderInUse(refusal)`. The folder is removed
        afterwards, unless a second run could go on from it.
        """
        is_ours = False
        try:
            with held_folder(self.folder, refusal):
                is_ours = True
                for other in self._others():
                    with held_folder(other, refusal):
                        self._finish_move(other)
                if self._finish_move(self.folder) or not self._is_whole():
                    for name in set(self.folder.names()) - {LOCK}:
                        remove((self.folder / name).url)
                yield
        finally:  # NFS cannot remove a folder while its lock is open
            if is_ours and not self.workplace.stays():
                self._remove(self.folder)

    def _finish_move(self, staging: Folder) -> bool:
        """Finish any move noted in `staging` if its files are whole. Return whether one is
        noted."""
        move = Move.noted_in(self.root, staging)
        if move is None or (self.only_file and {*move.files, *move.old} != {self.only_file}):
            return False
        self.resumed.append(move)
        try:
            move.check_whole(may_have_moved=True)
        except NotWhole:
            warn(f"{self.root}: an earlier job stopped here, and its files are no longer whole")
            move.forget()
        else:
            finish([move])
        return True

    def _is_whole(self) -> bool:
        """Return whether the files that an earlier run staged here can be used, and warn if not."""
        if not self.workplace.resumable or is_as_receipted(self.folder):
            return True
        warn(f"files in {self.folder} are missing or cut short, so they are written again")
        return False

    def sweep(self) -> None:
        """Remove what killed jobs left, and their scratch."""
        for other in self._others():
            with contextlib.suppress(OSError, ValueError, TypeError, SketchboundError):
                scratch = unescaped(json.loads(other.get(_SCRATCH_NOTE)))
                if scratch.endswith(f"/{STAGING}{other.url.rpartition(self.prefix)[2]}"):
                    remove(scratch)
            self._remove(other)

    def _remove(self, staging: Folder) -> None:
        """Remove a staging folder, unless its move is unfinished or the manifest points to it."""
        manifest = None if self.only_file else read_ours(self.root)
        is_result = manifest and staging == self.root / str(manifest.get("staged_in"))
        if not (is_result or Move.noted_in(self.root, staging)):
            remove(staging.url)
