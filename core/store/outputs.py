"""The one way to claim, stage, resume and publish a job's outputs.

    with Outputs(inputs, overwrite=overwrite) as outputs:
        summary = outputs.file("sample.json")
        clean = outputs.folder("clean", FILTERED, summary=summary)  # it holds only data
        mates = outputs.file("removed_1.fq.gz", by_workers=True)
        clean.expect(["a.fq"])  # refuses now what publishing would refuse later

        with clean.create("a.fq") as stream:  # this process writes a file,
            stream.write(records)
        url, size = work(mates.staging)  # or a worker does, given that picklable Folder
        mates.add(url, size)

        summary.write_summary(clean.write_summary({"format": FILTERED.format}))
        outputs.publish()

Claiming refuses an output that may not be written, holds it against other jobs, and finishes what a
killed job began there. `publish` moves in all the outputs or none, by the protocol that the module
`publication` describes. Leaving the block without publishing changes nothing. To go on from a
stopped run, pass `resume_key.resumable(...)` as `resume`, and give the `Outputs` to `launcher_for`.
"""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from types import TracebackType
from typing import Self, TypeVar

from sketchbound.errors import InputError, ReaderGone
from sketchbound.files.folder import Folder
from sketchbound.files.locations import (
    check_writable,
    for_writing,
    identity,
    is_pipe_or_device,
    remove,
    size_of,
)
from sketchbound.files.locks import held_on_this_node, made_folder
from sketchbound.files.signals import signals_held
from sketchbound.files.urls import is_local, redact
from sketchbound.store.claims import Claim, FileClaim, FolderClaim, Kind
from sketchbound.store.manifest import HIDDEN, STAGING
from sketchbound.store.protection import check_not_input, check_outside_results
from sketchbound.store.publication import publish
from sketchbound.store.result_claim import ResultClaim
from sketchbound.store.staging import Staging, note_scratch
from sketchbound.store.workplace import Workplace, check_scratch, hidden_name, short_digest

Claimed = TypeVar("Claimed", bound=Claim)
Resume = contextlib.AbstractContextManager[Workplace | None]
"""A context that gives the workplace of a job that can be resumed, or None."""


def check_file(name: str, inputs: Iterable[str | None] = ()) -> None:
    """Refuse a name for one file that would destroy something, or cannot be written."""
    if not name:
        raise InputError("the output file's name is empty")
    url = for_writing(name)
    if is_pipe_or_device(url):
        return check_not_input([url] if os.path.isfile(url) else [], inputs)
    if name.endswith("/") or (is_local(url) and os.path.isdir(url)):
        raise InputError(f"{redact(name)}: is a folder; name a file")
    check_outside_results(url)
    check_writable(url)
    check_not_input([url], inputs)


class Outputs:
    """All that one job writes. `inputs` name what the job reads, which is never replaced."""

    def __init__(
        self,
        inputs: Iterable[str | None] = (),
        *,
        overwrite: bool = False,
        resume: Resume | None = None,
    ) -> None:
        self._inputs, self._overwrite, self._resume = list(inputs), overwrite, resume
        self._stack = contextlib.ExitStack()
        self._claims: list[Claim] = []
        self._stagings: list[Staging] = []
        self._taken: dict[str, str] = {}

    def __enter__(self) -> Self:
        self._resumed = self._stack.enter_context(self._resume) if self._resume else None
        self._workplace = self._resumed or Workplace.within(Folder(tempfile.gettempdir()))
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        at: TracebackType | None,
    ) -> None:
        self._stack.__exit__(kind, error, at)

    @property
    def stagings(self) -> list[Folder]:
        """The folders in which workers may write."""
        return [staging.folder for staging in self._stagings]

    def file(self, name: str, *, by_workers: bool = False) -> FileClaim:
        """Claim one file.

        A file for a remote store is staged on this machine, unless it is written `by_workers`.
        """
        check_file(name, self._inputs)
        above, _, base = (url := for_writing(name)).rpartition("/")
        root = Folder(above)
        if is_pipe_or_device(url):
            return FileClaim(root, root, base, is_direct=True)
        self._take(url, name)
        if not (by_workers or is_local(url)):
            here = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="sketchbound-"))
            return self._claimed(FileClaim(root, Folder(here), base))
        self._stack.enter_context(made_folder(root))
        prefix = f"{HIDDEN}.{short_digest(os.fsencode(base))}-"
        staging = Staging(root, prefix, self._workplace, only_file=base)
        self._hold(staging, f"{redact(url)}: another job is writing this; wait for it")
        return self._claimed(FileClaim(root, staging.folder, base), staging)

    def folder(self, name: str, kind: Kind, *, summary: FileClaim | bool = True) -> FolderClaim:
        """Claim a folder for files of one `kind`.

        `summary` says where the summary goes: with True inside the folder, with a claim to that
        file, and with False nowhere. In the last two cases the folder holds only data.
        """
        staging = self._hold_folder(name, "job")
        claim = FolderClaim(
            staging.root, staging.folder, kind, self._overwrite, self._inputs, summary is True
        )
        elsewhere = summary if isinstance(summary, FileClaim) else None
        claim.inspect(elsewhere, staging.resumed)
        if elsewhere:
            elsewhere.folders.append(claim)
        return self._claimed(claim, staging)

    def result(self, name: str, queries: str | None = None) -> ResultClaim:
        """Claim a result's folder.

        The folder may lie inside a folder of the corpus, whose reader passes over it. The reader of
        `queries` does not, so those may not include any file that is replaced.
        """
        staging = self._hold_folder(name, "build")
        claim = ResultClaim(staging.root, staging.folder)
        claim.inspect(self._overwrite, staging.resumed)
        replaced = [(claim.root / each).url for each in claim.earlier()]
        check_not_input(replaced, self._inputs, [claim.root.url])
        check_not_input(replaced, [queries])
        return self._claimed(claim, staging)

    def workplace(self, parent: str | None) -> Workplace:
        """Return the job's workplace: the one that it resumes, or else a new one.

        A new scratch folder lies in `parent`, or with None in the first output's staging folder. It
        is removed when the job ends, unless a second run could use it.
        """
        workplace = self._resumed
        if workplace is None:
            inside = Folder(for_writing(parent)) / self._workplace.name if parent else None
            workplace = replace(self._workplace, scratch=inside or self.stagings[0] / "scratch")
            if parent:
                check_scratch(parent)
            self._stack.callback(remove, workplace.scratch.url)
        for staging in self.stagings:
            note_scratch(staging, workplace.scratch)
        return workplace

    def publish(self) -> None:
        """Move in every output, and end the job's claims. A signal waits until that is done."""
        files_last = sorted(self._claims, key=lambda claim: isinstance(claim, FileClaim))
        moves = [claim.move() for claim in files_last]  # as a file may be the folders' summary
        with signals_held():
            publish(moves)
            for staging in self._stagings:
                staging.sweep()  # the result that was replaced may have been a staged one
            self._stack.close()

    @contextlib.contextmanager
    def published(self) -> Iterator[None]:
        """Publish after a block that writes to standard output, unless the block fails.

        If the output's reader has merely gone, as head does, the outputs are still published,
        provided that each has its files. So any file that is staged must be whole by then.
        """
        try:
            yield
        except ReaderGone:
            if all(claim.files for claim in self._claims):
                self.publish()
            raise
        self.publish()

    def _take(self, url: str, name: str) -> None:
        """Record an output's location, and refuse one that is, holds or lies in another output."""
        own = identity(url) + "/"
        for other, other_name in self._taken.items():
            if own.startswith(other) or other.startswith(own):
                raise InputError(
                    f"{redact(other_name)} and {redact(name)} must be two folders or files, "
                    "neither inside the other"
                )
        self._taken[own] = name

    def _hold_folder(self, name: str, job: str) -> Staging:
        """Check, make and lock an output folder, and return its `Staging`. `job` is for
        messages."""
        if not name:
            raise InputError("the output folder's name is empty")
        root = Folder(for_writing(name))
        if size_of(root.url) is not None or is_pipe_or_device(root.url):
            raise InputError(f"{root}: is a file; -o names a folder")
        check_outside_results(root.url)
        self._take(root.url, name)
        check_writable((root / hidden_name()).url, str(root))
        refusal = f"{root}: another {job} is writing here; wait for it"
        self._stack.enter_context(made_folder(root))
        self._stack.enter_context(held_on_this_node(root, refusal))
        self._hold(staging := Staging(root, STAGING, self._workplace), refusal)
        return staging

    def _hold(self, staging: Staging, refusal: str) -> None:
        self._stack.enter_context(staging.held(refusal))
        self._stagings.append(staging)

    def _claimed(self, claim: Claimed, staging: Staging | None = None) -> Claimed:
        """Record and return a claim, and sweep away what killed jobs left beside it.

        The sweep comes only now, since a job that is refused must change nothing.
        """
        if staging:
            staging.sweep()
        self._claims.append(claim)
        return claim
