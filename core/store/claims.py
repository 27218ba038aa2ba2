"""An output that a job has claimed: a file, or a folder of files. See also `result_claim`.

Each knows what it may replace, takes the files that were staged for it, and gives its `Move`.
"""

import contextlib
import json
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

from sketchbound.display.text import some_of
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
"""In a summary that is a file of its own: by each folder's name, the files that the job wrote."""


@dataclass(frozen=True)
class Kind:
    """What sort of job writes a folder."""

    format: str
    job: str
    holds: str
    summary: str = "summary.json"
    """Its `format` tells which job wrote the folder, and its `outputs` list the other files."""
    advice: str = ""
    """How to keep the earlier files. With this, messages name those that --overwrite deletes."""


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
    """What all claims share: a place to stage files, and the list of those that are ready."""

    root: Folder
    """The output, or for a file the folder that it is in."""
    staging: Folder
    """Where its files wait. Workers are given this, and write under any new names in it."""
    files: dict[str, tuple[str, int]] = field(default_factory=dict, init=False)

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
        raise NotImplementedError

    def _move(self, summary: str | None, old: tuple[str, ...] = ()) -> Move:
        if summary is not None and summary not in self.files:
            raise ValueError(f"{self.root / summary} was not written")
        return Move(self.root, self.staging, self.files, old, summary)


def _as_text(content: Any) -> Any:
    """JSON's content with every name `escaped`, as other programs refuse half a surrogate pair."""
    if isinstance(content, Mapping):
        return {_as_text(key): _as_text(value) for key, value in content.items()}
    if isinstance(content, list):
        return list(map(_as_text, content))
    return escaped(content) if isinstance(content, str) else content


def _encoded(summary: Mapping[str, Any]) -> bytes:
    return (json.dumps(summary, indent=2) + "\n").encode()


@dataclass
class FileClaim(Claim):
    """One named file. It replaces what has that name, and leaves all beside it alone."""

    name: str
    is_direct: bool = False
    """A pipe or a device is written as it is, by this process and with `create` alone."""
    folders: list["FolderClaim"] = field(default_factory=list)
    """Those whose summary it is."""

    @property
    def url(self) -> str:
        return (self.root / self.name).url

    def create(self) -> contextlib.AbstractContextManager[BinaryIO]:
        """A stream for its content."""
        return open_to_write(self.url, "a") if self.is_direct else self._create(self.name)

    def add(self, url: str, size: int) -> None:
        """Take as its content a file in `staging`, to which a worker wrote `size` bytes."""
        self._add(self.name, url, size)

    def write_summary(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        """Once its `folders` have their files: write and return `summary` with a list of those."""
        listed = {str(folder.root): list(folder.files) for folder in self.folders}
        content: dict[str, Any] = _as_text({**summary, _FOLDERS: listed} if listed else summary)
        with self.create() as stream:
            stream.write(_encoded(content))
        return content

    def move(self) -> Move:
        move = self._move(self.name)
        return move if self.folders else replace(move, summary=None)


@dataclass
class FolderClaim(Claim):
    """A folder of one job's files. It replaces an earlier such job's, and no others."""

    kind: Kind
    overwrite: bool
    inputs: Sequence[str | None]
    has_summary: bool
    """If not, it holds only data."""
    earlier: tuple[str, ...] | None = ()
    """The earlier job's files. None if the folder holds files that no summary lists."""
    _expected: set[str] = field(default_factory=set, init=False)

    def inspect(self, summary: FileClaim | None, resumed: Sequence[Move]) -> None:
        """Find the earlier job's files, and refuse a folder that this job may not have."""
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
        return [name for name in names if name != self.kind.summary and "_mqc.json" not in name]

    def _listed_inside(self) -> list[str]:
        """The summary inside the folder, and the files that it lists."""
        content = self._read(self.root, self.kind.summary)
        names = None if _FOLDERS in content else _names_in(content.get("outputs"))
        return [] if names is None else [self.kind.summary, *names]

    def _listed_elsewhere(self, summary: FileClaim | None) -> list[str]:
        if summary is None or summary.is_direct:
            return []
        folders = self._read(summary.root, summary.name).get(_FOLDERS)
        own = identity(self.root.url)
        for folder, names in folders.items() if isinstance(folders, dict) else ():
            if folder == str(self.root) or (is_local(folder) and identity(folder) == own):
                return _names_in(names) or []
        return []

    def _read(self, folder: Folder, name: str) -> dict[str, Any]:
        with contextlib.suppress(FileNotFoundError, IsADirectoryError, ValueError):
            content = json.loads(folder.get(name))
            if isinstance(content, dict) and content.get("format") == self.kind.format:
                return content
        return {}

    def expect(self, names: Iterable[str]) -> None:
        """Refuse names that would replace a file which no such job wrote. Publishing does this
        too; call it to hear of that before the work."""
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
        """With no list to go by, a folder is replaced only if this job writes all its files."""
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
        """A stream for the content of `name`."""
        return self._create(name)

    def write_summary(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        """Once all files are added: returns `summary` with their names as `outputs`, and puts that
        inside unless the folder holds only data."""
        content: dict[str, Any] = _as_text({**summary, "outputs": list(self.files)})
        if self.has_summary:
            with self.create(self.kind.summary) as stream:
                stream.write(_encoded(content))
        return content

    def move(self) -> Move:
        self.expect(self.files)
        going = self._data(name for name in self.earlier or () if name not in self.files)
        if going and self.kind.advice:
            warn(f"--overwrite deletes {some_of(going)} from {self.root}; {self.kind.advice}")
        return self._move(self.kind.summary if self.has_summary else None, self.earlier or ())


def _names_in(listed: object) -> list[str] | None:
    if isinstance(listed, list) and all(isinstance(n, str) and is_relative(n) for n in listed):
        return list(map(unescaped, listed))
    return None


def replaced_nothing(resumed: Sequence[Move]) -> bool:
    """Whether the job that was killed here replaced nothing, and so needed no --overwrite."""
    return bool(resumed) and not any(move.old for move in resumed)
