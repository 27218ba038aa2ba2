"""A folder of a job's files. They wait in a hidden folder inside it; the summary comes last."""

import contextlib
import json
import os
import posixpath
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sketchbound.errors import InputError
from sketchbound.files.folder import Folder
from sketchbound.files.locations import (
    check_writable,
    duplicate,
    exists,
    for_each,
    for_writing,
    identity,
    remove,
    size_of,
)
from sketchbound.files.locking import held_folder
from sketchbound.files.urls import is_local
from sketchbound.store.destination import output_folder
from sketchbound.store.manifest import STAGING
from sketchbound.store.protection import check_not_input, check_outside_results
from sketchbound.store.workplace import Workplace, hidden_name, unmark


@dataclass(frozen=True)
class Kind:
    format: str
    job: str
    holds: str
    summary: str = "summary.json"
    """Its `format` tells which job wrote the folder, and its `outputs` list the other files."""


FILTERED = Kind("sketchbound-filter", "filter", "filtered records")
COMPARISON = Kind("sketchbound-compare", "comparison", "a comparison")
ROWS = Kind("sketchbound-rows", "job", "rows", "_summary.json")  # Parquet readers skip that name


def is_relative(name: str) -> bool:
    """Whether it stays inside a folder."""
    return not {"", ".", ".."}.intersection(name.split("/")) and "\0" not in name


@dataclass(frozen=True)
class OutputFolder:
    kind: Kind
    root: Folder
    staging: Folder
    earlier: tuple[str, ...]
    """The files of an earlier such job, which this one replaces. The summary is first."""

    def check_free(self, names: Sequence[str]) -> None:
        """Refuses to replace a file that no such job wrote."""
        fresh = sorted(set(names).difference(self.earlier)) if self.earlier else []
        urls = [(self.root / name).url for name in fresh]
        for name, is_taken in zip(fresh, for_each(exists, urls, self.is_local), strict=True):
            if is_taken:
                raise InputError(
                    f"{self.root / name}: was not written by the earlier {self.kind.job}, so it is "
                    "left alone; move it, or name a new folder"
                )
        for url in urls:
            check_outside_results(url)

    @property
    def is_local(self) -> bool:
        return is_local(self.root.url)

    def replace_files(self, files: Mapping[str, str]) -> None:
        self.remove(self.earlier)
        for_each(self._move_in, list(files.items()), self.is_local)

    def remove(self, names: Sequence[str]) -> None:
        """The first before the others, and then the folders that this leaves empty."""
        urls = [(self.root / name).url for name in names]
        for some in (urls[:1], urls[1:]):
            for_each(remove, some, self.is_local)
        for name in names if self.is_local else ():
            with contextlib.suppress(OSError):
                while name := posixpath.dirname(name):
                    os.rmdir((self.root / name).url)

    def _move_in(self, file: tuple[str, str]) -> None:
        name, staged = file
        url = (self.root / name).url
        if not self.is_local:
            return duplicate(staged, url)
        os.makedirs(os.path.dirname(url), exist_ok=True)
        os.replace(staged, url)


def check_apart(first: str, second: str) -> None:
    one, other = (identity(for_writing(name)) + "/" for name in (first, second))
    if one.startswith(other) or other.startswith(one):
        raise InputError("-o and --rest must name two folders, neither inside the other")


@contextlib.contextmanager
def claimed(
    kind: Kind, name: str, overwrite: bool, inputs: Sequence[str], place: Workplace | None = None
) -> Iterator[OutputFolder]:
    """Refuses a place that holds anything but, with `overwrite`, an earlier such job's files of
    which `inputs` name none. Nothing hidden is left, unless the `place` stays."""
    root = output_folder(name)
    staging = root / (hidden := place.name if place else hidden_name())
    check_writable((root / hidden_name()).url)
    with held_folder(root, "job"):
        names = root.names()
        abandoned = [each for each in names if each.startswith((STAGING, f".{kind.summary}"))]
        earlier = _earlier(kind, root, overwrite) if len(names) > len(abandoned) else ()
        check_not_input([(root / each).url for each in earlier], inputs)
        for each in set(abandoned) - {hidden}:
            remove((root / each).url)
        try:
            yield OutputFolder(kind, root, staging, earlier)
        finally:
            if not (place and place.stays()):
                unmark(staging)
                remove(staging.url)


def _earlier(kind: Kind, root: Folder, overwrite: bool) -> tuple[str, ...]:
    names = None
    with contextlib.suppress(FileNotFoundError, IsADirectoryError, ValueError, KeyError, TypeError):
        summary = json.loads(root.get(kind.summary))
        if summary["format"] == kind.format:
            names = list(map(str, summary["outputs"]))
    if names is None or not all(map(is_relative, names)):
        raise InputError(
            f"{root}: is not empty and holds no earlier {kind.job}'s output, so it is left alone; "
            "name a new folder, or empty this one"
        )
    if not overwrite:
        raise InputError(f"{root}: already holds {kind.holds}; replace that with --overwrite")
    files = for_each(size_of, [(root / name).url for name in names], is_local(root.url))
    return kind.summary, *(
        name for name, size in zip(names, files, strict=True) if size is not None
    )


@dataclass(frozen=True)
class Finished:
    folder: OutputFolder
    files: Mapping[str, str]
    """By its name, where each is staged."""
    summary: Mapping[str, Any]


def publish(outputs: Sequence[Finished]) -> None:
    """All of them or none. A folder that has a summary has all the files which that lists."""
    begun = []
    try:
        for output in outputs:
            unmark(output.folder.staging)
            begun.append(output)
            output.folder.replace_files(output.files)
        for output in outputs:
            content = json.dumps(output.summary, indent=2) + "\n"
            output.folder.root.put(output.folder.kind.summary, content.encode(), durable=False)
    except BaseException:
        for output in begun:
            output.folder.remove(
                [output.folder.kind.summary, *output.folder.earlier, *output.files]
            )
        raise
