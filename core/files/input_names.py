"""Turning what the user typed (files, folders, globs, lists, URLs, pipes) into sources."""

import contextlib
import glob
import itertools
import os
import posixpath
import stat
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

from sketchbound.errors import InputError
from sketchbound.files.as_text import sniff_encoding, text_lines
from sketchbound.files.downloads import DOWNLOADED, download
from sketchbound.files.in_order import in_order
from sketchbound.files.inputs import Source, Tally
from sketchbound.files.locations import Done, creating, for_each, identity
from sketchbound.files.pipes import PipeGroup
from sketchbound.files.stores import Store
from sketchbound.files.urls import absolute, escaped, is_local, public_name, redact, unescaped

STDIN = "standard input"
_WORTH_LISTING = 100
"""The fewest sources in a remote folder for which one listing replaces a request for each."""
_STAMP_KEYS = (
    "ETag",
    "etag",
    "generation",
    "mtime",
    "LastModified",
    "last_modified",
    "created",
    "blob_id",
)
"""The keys under which drivers give something that changes when a file does, best first."""


class SourceFinder:
    """A finder of the files that the names of inputs stand for.

    A pipe or a download can be read only once, so it is copied into the folder `spool`; without a
    spool, it is refused unread. With `keeps_pipes`, pipes are not copied but left to be read as
    they arrive. Folders and patterns do not lead into the `excluded` folders.
    """

    def __init__(
        self, spool: str | None, excluded: Sequence[str] = (), keeps_pipes: bool = False
    ) -> None:
        self.notes: list[str] = []
        """Warnings for the user, such as that a file was named twice."""
        self._spool, self._keeps_pipes, self._pipes = spool, keeps_pipes, PipeGroup()
        self._interrupted = threading.Event()
        self._spooled = itertools.count(1)
        self._excluded = tuple(identity(folder) + "/" for folder in excluded)

    def find(self, inputs: Iterable[str], as_given: bool = False) -> list[Source]:
        """Return the files of all `inputs`, each once, sorted by name.

        With `as_given`, the inputs keep their order, and only the files within each are sorted.
        """
        found: dict[object, Source] = {}
        given = Counter(inputs)
        repeated = []
        for key, source in self._expand_all(list(given), ()):
            if key in found:
                repeated.append(source.name)
                first = min(found[key], source, key=lambda one: one.name)
                source = replace(first, within=source.within and found[key].within and first.within)
            found[key] = source
        repeated += [public_name(name) for name, times in given.items() if times > 1]
        if repeated:
            more = f" (and so are {len(repeated) - 1:,} more)" if len(repeated) > 1 else ""
            self.notes.append(f"{repeated[0]} is named more than once, and counted once{more}")
        sources = sorted(
            _told_apart(list(found.values())), key=lambda source: "" if as_given else source.name
        )
        pipes = [source for source in sources if source.pipe and not self._keeps_pipes]
        at_once = max(1, len(pipes))  # since one writer may feed them all
        saved = in_order(self.saved, iter(pipes), at_once)
        copies = dict(zip(pipes, saved, strict=True))
        return [copies.get(source, source) for source in sources]

    def saved(self, source: Source) -> Source:
        """Copy all of a pipe into the spool, and return the copy, which can be read again."""
        pipe = source.pipe
        assert pipe is not None
        return self._copy(lambda target: target.writelines(pipe.all_chunks()), source.name)

    def let_pipes_flow(self) -> None:
        """Keep only the start of each pipe from now on. Call this once the formats are known."""
        self._pipes.keeps_all = False

    def _pipe(self, path: str | None, name: str) -> Source:
        if self._spool is None:
            raise InputError(f"{name}: can be read only once")
        return Source(name, "", 0, "", pipe=self._pipes.add(path, name))

    def one(self, given: str) -> Source:
        """Return the file that `given` names, and refuse a name that stands for several."""
        sources = self.find([given])
        if len(sources) != 1:
            raise InputError(f"{redact(given)}: is {len(sources)} files; name one")
        return sources[0]

    def _expand_all(
        self, names: list[str], lists: tuple[str, ...]
    ) -> Iterator[tuple[object, Source]]:
        each = for_each(
            lambda given: list(self._expand(given, lists)),
            names,
            all(map(is_local, names)),
            self._interrupted,
        )
        return itertools.chain.from_iterable(each)

    def _expand(self, given: str, lists: tuple[str, ...]) -> Iterator[tuple[object, Source]]:
        """Yield each file of one input, after a key that is the same for all names of that file.

        `lists` are the @lists that led to this input, by which a cycle is noticed.
        """
        if not given:
            raise InputError("an input's name is empty")
        try:
            if given == "-":
                yield given, self._pipe(None, STDIN)
            elif given.startswith("@") and not os.path.exists(given):
                yield from self._expand_list(given[1:], lists)
            elif given.startswith(DOWNLOADED):
                yield given, self._download(given)
            else:
                expand = self._expand_local if is_local(given) else self._expand_remote
                found = sorted(expand(absolute(given), given), key=lambda pair: pair[1].name)
                if not found:
                    raise InputError(f"{redact(given)}: holds no files to count")
                yield from found
        except (FileNotFoundError, NotADirectoryError) as error:
            name = redact(error.filename or given)
            raise InputError(f"{name}: no such file or folder") from error
        except PermissionError as error:
            why = "" if is_local(given) else f" ({redact(error.strerror or str(error))})"
            name = redact(error.filename or given)
            raise InputError(f"{name}: permission denied{why}") from error

    def _expand_list(self, name: str, lists: tuple[str, ...]) -> Iterator[tuple[object, Source]]:
        """Yield the files of the list @`name`, which has an input on each line.

        A relative entry is looked for in the working folder first, and then beside the list.
        """
        if name in lists:
            raise InputError(f"{redact(name)}: this list names itself")
        source = self.one(name)
        folder = os.path.dirname(source.url if is_local(name) else name.partition("?")[0])

        def resolved(entry: str) -> str:
            listed = "@" if entry.startswith("@") and not os.path.exists(entry) else ""
            entry = entry.removeprefix(listed)
            if entry == "-" or not is_local(entry) or os.path.isabs(os.path.expanduser(entry)):
                return listed + entry
            if os.path.exists(entry) or glob.glob(entry, recursive=True):
                return listed + entry
            if not is_local(folder):
                scheme, _, rest = folder.partition("://")
                return f"{listed}{scheme}://{posixpath.normpath(f'{rest}/{entry}')}"
            beside = os.path.join(folder, entry)
            pattern = os.path.join(glob.escape(folder), entry)
            if os.path.exists(beside):
                return listed + beside
            return listed + (pattern if glob.glob(pattern, recursive=True) else entry)

        lines = text_lines(sniff_encoding(source, None)[0], Tally())
        entries = (line.strip().strip('"') for line in lines)
        named = [resolved(entry) for entry in entries if entry and not entry.startswith("#")]
        return self._expand_all(named, (*lists, name))

    def _expand_local(self, path: str, given: str) -> Iterator[tuple[object, Source]]:
        if os.path.lexists(path):
            paths = [path]
        elif os.path.lexists(unescaped(path)):  # as a manifest spells it
            paths = [unescaped(path)]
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
                yield from self._walk(path, path, {(status.st_dev, status.st_ino)})
            elif stat.S_ISREG(status.st_mode):
                yield _local(path, status)
            else:
                yield path, self._pipe(path, escaped(path))

    def _walk(
        self, root: str, folder: str, above: set[tuple[int, int]]
    ) -> Iterator[tuple[object, Source]]:
        """Yield the files below `folder`, but for hidden ones.

        `root` is the folder that the user named. `above` has the device and inode of each folder on
        the way here, so that a link back to one is not followed.
        """
        with os.scandir(folder) as listing:
            entries = [entry for entry in listing if not entry.name.startswith(".")]
        for entry in entries:
            status = entry.stat()
            if stat.S_ISREG(status.st_mode):
                yield _local(entry.path, status, root)
            elif stat.S_ISDIR(status.st_mode) and not self._is_excluded(entry.path):
                key = (status.st_dev, status.st_ino)
                if key not in above:
                    yield from self._walk(root, entry.path, above | {key})

    def _expand_remote(self, url: str, given: str) -> Iterator[tuple[object, Source]]:
        store = Store(url)
        info = store.info(store.path)
        if info and info["type"] == "file":
            yield store.identity(store.path), _remote(url, info)
            return
        is_pattern = info is None and glob.has_magic(store.path)
        listed = store.matches(store.path) if is_pattern else {store.path: info} if info else {}
        if not listed:
            raise FileNotFoundError(2, "", given)
        within: dict[str, str] = {}
        for root in [name for name, info in listed.items() if info["type"] == "directory"]:
            inside = store.below(root).items()
            shown = {name: info for name, info in inside if "/." not in "/" + name[len(root) :]}
            listed |= shown
            within |= dict.fromkeys(shown, redact(store.url_of(root)).rstrip("/"))
        for name, info in listed.items():
            key = store.identity(name)
            if name.endswith("/") or (key + "/").startswith(self._excluded):
                continue
            if info["type"] == "link":
                yield from self._expand_remote(store.url_of(name), store.url_of(name))
            elif info["type"] == "file":
                yield key, replace(_remote(store.url_of(name), info), within=within.get(name))

    def _is_excluded(self, url: str) -> bool:
        return (identity(url) + "/").startswith(self._excluded)

    def _download(self, url: str) -> Source:
        return self._copy(lambda target: download(url, target, self._interrupted), public_name(url))

    def _copy(self, fill: Callable[[BinaryIO], None], name: str) -> Source:
        """Return a new file in the spool, which `fill` writes and messages call `name`."""
        if self._spool is None:
            raise InputError(f"{name}: can be read only once")
        url = posixpath.join(self._spool, f"input-{next(self._spooled)}")
        with creating(url) as target:
            fill(target)
        current = look_up(url)
        return Source(name, url, current.size, current.stamp)


def _told_apart(sources: list[Source]) -> Iterator[Source]:
    """Yield the sources, numbering those that share a name: get(1).fa, get(2).fa.

    A name must identify its file. But it leaves out a URL's query, so URLs that differ only there
    would have the same name.
    """
    times, numbers = Counter(source.name for source in sources), Counter[str]()
    for source in sources:
        name = source.name
        folder, slash, base = name.rpartition("/")
        stem, dot, endings = base.partition(".")
        while times[source.name] > 1 and name in times:
            numbers[source.name] += 1
            name = f"{folder}{slash}{stem}({numbers[source.name]}){dot}{endings}"
        yield source if name == source.name else replace(source, name=name)


def _local(path: str, status: os.stat_result, within: str | None = None) -> tuple[object, Source]:
    source = Source(escaped(path), path, status.st_size, str(status.st_mtime_ns), within)
    return (status.st_dev, status.st_ino) if status.st_ino else path, source


def _remote(url: str, info: dict[str, Any]) -> Source:
    stamp = next((str(info[key]) for key in _STAMP_KEYS if info.get(key)), "")
    # Some drivers quote an ETag when asked for one file, but not in a listing.
    return Source(redact(url), url, int(info["size"]), stamp.strip('"'))


def look_up(url: str) -> Source:
    """Return the file at `url` with its present size and stamp."""
    if is_local(url):
        return _local(url, os.stat(url))[1]
    store = Store(url)
    if info := store.info(store.path):
        return _remote(url, info)
    raise FileNotFoundError(2, "", url)


def for_each_source(look: Callable[[Source], Done], sources: Sequence[Source]) -> list[Done]:
    """Return `look(source)` for each source, many at a time if any is remote."""
    return for_each(look, sources, all(is_local(source.url) for source in sources))


def _listed_stamps(sources: Sequence[Source]) -> set[Source]:
    """Return the files, as they are now, of each remote folder that holds many of the sources.

    One listing answers for a thousand files.
    """
    folders = Counter(posixpath.dirname(each.url) for each in sources if not is_local(each.url))
    stores = [Store(folder) for folder, held in folders.items() if held >= _WORTH_LISTING]
    return {
        _remote(store.url_of(info["name"]), info)
        for store in stores
        for info in store.listing(store.path)
        if info["type"] == "file"
    }


def check_unchanged(sources: Sequence[Source]) -> None:
    """Raise `InputError` if any source is gone, or has another size or stamp than it had."""

    def check(source: Source) -> None:
        try:
            now = look_up(source.url)
            same = (now.size, now.stamp) == (source.size, source.stamp)
        except FileNotFoundError:
            same = False
        if not same:
            raise changed_input(source.name)

    listed = _listed_stamps(sources)
    for_each_source(check, [source for source in sources if source not in listed])


@contextlib.contextmanager
def staying_unchanged(sources: Sequence[Source]) -> Iterator[None]:
    """Check after the block that the sources have not changed.

    They are checked after a failure too, since a change is its likeliest cause.
    """
    try:
        yield
    except Exception:
        check_unchanged(sources)
        raise
    check_unchanged(sources)


def changed_input(name: str) -> InputError:
    return InputError(f"{name}: changed while it was being counted; run again once it is still")
