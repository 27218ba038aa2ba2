"""Writing to a pipe from a thread of its own.

One program may read two pipes of mates in step. It then waits on the second while a block is being
written to the first, so that write must not hold up the writer.
"""

import io
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, BinaryIO, cast

_HELD = 1 << 26
"""The bytes that may wait for a pipe: more than one file of mates is ever ahead of the other."""
Opener = Callable[[], AbstractContextManager[BinaryIO]]


class _Outgoing(io.RawIOBase):
    def __init__(self, open_pipe: Opener) -> None:
        self._changed, self._waiting, self._size = threading.Condition(), deque[bytes | None](), 0
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._drain, args=[open_pipe], daemon=True)
        self._thread.start()

    def write(self, data: Any) -> int:
        self._put(bytes(data))
        return len(data)

    def end(self) -> None:
        """Lets the pipe be closed once all that waits is written."""
        self._put(None)

    def wait(self) -> None:
        self._thread.join()
        if self._error:
            raise self._error

    def _put(self, data: bytes | None) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._size < _HELD or self._error or data is None)
            if self._error and data is not None:
                raise self._error
            self._waiting.append(data)
            self._size += len(data or b"")
            self._changed.notify_all()

    def _take(self) -> bytes | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting)
            self._size -= len(self._waiting[0] or b"")
            self._changed.notify_all()
            return self._waiting.popleft()

    def _drain(self, open_pipe: Opener) -> None:
        try:
            with open_pipe() as pipe:
                for data in iter(self._take, None):
                    pipe.write(data)
                    pipe.flush()
        except Exception as error:
            with self._changed:
                self._error = error
                self._changed.notify_all()


class PipesOfMates:
    """Opens each of two pipes as a stream. Neither is waited for until both have ended."""

    def __init__(self) -> None:
        self._ended: list[_Outgoing] = []

    @contextmanager
    def opened(self, open_pipe: Opener) -> Iterator[BinaryIO]:
        pipe = _Outgoing(open_pipe)
        try:
            yield cast(BinaryIO, pipe)
        finally:
            pipe.end()
        self._ended.append(pipe)
        for each in self._ended if len(self._ended) == 2 else ():
            each.wait()
