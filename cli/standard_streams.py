"""Standard streams that may be closed, from the start or by their reader."""

import io
import os
import sys
from typing import Any, TextIO

from sketchbound.errors import ReaderGone


class _Results(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError as error:
            raise ReaderGone(*error.args) from None
        except OSError as error:
            error.filename = "standard output"
            raise


class _Messages(io.FileIO):
    """The work goes on, whether or not anyone hears of it."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data) or len(data)
        except OSError:
            return len(data)


def _like(stream: TextIO | None, raw: io.FileIO) -> TextIO:
    if not isinstance(stream, io.TextIOWrapper):
        return io.TextIOWrapper(io.BufferedWriter(raw), errors="replace")
    by_line = stream.line_buffering or stream.write_through
    return io.TextIOWrapper(io.BufferedWriter(raw), stream.encoding, stream.errors, None, by_line)


def guard_standard_streams() -> None:
    # A closed one is opened the wrong way round: using it fails, and no file takes its number.
    for number, mode in enumerate((os.O_WRONLY, os.O_RDONLY, os.O_RDONLY)):
        try:
            os.fstat(number)
        except OSError:
            os.set_inheritable(os.open(os.devnull, mode), True)
    sys.stdin = sys.stdin or open(0, closefd=False)  # noqa: SIM115
    sys.stdout = _like(sys.stdout, _Results(1, "w", closefd=False))
    sys.stderr = _like(sys.stderr, _Messages(2, "w", closefd=False))


def flush_or_discard() -> None:
    """The command has dealt with a failure to write, which Python would report again at exit."""
    try:
        sys.stdout.flush()
    except (OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
