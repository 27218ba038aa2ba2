"""Setting up, and leaving, a process that is the command's own. Python callers get none of it."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NoReturn

from sketchbound.cli.importing import hide_pandas

_ENVIRONMENT = {
    "GRPC_VERBOSITY": "NONE",
    "OPENBLAS_NUM_THREADS": "1",  # its idle threads spin on our cores
}
_SMALL_PAGES = {"NUMPY_MADVISE_HUGEPAGE": "0", "ARROW_DEFAULT_MEMORY_POOL": "system"}
"""A build works in the cache and gains little from huge pages, which a virtual machine can take
seconds to supply."""


def run_alone(command: Callable[[Sequence[str]], int], argv: Sequence[str]) -> NoReturn:
    status = None

    @atexit.register  # before the libraries' own, so that it runs after them
    def skip_teardown() -> None:
        """Taking Beam's and numba's modules apart is a tenth of a small build."""
        if status is not None:
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError, ValueError):
                    stream.flush()
            os._exit(status)

    for name, value in (_ENVIRONMENT | (_SMALL_PAGES if "build" in argv[:1] else {})).items():
        os.environ.setdefault(name, value)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as after Ctrl-C
    gc.set_threshold(200_000)  # most objects here are modules' own, and live to the end
    hide_pandas()
    status = command(argv)
    sys.exit(status)
