"""From what the user typed (files, folders, globs, lists, URLs, pipes) to files read twice."""

import contextlib
import functools
import glob
import os
import posixpath
import shutil
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from sketchbound.errors import NO_ROOM, InputError
from sketchbound.files.inputs import Source, Tally
from sketchbound.files.locations import (
    Done,
    absolute,
    filesystem,
    for_each,
    identity,
    is_local,
    redact,
)
from sketchbound.files.text import sniff_encoding, text_lines

STDIN = "standard input"
_DOWNLOADED = ("http://", "https://", "ftp://")
_STAMP_KEYS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "created")


class SourceFinder:
    """Expands inputs. What can be read only once is copied into the folder `spool`; without one,
    it is refused unread."""

    def __init__(self, spool: str | None, excluded: Sequence[str] = ()) -> None:
        self.notes: list[str] = []
        self._spool = spool
        self._spooled = 0
        self._excluded = tuple(identity(folder) + "/" for folder in excluded)

    def find(self, inputs: Iterable[str]) -> list[Source]:
        """The files of all `inputs`, sorted, each once."""
        found: dict[object, Source] = {}
        repeated = []
        for given in dict.fromkeys(inputs := list(inputs)):
            for key, source in self._expand(given, ()):
                if key in found:
                    repeated.append(source.name)
                if key not in found or source.name < found[key].name:
                    found[key] = source
        if len(set(inputs)) < len(inputs):
            repeated.append(redact(next(name for name in inputs if inputs.count(name) > 1)))
        if repeated:
            more = f" (and so are {len(repeated) - 1:,} more)" if len(repeated) > 1 else ""
            self.notes.append(f"{repeated[0]} is named more than once, and counted once{more}")
        return sorted(found.values(), key=lambda source: source.name)

    def one(self, given: str) -> Source:
        sources = self.find([given])
        if len(sources) != 1:
            raise InputError(f"{redact(given)}: is {len(sources)} files; name one")
        return sources[0]

    def _expand(self, given: str, lists: tuple[str, ...]) -> Iterator[tuple[object, Source]]:
        if not given:
            raise InputError("an input's name is empty")
        try:
            if given == "-":
                yield given, self._copy(lambda: contextlib.nullcontext(sys.stdin.buffer), STDIN)
            elif given.startswith("@") and not os.path.exists(given):
                yield from self._expand_list(given[1:], lists)
            elif given.startswith(_DOWNLOADED):
                yield given, self._download(given)
            else:
                expand = self._expand_local if is_local(given) else self._expand_remote
                found = list(expand(absolute(given), given))
                if not found:
                    raise InputError(f"{redact(given)}: holds no files to count")
                yield from found
        except (FileNotFoundError, NotADirectoryError) as error:
            name = redact(error.filename or given)
            raise InputError(f"{name}: no such file or folder") from error
        except PermissionError as error:
            raise InputError(f"{redact(error.filename or given)}: permission denied") from error

    def _expand_list(self, name: str, lists: tuple[str, ...]) -> Iterator[tuple[object, Source]]:
        if name in lists:
            raise InputError(f"{redact(name)}: this list names itself")
        source = self.one(name)
        for line in text_lines(sniff_encoding(source, None)[0], Tally()):
            entry = line.strip().strip('"')
            if not entry or entry.startswith("#"):
                continue
            beside = os.path.join(os.path.dirname(source.url), entry)
            if is_local(entry) and not os.path.exists(entry) and os.path.exists(beside):
                entry = beside
            yield from self._expand(entry, (*lists, name))

    def _expand_local(self, path: str, given: str) -> Iterator[tuple[object, Source]]:
        if os.path.lexists(path):
            paths = [path]
        else:
            pattern = os.path.expanduser(given.removeprefix("file://"))
            matches = sorted(map(os.path.abspath, glob.glob(pattern, recursive=True)))
            if not matches:
                raise FileNotFoundError(2, "", given)
            paths = [match for match in matches if not self._is_excluded(match)]
            if "**" in pattern:  # the folders' files are among the matches already
                paths = [match for match in paths if not os.path.isdir(match)]
        for path in paths:
            status = os.stat(path)
            if stat.S_ISDIR(status.st_mode):
                yield from self._walk(path, {(status.st_dev, status.st_ino)})
            elif stat.S_ISREG(status.st_mode):
                yield _local(path, status)
            else:
                yield path, self._copy(functools.partial(open, path, "rb"), path)

    def _walk(self, folder: str, above: set[tuple[int, int]]) -> Iterator[tuple[object, Source]]:
        with os.scandir(folder) as listing:
            entries = [entry for entry in listing if not entry.name.startswith(".")]
        for entry in entries:
            status = entry.stat()
            if stat.S_ISREG(status.st_mode):
                yield _local(entry.path, status)
            elif stat.S_ISDIR(status.st_mode) and not self._is_excluded(entry.path):
                key = (status.st_dev, status.st_ino)
                if key not in above:
                    yield from self._walk(entry.path, above | {key})

    def _expand_remote(self, url: str, given: str) -> Iterator[tuple[object, Source]]:
        store, path = filesystem(url)
        if store.isfile(path):
            yield url, _remote(url, store.info(path))
            return
        roots = [path] if store.exists(path) or not glob.has_magic(path) else []
        listed = {} if roots else store.glob(path, detail=True)
        roots += [name for name, info in listed.items() if info["type"] == "directory"]
        for root in roots:
            for name, info in store.find(root, detail=True).items():
                if "/." not in "/" + name[len(root) :]:
                    listed[name] = info
        if not listed:
            raise FileNotFoundError(2, "", given)
        credentials = url.partition("://")[2].partition("/")[0] if redact(url) != url else ""
        for name, info in listed.items():
            member = store.unstrip_protocol(name)
            if credentials:
                member = f"{url.partition('://')[0]}://{credentials}/{name.lstrip('/')}"
            if info["type"] == "file" and not name.endswith("/") and not self._is_excluded(member):
                yield member, _remote(member, info)

    def _is_excluded(self, url: str) -> bool:
        return (identity(url) + "/").startswith(self._excluded)

    def _download(self, url: str) -> Source:
        store, path = filesystem(url)
        try:
            whole = {} if url.startswith("ftp") else {"block_size": 0}
            return self._copy(lambda: store.open(path, "rb", **whole), redact(url))
        except Exception as error:
            if getattr(error, "errno", None) in NO_ROOM:
                raise
            reason = redact(f"{type(error).__name__}: {error}").partition("\n")[0]
            raise InputError(f"{redact(url)}: cannot be downloaded ({reason})") from None

    def _copy(self, opened: Callable[[], Any], name: str) -> Source:
        if self._spool is None:
            raise InputError(f"{name}: can be read only once")
        self._spooled += 1
        url = posixpath.join(self._spool, f"input-{self._spooled}")
        store, path = filesystem(url)
        with opened() as stream, store.open(path, "wb") as target:
            shutil.copyfileobj(stream, target, 1 << 22)
        current = look_up(url)
        return Source(name, url, current.size, current.stamp)


def _local(path: str, status: os.stat_result) -> tuple[object, Source]:
    name = path.encode(errors="backslashreplace").decode()
    source = Source(name, path, status.st_size, str(status.st_mtime_ns))
    return (status.st_dev, status.st_ino) if status.st_ino else path, source


def _remote(url: str, info: dict[str, Any]) -> Source:
    stamp = next((str(info[key]) for key in _STAMP_KEYS if key in info), "")
    return Source(redact(url), url, int(info["size"]), stamp)


def look_up(url: str) -> Source:
    """The file as it is now."""
    if is_local(url):
        return _local(url, os.stat(url))[1]
    store, path = filesystem(url)
    return _remote(url, store.info(path))


def for_each_source(look: Callable[[Source], Done], sources: Sequence[Source]) -> list[Done]:
    return for_each(look, sources, all(is_local(source.url) for source in sources))


def check_unchanged(source: Source) -> None:
    try:
        now = look_up(source.url)
        same = (now.size, now.stamp) == (source.size, source.stamp)
    except FileNotFoundError:
        same = False
    if not same:
        raise changed_input(source.name)


def changed_input(name: str) -> InputError:
    return InputError(f"{name}: changed while it was being counted; run again once it is still")
