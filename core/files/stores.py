"""A remote store, through fsspec: every request is retried, and no path is taken as a pattern.

fsspec's own helpers are not safe here. `exists` and `walk` take any error for "not there"; `rm`,
`copy` and `mv` expand [, * and ?; and its files read far ahead of what is asked.
"""

import contextlib
import errno
import functools
import glob
import io
import os
import posixpath
import re
import tempfile
import threading
import uuid
from collections import defaultdict
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Any

from sketchbound.errors import InputError
from sketchbound.files.retries import is_denial, is_passing, reason_for, retrying, status_of
from sketchbound.files.urls import WEB, public_name, redact

Info = dict[str, Any]
"""What a driver says of a file or folder: at least its "name", "type" and "size"."""
_EXTRAS = {
    **dict.fromkeys(("s3", "s3a"), "s3"),
    **dict.fromkeys(("http", "https"), "http"),
    **dict.fromkeys(("abfs", "abfss", "az"), "azure"),
    **dict.fromkeys(("gs", "gcs"), "gcs"),
    **dict.fromkeys(("sftp", "ssh"), "sftp"),
    "hf": "hf",
}
"""The extra of this package that installs each scheme's driver."""
_ONE_CONNECTION = ("sftp", "ssh", "ftp")
"""The schemes for which all threads take turns on one connection. Their drivers serve one request
at a time, and their servers refuse many connections at once."""
_USUAL_PORTS = {"sftp": 22, "ftp": 21, "hdfs": 8020}
_CONNECTIONS: dict[str, Any] = {}
_TURNS: defaultdict[str, Any] = defaultdict(threading.RLock)


class Store:
    """The remote store that holds `url`.

    Its methods take paths inside the store. The attribute `path` is the path of `url` itself.
    """

    def __init__(self, url: str) -> None:
        self._url = url
        self._scheme, _, rest = url.partition("://")
        self._authority = rest.partition("/")[0]
        self._origin = f"{self._scheme}://{self._authority}"
        self._shared = self._scheme in _ONE_CONNECTION
        self._driver = driver = self.request(lambda driver: driver)
        self.path: str = driver._strip_protocol(url)
        self.has_folders = not driver.async_impl and self._scheme != "memory"
        """Whether the store has real folders, unlike an object store. Such a store also shows a
        file while it is being written."""

    def _connect(self) -> Any:
        import fsspec

        try:
            if self._scheme == "webhdfs":
                from sketchbound.files.webhdfs import WebHdfsDriver

                return WebHdfsDriver(**WebHdfsDriver._get_kwargs_from_urls(self._url))
            # The hub's driver would be made for each thread, and list each folder again.
            if not self._shared and self._scheme != "hf":
                # Other processes write to the same store, so a cached listing would be stale.
                return fsspec.core.url_to_fs(self._url, use_listings_cache=False)[0]
            if self._origin not in _CONNECTIONS:
                driver = fsspec.core.url_to_fs(self._url, skip_instance_cache=True)[0]
                _CONNECTIONS[self._origin] = driver
            return _CONNECTIONS[self._origin]
        except ImportError as error:
            extra = _EXTRAS.get(self._scheme)
            remedy = f"install sketchbound's [{extra}] extra" if extra else str(error)
            problem = f"no driver for {self._scheme}://; {remedy}"
        except (ValueError, OSError) as error:
            if isinstance(error, OSError) and self._scheme != "hdfs":  # hdfs: a missing library
                raise
            problem = redact(str(error))
        raise InputError(f"{public_name(self._url)}: {problem}")

    def disconnect(self) -> None:
        """Forget a shared connection, so that the next request makes a new one."""
        if self._shared:
            _CONNECTIONS.pop(self._origin, None)

    def attempt(self, call: Callable[[Any], Any]) -> Any:
        """Return `call(driver)`, without trying again.

        Any store's denial becomes `PermissionError`, and its 404 `FileNotFoundError`.
        """
        try:
            if not self._shared:
                return call(vars(self).get("_driver") or self._connect())
            with _TURNS[self._origin]:
                return call(self._connect())
        except Exception as error:
            name = public_name(self._url)
            if self._denies(error):
                raise PermissionError(errno.EACCES, reason_for(error), name) from error
            if status_of(error) == 404 and not isinstance(error, FileNotFoundError):
                raise FileNotFoundError(errno.ENOENT, reason_for(error), name) from error
            if is_passing(error):
                self.disconnect()
            raise

    def _denies(self, error: Exception) -> bool:
        if self._scheme in ("gs", "gcs") and type(error) is OSError:
            return error.errno is None  # all that gcsfs keeps of a 403
        if isinstance(error, FileNotFoundError) and not self._url.startswith(WEB):
            return False  # the hub answers 401 for what does not exist
        return is_denial(error) and not isinstance(error, PermissionError)

    def request(self, call: Callable[[Any], Any]) -> Any:
        """Return `call(driver)`, trying again after a temporary failure."""
        return retrying(lambda: self.attempt(call), self._url)

    @functools.cached_property
    def _root(self) -> str:
        """The start of `path` that the URL's authority stands for: a bucket, or nothing."""
        return self.path.removesuffix(self._url.removeprefix(self._origin).rstrip("/")).rstrip("/")

    def url_of(self, path: str) -> str:
        """Return the URL of `path`, with the host and credentials spelled as in the store's URL."""
        if (path + "/").startswith(self._root + "/") and not glob.has_magic(self._root):
            return self._origin + path[len(self._root) :]
        return str(self._driver.unstrip_protocol(path))

    @functools.cached_property
    def _server(self) -> str:
        """The protocol and the host or account, spelled in one way whatever the URL's spelling."""
        protocols = self._driver.protocol
        protocol = protocols if isinstance(protocols, str) else protocols[0]
        if self._root or not self._authority:
            return f"{protocol}://{getattr(self._driver, 'account_name', None) or ''}"
        host = self._authority.rpartition("@")[2].lower()
        return f"{protocol}://{host.removesuffix(f':{_USUAL_PORTS.get(protocol)}')}"

    def identity(self, path: str) -> str:
        """Return a name that is the same for every spelling of one location."""
        path = posixpath.normpath("/" + path.lstrip("/")) if self.has_folders else path
        return f"{self._server}/{path.strip('/')}"

    def info(self, path: str) -> Info | None:
        """Return what the driver says of `path`, or None if nothing is there."""
        ask = _hub_info if self._scheme == "hf" else lambda path, driver: driver.info(path)
        try:
            found: Info = self.request(functools.partial(ask, path))
        except (FileNotFoundError, NotADirectoryError):
            return None
        return found

    def listing(self, path: str) -> list[Info]:
        """Return the entries directly inside a folder, or none if it is absent."""
        fresh = {"refresh": True} if self._scheme == "hf" else {}
        try:
            listed = self.request(lambda driver: driver.ls(path, detail=True, **fresh))
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [info for info in listed if info["name"].rstrip("/") != path.rstrip("/")]

    def below(self, path: str) -> dict[str, Info]:
        """Return every file and folder below `path`, however deep, by path. No link is followed."""
        if not self.has_folders:
            found: dict[str, Info] = self.request(
                lambda driver: driver.find(path, withdirs=self._scheme == "memory", detail=True)
            )
            return found
        found = {}
        for info in self.listing(path):
            found[info["name"]] = info
            found |= self.below(info["name"]) if info["type"] == "directory" else {}
        return found

    def matches(self, pattern: str) -> dict[str, Info]:
        """Return the files and folders that a glob matches, by path."""
        if not self.has_folders:
            found: dict[str, Info] = self.request(lambda driver: driver.glob(pattern, detail=True))
            return found
        from fsspec.utils import glob_translate

        top = re.split(r"[*?[]", pattern)[0].rpartition("/")[0]
        matching = re.compile(glob_translate(pattern))
        near = self._candidates(top, pattern[len(top) + 1 :])
        return {name: info for name, info in near.items() if matching.match(name)}

    def _candidates(self, folder: str, pattern: str) -> dict[str, Info]:
        """Return the entries below `folder` that `pattern` may match. No folder that the pattern
        rules out is listed."""
        part, _, rest = pattern.partition("/")
        if "**" in part:
            return self.below(folder or "/")
        if rest and not glob.has_magic(part):
            return self._candidates(f"{folder}/{part}", rest)
        found = {}
        for info in self.listing(folder or "/"):
            name = info["name"].rstrip("/")
            if not rest:
                found[info["name"]] = info
            elif info["type"] == "directory" and fnmatchcase(posixpath.basename(name), part):
                found |= self._candidates(name, rest)
        return found

    def read(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        if self._scheme in ("s3", "s3a") and start is None:  # or s3fs first asks for the size
            return bytes(self.request(lambda driver: driver.cat_file(path, max_concurrency=1)))
        if self._scheme in ("sftp", "ssh") and start is not None and end is not None:
            return bytes(self.request(functools.partial(_sftp_read, path, start, end)))
        if self._scheme == "hf":
            return bytes(self.request(functools.partial(_hub_read, path, start or 0, end)))
        return bytes(self.request(lambda driver: driver.cat_file(path, start=start, end=end)))

    def write(self, path: str, data: bytes) -> None:
        if self._shared:  # only an upload sends without waiting for each packet's reply
            with tempfile.NamedTemporaryFile() as local:
                local.write(data)
                local.flush()
                return self.upload(local.name, path)
        self._put_whole(path, lambda driver, name: driver.pipe_file(name, data))

    def upload(self, local: str, path: str) -> None:
        few = {"max_concurrency": 2} if self._scheme in ("s3", "s3a") else {}  # each is in memory
        self._put_whole(path, lambda driver, name: driver.put_file(local, name, **few))

    def _put_whole(self, path: str, put: Callable[[Any, str], None]) -> None:
        """Write a file with `put(driver, name)`, so that it appears at `path` only when whole."""

        def renamed(driver: Any) -> None:
            folder, base = posixpath.split(path)
            temporary = posixpath.join(folder, f".{base}.{uuid.uuid4().hex[:8]}.part")
            driver.makedirs(folder, exist_ok=True)
            put(driver, temporary)
            driver.mv(temporary, path)

        self.request(renamed if self.has_folders else lambda driver: put(driver, path))

    def copy(self, source: str, target: str) -> None:
        if not self._shared:
            return self._put_whole(target, lambda driver, name: driver.cp_file(source, name))
        with tempfile.NamedTemporaryFile() as local:  # such a server cannot copy
            self.request(lambda driver: driver.get_file(source, local.name))
            self.upload(local.name, target)

    def remove_file(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.request(lambda driver: driver.rm_file(path))

    def remove_folder(self, path: str) -> None:
        """Remove a folder if it is empty."""

        def attempt(driver: Any) -> None:
            with contextlib.suppress(OSError):
                driver.rmdir(path)

        self.request(attempt)


def _hub_info(path: str, driver: Any) -> Any:
    """Ask Hugging Face's hub about `path`, and not the driver's cache, which never expires.

    Only the expanded answer identifies a file's content. It is not asked for a whole repository,
    where it would list every commit.
    """
    inside = getattr(driver.resolve_path(path), "path_in_repo", "")
    return driver.info(path, refresh=True, expand_info=bool(inside))


def _hub_read(path: str, start: int, end: int | None, driver: Any) -> Any:
    end = _hub_info(path, driver)["size"] if end is None else end
    with driver.open(path, "rb", cache_type="none", size=end) as stream:
        stream.seek(start)
        return stream.read(end - start)


def _sftp_read(path: str, start: int, end: int, driver: Any) -> bytes:
    """Read a range of a file over SFTP, without waiting for each packet's reply."""
    with driver.ftp.open(path, "rb") as stream:
        size = min(end, stream.stat().st_size) - start
        return b"".join(stream.readv([(start, size)])) if size > 0 else b""


class RangeReader(io.RawIOBase):
    """A remote file that fetches just what is read."""

    def __init__(self, url: str, size: int) -> None:
        self._store, self._size, self._at = Store(url), size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._at, os.SEEK_END: self._size}[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        end = self._size if size < 0 else min(self._size, self._at + size)
        data = self._store.read(self._store.path, self._at, end) if end > self._at else b""
        self._at += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
