"""Publishing: at every moment the folder holds the old result or the new one, whole.

A build writes into a hidden staging folder inside the destination. One atomic write of the
manifest, pointing at that folder, makes it the result. The files are then linked or copied to
their final names and the manifest is written again. No step needs a rename of a folder, which
object stores lack.
"""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from sketchbound.errors import InputError, SketchboundError
from sketchbound.files.folder import Folder
from sketchbound.files.locations import (
    check_writable,
    duplicate,
    for_each,
    for_writing,
    remove,
    size_of,
)
from sketchbound.files.locking import held_folder
from sketchbound.files.urls import is_local, redact
from sketchbound.store.manifest import NAME, STAGING, Manifest, read_ours
from sketchbound.store.protection import check_not_input, check_outside_results
from sketchbound.store.tables import INPUTS, OUR_NAMES
from sketchbound.store.workplace import Workplace, hidden_name, unmark

_SCRATCH_NOTE = "scratch.json"


def output_folder(url: str) -> Folder:
    """Refuses a name that is a file's, or lies within what a result holds."""
    if not url:
        raise InputError("the output folder's name is empty")
    root = Folder(for_writing(url))
    if size_of(root.url) is not None:
        raise InputError(f"{root}: is a file; -o names a folder")
    check_outside_results(root.url)
    return root


@dataclass(frozen=True)
class Destination:
    root: Folder
    staging_name: str
    overwrite: bool = True

    @classmethod
    def at(
        cls,
        url: str,
        overwrite: bool,
        inputs: Iterable[str | None] = (),
        queries: str | None = None,
    ) -> "Destination":
        """Refuses a place that holds anything but, with `overwrite`, a result of ours of which
        `inputs` and `queries` name no part."""
        root = output_folder(url)
        names = [name for name in root.names() if not name.startswith((STAGING, f".{NAME}"))]
        if names and read_ours(root) is None:
            raise InputError(
                f"{root}: is not empty and holds no sketchbound result that can be recognised, "
                "so it is left alone; name a new folder, or empty this one"
            )
        replaced = [(root / name).url for name in names if name in (NAME, *OUR_NAMES)]
        check_not_input(replaced, inputs, [root.url])
        check_not_input(replaced, [queries])
        destination = cls(root, hidden_name(), overwrite)
        with held_folder(root) if os.path.isdir(root.url) else contextlib.nullcontext():
            destination._check_free()
        return destination

    def _check_free(self) -> None:
        if not self.overwrite and read_ours(self.root):
            raise InputError(f"{self.root}: already holds a result; replace it with --overwrite")

    @property
    def staging(self) -> Folder:
        return self.root / self.staging_name

    def scratch_in(self, parent: str | None) -> Folder:
        return (
            (self.staging / "scratch")
            if parent is None
            else Folder(for_writing(parent)) / self.staging_name
        )

    @contextlib.contextmanager
    def claimed(self, place: Workplace) -> Iterator[None]:
        """Hold the folder for one build. No scratch is left, unless it `stays`."""
        scratch = place.scratch
        with held_folder(self.root):
            self._check_free()
            self._sweep(spared=self.staging_name)
            try:
                check_writable((self.staging / _SCRATCH_NOTE).url)
                check_writable((scratch / "trial").url)
                self.staging.put(_SCRATCH_NOTE, json.dumps(redact(scratch.url)).encode())
                yield
            finally:
                if not place.stays():
                    try:
                        remove(scratch.url)
                    finally:
                        self._sweep()

    def publish(self, manifest: Manifest) -> None:
        unmark(self.staging)
        self.root.put(NAME, replace(manifest, staged_in=self.staging_name).encode())
        for name in set(OUR_NAMES).intersection(self.root.names()):
            remove((self.root / name).url)
        names = [*manifest.files, *[INPUTS] * bool(manifest.listed_inputs)]
        for_each(
            lambda name: duplicate((self.staging / name).url, (self.root / name).url),
            names,
            is_local(self.root.url),
        )
        self.root.put(NAME, manifest.encode())

    def finish(self, manifest: Manifest) -> None:
        """For a job with no launcher to hold the folder: publish and clean up in one step, which
        a runner may repeat."""
        with held_folder(self.root):
            listed = json.loads(manifest.encode())["files"]
            is_there = (read_ours(self.root) or {}).get("files") == listed
            if read_ours(self.staging):
                if not is_there:
                    self._check_free()
                self.publish(manifest)
                remove((self.staging / NAME).url)
            elif not is_there:
                raise SketchboundError(
                    f"{self.root}: another build wrote here meanwhile; nothing was published"
                )
            self._sweep()

    def _sweep(self, spared: str | None = None) -> None:
        """Remove staging and scratch, of this build or a killed one, unless it is the result."""
        for name in self.root.names():
            if name.startswith(f".{NAME}"):
                remove((self.root / name).url)
            elif name.startswith(STAGING) and name != spared:
                with contextlib.suppress(OSError, ValueError, SketchboundError):
                    scratch = json.loads((self.root / name).get(_SCRATCH_NOTE))
                    if scratch.endswith(f"/{name}") and name != self.staging_name:
                        remove(scratch)
                if (read_ours(self.root) or {}).get("staged_in") != name:
                    remove((self.root / name).url)
