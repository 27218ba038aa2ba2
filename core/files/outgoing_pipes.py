"""Writing to a pipe from a thread of its own.

One program may read two pipes of mates in step. It then waits on the second pipe while we write a
block to the first. If that write blocked our only thread, both programs would wait for ever.
"""

import io
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, BinaryIO, cast

_HELD = 1 << 26
"""The most bytes that may wait for a pipe. No file of mates gets this far ahead of the other."""
Opener = Callable[[], AbstractContextManager[BinaryIO]]


class _Outgoing(io.RawIOBase):
    """A stream that queues what is written, for a thread that opens the pipe and feeds it."""

    def __init__(self, open_pipe: Opener) -> None:
        self._changed, self._waiting, self._size = threading.Condition(), deque[bytes | None](), 0
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._drain, args=[open_pipe], daemon=True)
        self._thread.start()

    def write(self, data: Any) -> int:
        self._put(bytes(data))
        return len(data)

    def end(self) -> None:
        """Let the thread close the pipe once all that is queued has been written."""
        self._put(None)

    def wait(self) -> None:
        """Wait until the pipe is closed, and raise any error that writing to it met."""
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
    """The two output pipes of a pair of mates. Neither is waited for until both have ended."""

    def __init__(self) -> None:
        self._ended: list[_Outgoing] = []

    @contextmanager
    def opened(self, open_pipe: Opener) -> Iterator[BinaryIO]:
        """Give a stream that writes to one of the two pipes."""
        pipe = _Outgoing(open_pipe)
        try:
            yield cast(BinaryIO, pipe)
        finally:
            pipe.end()
        self._ended.append(pipe)
        for each in self._ended if len(self._ended) == 2 else ():
            each.wait()
