"""Paths and URLs as text: making them absolute, and showing them without their secrets."""

import os
import re
from collections.abc import Iterable

_USER = re.compile(r"(\w*)://([^/\s]*)@")
_QUERY = re.compile(r"(https?://[^\s?]*)\?(?:[^\s'\"]|['\"]+(?=[\w&%=;/+*~!$@(-]))*")
_ESCAPE = re.compile(r"\\u(dc[89a-f][0-9a-f])")
WEB = ("http://", "https://")
_MAY_HOLD_SECRETS = (*WEB, "ftp://", "sftp://", "ssh://")
_PART_OF_THE_NAME = ("abfs", "abfss", "az", "wasb", "wasbs", "sftp", "ssh", "hdfs", "webhdfs")
"""The schemes whose name before the @ is no secret: it is a container, or a user who must be named
to connect again."""


def is_local(url: str) -> bool:
    return "://" not in url or url.startswith("file://")


def absolute(url: str | os.PathLike[str]) -> str:
    """Return a name for the same location that does not depend on the working or home folder."""
    name = os.fspath(url)
    if is_local(name):
        return os.path.abspath(os.path.expanduser(name.removeprefix("file://")))
    return name.rstrip("/")


def escaped(name: str) -> str:
    """Return a name as valid text: a byte that is not UTF-8, such as E9, is spelled \\udce9."""
    return name.encode(errors="backslashreplace").decode()


def unescaped(name: str) -> str:
    """Undo `escaped`."""
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), name)


def redact(text: str) -> str:
    """Return `text` as it may be shown or stored: `escaped`, and without the credentials and the
    query, which may be signed, of any URL in it."""

    def without(found: re.Match[str]) -> str:
        kept = found[2].partition(":")[0] + "@" if found[1] in _PART_OF_THE_NAME else ""
        return f"{found[1]}://{kept}"

    return _QUERY.sub(r"\1", _USER.sub(without, escaped(text)))


def public_name(url: str) -> str:
    """Redact one whole URL. Unlike a URL within a message, it may hold spaces and quotes."""
    return redact(url.partition("?")[0] if url.startswith(WEB) else url)


def withheld(names: Iterable[str], problem: object) -> str | None:
    """Return advice for a stored corpus that cannot be read again because of `problem`.

    The advice is to give the URLs in full. It is None unless `redact` may have cut one of `names`.
    """
    name = next((name for name in names if name.startswith(_MAY_HOLD_SECRETS)), None)
    if name is None:
        return None
    return (
        f"the corpus cannot be read again as the result names it: {problem}. A URL's password and "
        f"query, such as a signature, are never stored: give {name} in full, and any other "
        "input, with --inputs. If it had neither, the corpus has moved or changed"
    )
