"""Inputs that can be read only once: standard input and named pipes.

A thread for each pipe takes what its writer sends, since one writer may feed several pipes and
would otherwise wait on one while we wait on another. The start of a pipe is kept, so that its
format can be recognised before it is read from the start again.
"""

import contextlib
import io
import os
import select
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import IO, BinaryIO

from sketchbound.errors import InputError
from sketchbound.files import compression

_HELD = 1 << 24
"""The most bytes of one pipe that may wait in memory."""
_READ = 1 << 20
KEPT_OF_A_PIPE = 1 << 22
"""The bytes at the start of a pipe that can always be read again."""
_SECONDS_TO_GATHER = 0.05
_SECONDS_TO_STALL = 2.0
_BGZIP_BLOCK = 1 << 16


class PipeGroup:
    """The pipes of one command, which may have one writer."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.waiting_since: dict[Pipe, float] = {}
        """The time at which each pipe's reader began to wait, for the readers that are waiting."""
        self.keeps_all = True
        """Whether all that is read is kept. It is true while formats are being recognised, since
        that may read any pipe again."""
        self._unopened: list[Pipe] = []

    def add(self, path: str | None, name: str) -> "Pipe":
        """Add and return a pipe, without opening it. `path` is None for standard input."""
        self._unopened.append(pipe := Pipe(path, name, self))
        return pipe

    def open_all(self) -> None:
        """Start each pipe's thread, since a writer may open them all before it writes to any."""
        while self._unopened:
            threading.Thread(target=self._unopened.pop().fill, daemon=True).start()

    def is_stalled(self) -> bool:
        """Return whether a reader has waited so long that the writer may be stuck.

        A writer is stuck when another of its pipes is full.
        """
        now = time.monotonic()
        return any(now - since > _SECONDS_TO_STALL for since in self.waiting_since.values())


class Pipe:
    """Standard input or a named pipe. Its start can be read many times, and the rest once."""

    def __init__(self, path: str | None, name: str, group: PipeGroup) -> None:
        self._path, self._name, self._group = path, name, group
        self._start = bytearray()
        self._taken, self._is_read_again = 0, True
        self._waiting: deque[bytes | tuple[int, int]] = deque()
        """What has arrived and is not yet taken: bytes, or an offset and size in `_overflow`."""
        self._waiting_size = 0
        self._overflow: IO[bytes] | None = None
        self._ended = False
        self._error: Exception | None = None

    def chunks(self, size: int) -> Iterator[bytes]:
        """Yield the stored bytes from the start as they arrive, at most `size` at a time."""
        done = 0
        while True:
            if done < len(self._start):
                data = bytes(self._start[done : done + size])
            elif done < self._taken:
                raise InputError(f"{self._name}: can be read only once; save it to a file first")
            elif not (data := self._take(size)):
                return
            done += len(data)
            yield data

    def all_chunks(self) -> Iterator[bytes]:
        """Yield the stored bytes from the start for the pipe's last reader, and keep no more."""
        self._is_read_again = False
        return self.chunks(_READ)

    def _take(self, size: int) -> bytes:
        """Return up to `size` new bytes. Wait for the first byte, but only briefly for more."""
        changed, parts = self._group.changed, list[bytes]()
        with changed:
            self._group.open_all()
            self._group.waiting_since[self] = time.monotonic()
            changed.wait_for(lambda: self._waiting or self._ended)
            del self._group.waiting_since[self]
            changed.wait_for(lambda: self._waiting_size >= size or self._ended, _SECONDS_TO_GATHER)
            if self._error and not self._waiting:
                raise self._error
            while size and self._waiting:
                parts.append(self._next_part(size))
                size -= len(parts[-1])
            changed.notify_all()
        data = b"".join(parts)
        is_start = self._group.keeps_all or self._taken < KEPT_OF_A_PIPE
        if is_start and self._is_read_again and self._taken == len(self._start):
            self._start += data
        self._taken += len(data)
        return data

    def _next_part(self, most: int) -> bytes:
        part = self._waiting.popleft()
        if isinstance(part, tuple):
            assert self._overflow is not None
            part = os.pread(self._overflow.fileno(), part[1], part[0])
        if len(part) > most:
            self._waiting.appendleft(part[most:])
        self._waiting_size -= min(most, len(part))
        if self._overflow and not self._waiting:
            self._overflow.close()
            self._overflow = None
        return part[:most]

    def fill(self) -> None:
        """Queue all that arrives until the writer closes the pipe. This is the pipe's thread."""
        try:
            first, last, size = b"", b"", 0
            for data in self._arriving():
                self._hold(data)
                first, size = first or data, size + len(data)
                last = data if len(data) >= _BGZIP_BLOCK else last[-_BGZIP_BLOCK:] + data
            is_bgzip = compression.recognise(first) == "bgzip"
            if is_bgzip and compression.lacks_bgzip_end(io.BytesIO(last), len(last)):
                raise compression.truncated(self._name, "bgzip", size)
        except PermissionError:
            self._error = InputError(f"{self._name}: permission denied")
        except Exception as error:
            self._error = error
        with self._group.changed:
            self._ended = True
            self._group.changed.notify_all()

    def _arriving(self) -> Iterator[bytes]:
        with contextlib.ExitStack() as stack:
            stream: BinaryIO
            if self._path is None:
                # Python cannot exit while a thread waits in a buffered reader, so only the first
                # read goes through the buffer, which may hold something already.
                yield sys.stdin.buffer.read1(_READ)  # type: ignore[union-attr]
                stream = getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)
            else:
                stream = stack.enter_context(open(self._path, "rb", buffering=0))
            _widen(stream)
            while (data := stream.read(_READ)) != b"":
                if data is None:  # our parent process left the pipe non-blocking
                    select.select([stream], [], [])
                else:
                    yield data

    def _hold(self, data: bytes) -> None:
        """Queue `data` for the reader, once there is room in memory.

        A writer that fills one pipe before it starts the next would then wait for ever. So when the
        group has stalled, what arrives goes to a temporary file instead.
        """
        with self._group.changed:
            while self._waiting_size >= _HELD and not self._overflow:
                self._group.changed.wait(_SECONDS_TO_STALL / 4)
                if self._waiting_size >= _HELD and self._group.is_stalled():
                    self._overflow = tempfile.TemporaryFile(prefix="sketchbound-")  # noqa: SIM115
            if self._overflow:
                self._waiting.append((self._overflow.tell(), self._overflow.write(data)))
                self._overflow.flush()
            elif data:
                self._waiting.append(data)
            self._waiting_size += len(data)
            self._group.changed.notify_all()


def _widen(stream: BinaryIO) -> None:
    """Enlarge a pipe's buffer to 1 MiB, which only Linux can do.

    The usual 64 KiB would wake both ends sixteen times as often.
    """
    with contextlib.suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(stream.fileno(), fcntl.F_SETPIPE_SZ, _READ)
