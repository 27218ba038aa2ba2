"""The one protocol by which staged files take their names, on any store.

1. Every staged file's size is checked. Until then nothing old has been touched.
2. Each output's `Move` is written into its staging folder. From here on the work only goes forward:
   a signal waits, and after a kill or a failure the next job to claim the output finishes the move.
3. The old summaries are withdrawn, the files take their names, and the new summaries come last. So
   a summary is there only while all that it lists is.
4. The old files that no new one replaced are deleted, and then the note of the move.

No step renames a folder, which object stores cannot do, and every step may be done twice.
"""

import contextlib
import errno
import json
import os
import posixpath
import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from sketchbound.errors import SketchboundError
from sketchbound.files.folder import Folder
from sketchbound.files.locations import exists, for_each, remove, size_of
from sketchbound.files.retries import reason_for
from sketchbound.files.store_copies import copy_file
from sketchbound.files.stores import Store
from sketchbound.files.urls import is_local

_NOTE = "move.json"


class NotWhole(SketchboundError):
    """A file does not have the size that was written."""


def is_relative(name: str) -> bool:
    """Return whether a name stays inside its folder."""
    return not {"", ".", ".."}.intersection(name.split("/")) and "\0" not in name


@dataclass(frozen=True)
class Move:
    """What publishing does to one output. All names are relative, so the folder may be moved."""

    root: Folder
    staging: Folder
    files: dict[str, tuple[str, int]]
    """The new files. For each name in `root`, the name in `staging` and the size in bytes."""
    old: tuple[str, ...] = ()
    """The names in `root` that an earlier job wrote, which are replaced or deleted."""
    summary: str | None = None
    """The name of the file, among `files`, that lists the others."""
    stand_in: str | None = None
    """The name in `staging` of a manifest that sends readers to `staging`. Only a result has one.
    It replaces the old manifest during the move, so that the result opens at every moment."""

    @classmethod
    def noted_in(cls, root: Folder, staging: Folder) -> "Move | None":
        """Return the move that a job noted in `staging` and did not finish, or None."""
        try:
            noted = json.loads(staging.get(_NOTE))
            files = {name: (at, int(size)) for name, (at, size) in noted["files"].items()}
            move = cls(
                root, staging, files, tuple(noted["old"]), noted["summary"], noted["stand_in"]
            )
            names = [*files, *move.old, *(at for at, _ in files.values()), move.stand_in or "-"]
            is_sound = all(map(is_relative, names)) and move.summary in (None, *files)
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return None
        return move if is_sound else None

    def note(self) -> None:
        """Write the move into its staging folder, so that a later job can finish it."""
        noted = {
            name: each for name, each in asdict(self).items() if name not in ("root", "staging")
        }
        self.staging.put(_NOTE, json.dumps(noted).encode(), durable=False)

    def forget(self) -> None:
        """Remove the note of the move."""
        remove((self.staging / _NOTE).url)

    def check_whole(self, may_have_moved: bool = False) -> None:
        """Raise `NotWhole` unless each staged file has the size that was written.

        With `may_have_moved`, a file that is no longer staged is looked for under its final name.
        """

        def check(name: str) -> None:
            staged, size = self.files[name]
            found = size_of((self.staging / staged).url)
            if found is None and may_have_moved:
                found = size_of((self.root / name).url)
            if found != size:
                raise NotWhole(
                    f"{self.root / name}: {size:,} bytes were written for it, but "
                    f"{found or 0:,} are in {self.staging}; nothing was published, so run again"
                )

        for_each(check, list(self.files), is_local(self.staging.url))

    def withdraw_summary(self) -> None:
        """Remove the old summary. For a result, put in the stand-in and remove the old files."""
        if self.summary and self.stand_in:
            self.root.put(self.summary, self.staging.get(self.stand_in))
            for name in set(self.old) - {self.summary}:  # nobody reads them any more
                remove((self.root / name).url)
        elif self.summary and self._is_staged(self.summary):
            remove((self.root / self.summary).url)

    def move_in_files(self) -> None:
        """Give every file but the summary its final name."""
        names = [name for name in self.files if name != self.summary]
        for_each(self._move_in, names, is_local(self.root.url))

    def move_in_summary(self) -> None:
        if self.summary and self.stand_in:
            self.root.put(self.summary, self.staging.get(self.files[self.summary][0]))
        elif self.summary:
            self._move_in(self.summary)

    def delete_old(self) -> None:
        """Delete the old files that no new one replaced, and the folders that this empties."""
        names = sorted(set(self.old).difference(self.files))
        if self.stand_in:  # all that is left is any manifest that a killed job was writing
            names = [name for name in self.root.names() if name.startswith(f".{self.summary}.")]
        for_each(self._delete, names, is_local(self.root.url))

    def _delete(self, name: str) -> None:
        if size_of((self.root / name).url) is not None:
            remove((self.root / name).url)
        with contextlib.suppress(OSError):
            while is_local(self.root.url) and (name := posixpath.dirname(name)):
                os.rmdir((self.root / name).url)

    def _is_staged(self, name: str) -> bool:
        return exists((self.staging / self.files[name][0]).url)

    def _move_in(self, name: str) -> None:
        """Upload, copy, link or rename one staged file to its final name, and check its size.

        A local result's files are linked, since readers of the stand-in still need them in
        `staging`.
        """
        source, size = (self.staging / self.files[name][0]).url, self.files[name][1]
        target = (self.root / name).url
        if is_local(source) and not is_local(target):
            store = Store(target)
            store.upload(source, store.path)
        elif not is_local(target):
            copy_file(source, target, size)
        elif self.stand_in:
            _link(source, target)
        elif self._is_staged(name):
            _rename(source, target)
        with contextlib.suppress(PermissionError):  # one may be allowed to write and not to read
            if (found := size_of(target)) != size:
                raise NotWhole(f"{self.root / name} has {found or 0:,} of its {size:,} bytes")


def _link(source: str, target: str) -> None:
    os.makedirs(os.path.dirname(target), exist_ok=True)
    remove(target)
    try:
        os.link(source, target)
    except OSError:  # not every file system has hard links
        shutil.copyfile(source, target)


def _rename(source: str, target: str) -> None:
    os.makedirs(os.path.dirname(target), exist_ok=True)
    try:
        os.replace(source, target)
    except OSError as error:
        if error.errno not in (errno.EXDEV, errno.EBUSY):  # the target is, or is in, another mount
            raise
        shutil.copyfile(source, target)


def publish(moves: Sequence[Move]) -> None:
    """Make all of `moves`, or none."""
    for move in moves:
        move.check_whole()
    if len(moves) == 1 and len(moves[0].files) == 1 and not (moves[0].old or moves[0].summary):
        return moves[0].move_in_files()  # one step needs no note
    try:
        for move in moves:
            move.note()
    except BaseException:
        for move in moves:
            move.forget()
        raise
    finish(moves)


def finish(moves: Sequence[Move]) -> None:
    """Carry out moves that are noted, wherever they stopped."""
    for step in (Move.withdraw_summary, Move.move_in_files, Move.move_in_summary, Move.delete_old):
        for move in moves:
            try:
                step(move)
            except Exception as error:
                reason = error if isinstance(error, SketchboundError) else reason_for(error)
                raise SketchboundError(
                    f"{move.root}: the new files could not all be moved in ({reason}). The rest "
                    f"wait in {move.staging}; mend the cause, and the same command will finish"
                ) from error
    for move in moves:
        move.forget()
