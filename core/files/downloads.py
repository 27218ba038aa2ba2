"""Downloading a file by HTTP or FTP, however long it takes, and going on where it was cut."""

import contextlib
import functools
import re
import string
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, BinaryIO
from urllib.parse import quote

from sketchbound.errors import NO_ROOM, InputError, SketchboundError
from sketchbound.files import retries
from sketchbound.files.stores import Store
from sketchbound.files.urls import WEB, public_name

DOWNLOADED = (*WEB, "ftp://")
SILENCE = 60
"""The seconds without a byte after which a connection counts as cut."""
_OVERLAP = 1 << 12
_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+|\*)")


@dataclass(frozen=True)
class _Version:
    """What a server says of a file, by which a change is noticed. Any field may be unknown."""

    size: int | None = None
    modified: str | None = None
    tag: str | None = None

    def contradicts(self, other: "_Version") -> bool:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return any(None not in pair and pair[0] != pair[1] for pair in pairs)


class _CannotResume(Exception):
    """What the server sends does not continue what has arrived."""


class _Partial:
    """The part of a download that has arrived.

    A resumed request asks for the last bytes again, and they must be the same as before.
    """

    def __init__(self, target: BinaryIO, abandoned: threading.Event) -> None:
        self._target, self._abandoned = target, abandoned
        self.size, self.version, self.resumable = 0, _Version(), True
        self._tail = self._expected = b""
        self._restarts = 0

    @property
    def resume_at(self) -> int:
        return self.size - len(self._tail) if self.resumable else 0

    @property
    def is_short(self) -> bool:
        """Whether bytes are known to be missing."""
        return bool(self._expected) or self.size < (self.version.size or 0)

    def check_wanted(self) -> None:
        """Raise an error if the download has been abandoned."""
        if self._abandoned.is_set():
            raise SketchboundError("interrupted")

    def discard(self) -> None:
        """Throw away what has arrived, or give up if that has happened too often."""
        self._restarts += bool(self.size)
        if self._restarts >= retries.ATTEMPTS:
            raise SketchboundError(
                "it is cut off each time, and the server cannot resume it or the file keeps "
                "changing"
            )
        self._target.seek(0)
        self._target.truncate()
        self.size, self._tail, self._expected = 0, b"", b""

    def begin(self, start: int, version: _Version) -> None:
        """Prepare for a reply that gives the file's bytes from `start` on."""
        if start == 0:
            self.discard()
        elif start != self.resume_at or version.contradicts(self.version):
            raise _CannotResume
        if start == 0 or self.version.size is None:
            self.version = version
        self._expected = self._tail

    def add(self, data: bytes) -> None:
        """Write the reply's next bytes, after checking any that repeat what has arrived."""
        self.check_wanted()
        again, data = data[: len(self._expected)], data[len(self._expected) :]
        if not self._expected.startswith(again):
            raise _CannotResume
        self._expected = self._expected[len(again) :]
        self._target.write(data)
        self.size += len(data)
        overlap = min(_OVERLAP, (self.size + 1) // 2)
        self._tail = (self._tail + data[-overlap:])[-overlap:]


def download(url: str, target: BinaryIO, abandoned: threading.Event) -> None:
    """Download `url` into `target`, unless `abandoned` is set meanwhile.

    A failure counts towards the limit of attempts only if no new byte arrived before it.
    """
    store, partial = Store(url), _Partial(target, abandoned)
    fetch = _by_http if url.startswith(WEB) else _by_ftp

    def advance() -> bool:
        """Make one request, and return whether the file is now whole."""
        partial.check_wanted()
        before = partial.size
        try:
            store.attempt(functools.partial(fetch, store.path, partial))
            if partial.is_short:
                raise EOFError("the reply ended early")
        except _CannotResume:
            store.disconnect()
            partial.discard()
            return False
        except Exception as error:
            if partial.size <= before or not retries.is_passing(error):
                raise
            return False
        return True

    try:
        while not retries.retrying(advance, url):
            pass
    except Exception as error:
        store.disconnect()
        if getattr(error, "errno", None) in NO_ROOM:
            raise
        raise InputError(f"{public_name(url)}: cannot be downloaded ({_reason(error)})") from None


def _reason(error: BaseException) -> str:
    if isinstance(error, retries.StoreError) and error.__cause__:
        return retries.reason_for(error.__cause__)
    return str(error) if isinstance(error, SketchboundError) else retries.reason_for(error)


def _by_ftp(path: str, partial: _Partial, driver: Any) -> None:
    """Fetch the rest of the file by FTP, or all of it if the server cannot resume."""
    import ftplib

    ftp, size, modified, start = driver.ftp, None, None, partial.resume_at
    ftp.voidcmd("TYPE I")
    with contextlib.suppress(ftplib.error_perm):
        size = ftp.size(path)
        modified = ftp.voidcmd(f"MDTM {path}")
    if start:
        try:
            ftp.sendcmd("REST 0")
        except ftplib.error_perm:
            start = 0
    partial.begin(start, _Version(size, modified))
    ftp.retrbinary(f"RETR {path}", partial.add, 1 << 20, start or None)


def _by_http(url: str, partial: _Partial, driver: Any) -> None:
    """Fetch the rest of the file by HTTP, with only the event loop and settings of fsspec's driver.

    The driver's own file objects will not do: they ask for HEAD, end after five minutes, encode a
    URL again and hide a status.
    """
    import asyncio
    from concurrent.futures import wait

    reply = asyncio.run_coroutine_threadsafe(_get(url, partial, driver), driver.loop)
    try:
        while not wait([reply], 0.2).done:
            partial.check_wanted()
        reply.result()
    finally:
        reply.cancel()


async def _get(url: str, partial: _Partial, driver: Any) -> None:
    import aiohttp
    from yarl import URL

    origin, rest = re.split(r"(?<![:/])(?=[/?#]|$)", url, maxsplit=1)
    start, options = partial.resume_at, dict(driver.kwargs)
    headers = {**options.pop("headers", {}), "Accept-Encoding": "identity"}
    headers |= {"Range": f"bytes={start}-"} if start else {}
    settings = driver.client_kwargs | {
        "timeout": aiohttp.ClientTimeout(total=None, sock_connect=SILENCE, sock_read=SILENCE),
        "requote_redirect_url": False,
        "middlewares": (_made_legal,),
    }
    as_given = URL(str(URL(origin)) + rest, encoded=True)
    async with (
        aiohttp.ClientSession(**settings) as session,
        session.get(as_given, headers=headers, **options) as reply,
    ):
        if start and reply.status == 416:  # it has shrunk
            raise _CannotResume
        reply.raise_for_status()
        first, size = 0, reply.content_length
        if reply.status == 206 and (found := _RANGE.fullmatch(reply.headers["Content-Range"])):
            first, size = int(found[1]), None if found[2] == "*" else int(found[2])
        elif reply.status not in (200, 203):
            raise SketchboundError(f"the server answers {reply.status}, and not with the file")
        # Sizes and ranges count encoded bytes, and what arrives here is decoded.
        plain = reply.headers.get("Content-Encoding", "identity") == "identity"
        if first and not plain:
            raise _CannotResume
        stamps = (reply.headers.get(name) for name in ("Last-Modified", "ETag"))
        partial.begin(first, _Version(size if plain else None, *stamps))
        partial.resumable = plain
        async for data in reply.content.iter_any():
            partial.add(data)


async def _made_legal(request: Any, send: Callable[[Any], Any]) -> Any:
    """Send a request, after percent-encoding only what no URL may hold, such as a space.

    The rest stays as it was given, since a URL's signature covers its spelling.
    """
    from yarl import URL

    target = re.sub("%(?![0-9A-Fa-f]{2})", "%25", request.url.raw_path_qs)
    target = quote(target, string.punctuation, errors="surrogateescape")
    request.url = URL(f"{request.url.origin()}{target}", encoded=True)
    return await send(request)
