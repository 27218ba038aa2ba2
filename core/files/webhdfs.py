"""HDFS over HTTP: fsspec's driver, mended where it would be wrong in silence.

That driver takes a data node's error page for the file's bytes, does not notice that a rename was
refused, gives no file's date under a usual name, and waits for a silent node for ever.
"""

import errno
import functools
import getpass
import os
from collections.abc import Iterable
from typing import Any

from fsspec.implementations.webhdfs import WebHDFS

_SECONDS_OF_SILENCE = 120
_COPIED_AT_ONCE = 1 << 24


class WebHdfsDriver(WebHDFS):  # type: ignore[misc]
    """A WebHDFS driver that sends a file to a data node in one request, and checks every reply."""

    def __init__(self, host: str, **options: Any) -> None:
        if not any(map(options.get, ("user", "token", "kerberos"))):  # as Hadoop's own client does
            options["user"] = os.environ.get("HADOOP_USER_NAME") or getpass.getuser()
        super().__init__(host, **options)

    def _connect(self) -> None:
        super()._connect()
        self.session.request = functools.partial(self.session.request, timeout=_SECONDS_OF_SILENCE)

    @staticmethod
    def _process_info(info: dict[str, Any]) -> dict[str, Any]:
        info.update(WebHDFS._process_info(info), mtime=info["modificationTime"])
        return info

    def cat_file(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        start = start or 0
        if end is not None and end <= start:
            return b""
        try:
            length = None if end is None else end - start
            return bytes(self._call("OPEN", path=path, offset=start, length=length).content)
        except RuntimeError:
            if start and start >= self.size(path):  # other stores answer that with no bytes
                return b""
            raise

    def pipe_file(self, path: str, data: Iterable[bytes] | bytes) -> None:
        referral = self._call("CREATE", "put", path, redirect=False, overwrite="true")
        url = self._apply_proxy(referral.headers["Location"])
        reply = self.session.put(url, data, headers={"content-type": "application/octet-stream"})
        if reply.status_code == 401 or "AccessControlException" in reply.text:
            raise PermissionError(errno.EACCES, "HDFS denies it", path)
        if not reply.ok:  # its status is 403 whatever went wrong, so that alone is no denial
            raise OSError(f"HDFS did not store {path}: {reply.text[:300]}")

    def put_file(self, local: str, path: str) -> None:
        with open(local, "rb") as stream:
            self.pipe_file(path, stream if os.path.getsize(local) else b"")

    def cp_file(self, source: str, target: str) -> None:
        starts = range(0, self.size(source), _COPIED_AT_ONCE)
        self.pipe_file(target, (self.cat_file(source, at, at + _COPIED_AT_ONCE) for at in starts))

    def mv(self, source: str, target: str) -> None:
        """Rename a file. OVERWRITE replaces the target in one step, and makes a refusal an
        error."""
        self._call("RENAME", "put", source, destination=target, renameoptions="OVERWRITE")

    def rmdir(self, path: str) -> None:
        if self.ls(path):
            raise OSError(f"{path} is not empty")
        self.rm(path)
