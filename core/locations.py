"""Paths and URLs: opening them through fsspec, and showing them without their secrets."""

import contextlib
import os
import re
from typing import Any

from sketchbound.errors import InputError

_EXTRAS = {"s3": "s3", "s3a": "s3", "http": "http", "https": "http"}
_USER = re.compile(r"(?<=://)[^/\s]*@")
_QUERY = re.compile(r"(https?://[^\s?]*)\?[^\s'\"]*")


def is_local(url: str) -> bool:
    return "://" not in url or url.startswith("file://")


def absolute(url: str | os.PathLike[str]) -> str:
    """The same place, named so that any process finds it."""
    name = os.fspath(url)
    if is_local(name):
        return os.path.abspath(os.path.expanduser(name.removeprefix("file://")))
    return name.rstrip("/")


def redact(text: str) -> str:
    """`text` without the user, password and signed query of any URL in it."""
    return _QUERY.sub(r"\1", _USER.sub("", text))


def filesystem(url: str) -> tuple[Any, str]:
    """The fsspec file system that holds `url`, and the path inside it."""
    import fsspec

    if is_local(url):
        return fsspec.filesystem("file", auto_mkdir=True), absolute(url)
    protocol = url.partition("://")[0]
    try:
        # Other processes write to the same store, so a cached listing would be stale.
        store, path = fsspec.core.url_to_fs(url, use_listings_cache=False)
    except ImportError as error:
        extra = _EXTRAS.get(protocol)
        remedy = f"install sketchbound's [{extra}] extra" if extra else str(error)
        raise InputError(f"{redact(url)}: no driver for {protocol}://; {remedy}") from error
    except ValueError as error:
        raise InputError(f"{redact(url)}: {redact(str(error))}") from error
    return store, path


def remove(url: str) -> None:
    """Delete a file or a whole folder, if it is there."""
    store, path = filesystem(url)
    with contextlib.suppress(FileNotFoundError):
        store.rm(path, recursive=True)
