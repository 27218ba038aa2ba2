"""Setting up, and leaving, a process that is the command's own. Python callers get none of it."""

import atexit
import contextlib
import ctypes
import gc
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import NoReturn

from sketchbound.cli.patches import hide_pandas
from sketchbound.cli.standard_streams import flush_or_discard, guard_standard_streams

_ENVIRONMENT = {
    "GRPC_VERBOSITY": "NONE",
    "OPENBLAS_NUM_THREADS": "1",  # its idle threads spin on our cores
}
_ARROW_AS_OTHERS = {"ARROW_DEFAULT_MEMORY_POOL": "system"}
"""The setting that makes Arrow use the C library's allocator. Arrow's own asks for huge pages,
which a virtual machine can take seconds to supply."""
_SMALL_PAGES = {"NUMPY_MADVISE_HUGEPAGE": "0", **_ARROW_AS_OTHERS}
"""The settings of a build, which works in the cache and gains little from huge pages."""
_KEEPING_MEMORY = ("filter", "deplete", "scan", "merge", "compare", "index")
"""The commands that gain from keeping freed memory for their next block of records or cells.
`decontaminate` would mostly keep that of its largest documents, and `build` reuses its buffers."""
_BY_COMMAND = {"build": _SMALL_PAGES} | dict.fromkeys(_KEEPING_MEMORY, _ARROW_AS_OTHERS)
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3
"""The numbers by which glibc's `mallopt` knows these settings."""
_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_SECONDS_TO_CLEAN_UP = 30


class _Signals:
    """Makes each stopping signal unwind the command as Ctrl-C does, so that it cleans up."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._deaf_until = 0.0
        for number in _STOPPING:
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, self._handle)
        self._report_lost, sys.unraisablehook = sys.unraisablehook, self._lost

    def _handle(self, number: int, _: object) -> None:
        """Interrupt the command, unless it is already cleaning up. A closing terminal, `timeout`
        and an impatient user all send more than one signal."""
        self.received = self.received or number
        if time.monotonic() >= self._deaf_until:
            self._deaf_until = time.monotonic() + _SECONDS_TO_CLEAN_UP
            raise KeyboardInterrupt

    def _lost(self, unraisable: "sys.UnraisableHookArgs") -> None:
        """Send the signal again if its interrupt was raised in a finaliser or a callback, where
        Python drops exceptions."""
        if self.received and unraisable.exc_type is KeyboardInterrupt:
            self._deaf_until = 0.0
            threading.Timer(0.05, os.kill, (os.getpid(), self.received)).start()
        else:
            self._report_lost(unraisable)

    def only_note(self) -> None:
        """From now on, remember a signal without interrupting anything."""
        self._deaf_until = math.inf

    def pass_on(self) -> None:
        """End by the signal, if one came: only then does a shell stop its loop."""
        if self.received:
            signal.signal(self.received, signal.SIG_DFL)
            signal.raise_signal(self.received)
            os._exit(128 + self.received)  # a container's first process outlives that


def _keep_freed_memory() -> None:
    """Tell glibc to keep freed memory. It would hand each block's buffers back to the kernel, and
    fault them in again for the next. Other C libraries have no such settings."""
    with contextlib.suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)
        mallopt(_TOP_PAD, 64 << 20)


def run_alone(command: Callable[[Sequence[str]], int], argv: Sequence[str]) -> NoReturn:
    """Run a command as this process's only work, and exit with its status."""
    guard_standard_streams()
    signals = _Signals()

    @atexit.register  # before the libraries' own, so that it runs after them
    def leave() -> None:
        signals.pass_on()  # without waiting for a reader to take what is left
        flush_or_discard()
        gc.freeze()  # or Python searches all of Beam's and numba's objects for cycles

    called = argv[0] if argv else ""
    for name, value in (_ENVIRONMENT | _BY_COMMAND.get(called, {})).items():
        os.environ.setdefault(name, value)
    if called in _KEEPING_MEMORY:
        _keep_freed_memory()
    gc.set_threshold(200_000)  # most objects here are modules' own, and live to the end
    hide_pandas()
    status = command(argv)
    signals.only_note()
    sys.exit(status)
