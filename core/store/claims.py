"""The outputs that a job has claimed: a file, or a folder of files. See also `result_claim`.

A claim knows what it may replace, takes the files that were staged for it, and gives the `Move`
that publishes them.
"""

import contextlib
import json
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

from sketchbound.display.text import json_file, some_of
from sketchbound.errors import InputError, warn
from sketchbound.files.folder import Folder
from sketchbound.files.locations import (
    creating,
    exists,
    files_below,
    for_each,
    identity,
    open_to_write,
    size_of,
)
from sketchbound.files.urls import escaped, is_local, redact, unescaped
from sketchbound.store.manifest import HIDDEN
from sketchbound.store.protection import check_not_input, check_outside_results
from sketchbound.store.publication import Move, is_relative

_FOLDERS = "folders"
"""The key under which a summary that is a file of its own lists, for each output folder, the files
that the job wrote there."""


@dataclass(frozen=True)
class Kind:
    """A kind of output folder: how its summary is recognised, and what messages call it."""

    format: str
    """The value of `format` in the summary."""
    job: str
    """The noun for the job in messages, such as "depletion"."""
    holds: str
    """The words for the folder's content in messages, such as "depleted reads"."""
    summary: str = "summary.json"
    """The summary's file name. The summary's `format` tells which kind of job wrote the folder, and
    its `outputs` list the other files."""
    advice: str = ""
    """Advice on how to keep an earlier job's files. If there is any, messages also name the files
    that --overwrite deletes."""


FILTERED = Kind(
    "sketchbound-filter",
    "filter",
    "filtered records",
    advice="to put several samples in one folder, name each output file with --out1",
)
DEPLETED = Kind(
    "sketchbound-deplete",
    "depletion",
    "depleted reads",
    advice="to put several samples in one folder, name each output file with -o",
)
CLEANED = Kind("sketchbound-decontaminate", "decontamination", "documents")
LEAKS = Kind("sketchbound-decontaminate", "decontamination", "a report")
COMPARISON = Kind("sketchbound-compare", "comparison", "a comparison")
ROWS = Kind("sketchbound-rows", "job", "rows", "_summary.json")  # Parquet readers skip that name


@dataclass
class Claim:
    """What all claims share: a folder in which to stage files, and a list of the ready files."""

    root: Folder
    """The output folder, or the folder that holds the output file."""
    staging: Folder
    """The folder in which the files wait. Workers may write in it under any new names."""
    files: dict[str, tuple[str, int]] = field(default_factory=dict, init=False)
    """The files that are ready: for each final name, the name in `staging` and the size."""

    @property
    def is_local(self) -> bool:
        return is_local(self.root.url)

    def _add(self, name: str, url: str, size: int) -> None:
        staged = url.removeprefix(f"{self.staging.url}/")
        if staged == url:
            raise ValueError(f"{redact(url)} is not in {self.staging}")
        self.files[name] = staged, size

    @contextlib.contextmanager
    def _create(self, name: str) -> Iterator[BinaryIO]:
        with creating(url := (self.staging / f"file-{uuid.uuid4().hex[:12]}").url) as stream:
            yield stream
            self._add(name, url, stream.tell())

    def move(self) -> Move:
        """Return the `Move` that publishes the files."""
        raise NotImplementedError

    def _move(self, summary: str | None, old: tuple[str, ...] = ()) -> Move:
        if summary is not None and summary not in self.files:
            raise ValueError(f"{self.root / summary} was not written")
        return Move(self.root, self.staging, self.files, old, summary)


def _as_text(content: Any) -> Any:
    """Return JSON content with each string `escaped`, as other programs refuse lone surrogates."""
    if isinstance(content, Mapping):
        return {_as_text(key): _as_text(value) for key, value in content.items()}
    if isinstance(content, list):
        return list(map(_as_text, content))
    return escaped(content) if isinstance(content, str) else content


@dataclass
class FileClaim(Claim):
    """The claim on one named file. It replaces a file of that name, and leaves all others alone."""

    name: str
    is_direct: bool = False
    """Whether the output is a pipe or a device. That is not staged but written directly, by this
    process and only through `create`."""
    folders: list["FolderClaim"] = field(default_factory=list)
    """The output folders of which this file is the summary."""

    @property
    def url(self) -> str:
        return (self.root / self.name).url

    def create(self) -> contextlib.AbstractContextManager[BinaryIO]:
        """Give a stream that writes the file's content."""
        return open_to_write(self.url, "a") if self.is_direct else self._create(self.name)

    def add(self, url: str, size: int) -> None:
        """Take as the content a file in `staging`, to which a worker wrote `size` bytes."""
        self._add(self.name, url, size)

    def write_summary(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        """Write `summary` as this file, with a list of the files of its `folders`, and return it.

        Call this only once those folders have all their files.
        """
        listed = {str(folder.root): list(folder.files) for folder in self.folders}
        content: dict[str, Any] = _as_text({**summary, _FOLDERS: listed} if listed else summary)
        with self.create() as stream:
            stream.write(json_file(content))
        return content

    def move(self) -> Move:
        move = self._move(self.name)
        return move if self.folders else replace(move, summary=None)


@dataclass
class FolderClaim(Claim):
    """The claim on a folder of one job's files.

    It replaces the files of an earlier job of the same kind, and no others.
    """

    kind: Kind
    overwrite: bool
    inputs: Sequence[str | None]
    has_summary: bool
    """Whether the summary is inside the folder. If not, the folder holds only data."""
    earlier: tuple[str, ...] | None = ()
    """The earlier job's files. None if the folder holds files that no summary lists."""
    _expected: set[str] = field(default_factory=set, init=False)

    def inspect(self, summary: FileClaim | None, resumed: Sequence[Move]) -> None:
        """Find the earlier job's files, and refuse a folder that this job may not write to.

        `summary` is the job's summary if that is kept outside the folder. `resumed` are the moves
        that killed jobs had begun here.
        """
        root, kind = self.root, self.kind
        if all(name.startswith((HIDDEN, f".{kind.summary}")) for name in root.names()):
            return
        listed = self._listed_inside() or self._listed_elsewhere(summary)
        listed += [name for move in resumed for name in (*move.files, *move.old)]
        if not listed and self.has_summary:
            raise InputError(
                f"{root}: is not empty and holds no earlier {kind.job}'s output, so it is left "
                "alone; name a new folder, or empty this one"
            )
        names = list(dict.fromkeys(listed))
        sizes = for_each(size_of, [(root / name).url for name in names], self.is_local)
        found = tuple(name for name, size in zip(names, sizes, strict=True) if size is not None)
        self.earlier = found if listed else None
        if not (self.overwrite or replaced_nothing(resumed)):
            raise self._taken()
        check_not_input([(root / name).url for name in found], self.inputs)

    def _taken(self) -> InputError:
        """Return the error for a folder that may be written to only with --overwrite."""
        kind, advice = self.kind, f"; {self.kind.advice}" if self.kind.advice else ""
        if self.earlier is None:
            return InputError(
                f"{self.root}: is not empty; name a new folder, or replace an earlier {kind.job}'s "
                f"files of the same names with --overwrite{advice}"
            )
        data = self._data(self.earlier)
        deleting = f", which deletes {some_of(data)}" if advice and data else ""
        return InputError(
            f"{self.root}: already holds {kind.holds}; replace that with --overwrite"
            f"{deleting}{advice}"
        )

    def _data(self, names: Iterable[str]) -> list[str]:
        """Return `names` without the summary and MultiQC's table."""
        return [name for name in names if name != self.kind.summary and "_mqc.json" not in name]

    def _listed_inside(self) -> list[str]:
        """Return the names of the summary inside the folder and of the files that it lists."""
        content = self._read(self.root, self.kind.summary)
        names = None if _FOLDERS in content else _names_in(content.get("outputs"))
        return [] if names is None else [self.kind.summary, *names]

    def _listed_elsewhere(self, summary: FileClaim | None) -> list[str]:
        """Return the folder's files, as an earlier summary outside the folder lists them."""
        if summary is None or summary.is_direct:
            return []
        folders = self._read(summary.root, summary.name).get(_FOLDERS)
        own = identity(self.root.url)
        for folder, names in folders.items() if isinstance(folders, dict) else ():
            if folder == str(self.root) or (is_local(folder) and identity(folder) == own):
                return _names_in(names) or []
        return []

    def _read(self, folder: Folder, name: str) -> dict[str, Any]:
        """Return a summary's content, or nothing if it is absent or not of this kind of job."""
        with contextlib.suppress(FileNotFoundError, IsADirectoryError, ValueError):
            content = json.loads(folder.get(name))
            if isinstance(content, dict) and content.get("format") == self.kind.format:
                return content
        return {}

    def expect(self, names: Iterable[str]) -> None:
        """Refuse names that would replace a file which no earlier job of this kind wrote.

        Publishing makes this check too. Call it sooner to be refused before the work is done.
        """
        names = set(names)
        if self._expected and names <= self._expected:
            return
        if self.earlier is None:
            self.earlier = self._unlisted(names)
        fresh = sorted(names.difference(self.earlier, self._expected))
        above = {name[:at] for name in fresh for at in range(len(name)) if name[at] == "/"}
        if in_the_way := sorted(above.intersection(self.earlier)):
            raise InputError(f"{self.root / in_the_way[0]}: is a file, where a folder is needed")
        urls = [(self.root / name).url for name in fresh] if self.earlier else []
        for url, is_taken in zip(urls, for_each(exists, urls, self.is_local), strict=True):
            if is_taken:
                raise InputError(
                    f"{redact(url)}: was not written by the earlier {self.kind.job}, so it is "
                    "left alone; move it, or name a new folder"
                )
        for url in urls:
            check_outside_results(url)
        self._expected |= names

    def _unlisted(self, names: set[str]) -> tuple[str, ...]:
        """Return the files of a folder that no summary describes, if all are among `names`.

        With no list to go by, a folder is replaced only if this job writes every file that is in
        it.
        """
        found = [name for name in files_below(self.root.url) if "/." not in f"/{name}"]
        if others := [name for name in found if name not in names]:
            raise InputError(
                f"{self.root}: holds {some_of(others)}, which no summary lists and this "
                f"{self.kind.job} does not write, so it is left alone; name a new folder"
                + (f", or {self.kind.advice}" if self.kind.advice else "")
            )
        check_not_input([(self.root / name).url for name in found], self.inputs)
        return tuple(found)

    def add(self, name: str, url: str, size: int) -> None:
        """Take as `name` a file in `staging`, to which a worker wrote `size` bytes."""
        self._add(name, url, size)

    def create(self, name: str) -> contextlib.AbstractContextManager[BinaryIO]:
        """Give a stream that writes the content of the file `name`."""
        return self._create(name)

    def write_summary(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        """Return `summary` with the names of the files as its `outputs`, once all are added.

        It is also written into the folder, unless that holds only data.
        """
        content: dict[str, Any] = _as_text({**summary, "outputs": list(self.files)})
        if self.has_summary:
            with self.create(self.kind.summary) as stream:
                stream.write(json_file(content))
        return content

    def move(self) -> Move:
        self.expect(self.files)
        going = self._data(name for name in self.earlier or () if name not in self.files)
        if going and self.kind.advice:
            warn(f"--overwrite deletes {some_of(going)} from {self.root}; {self.kind.advice}")
        return self._move(self.kind.summary if self.has_summary else None, self.earlier or ())


def _names_in(listed: object) -> list[str] | None:
    """Return the file names in a summary's list, or None unless all stay inside their folder."""
    if isinstance(listed, list) and all(isinstance(n, str) and is_relative(n) for n in listed):
        return list(map(unescaped, listed))
    return None


def replaced_nothing(resumed: Sequence[Move]) -> bool:
    """Return whether a job was killed here that replaced nothing, and so needed no --overwrite."""
    return bool(resumed) and not any(move.old for move in resumed)
