"""Standard streams that may be closed, from the start or by their reader."""

import io
import os
import sys
from typing import Any, TextIO

from sketchbound.errors import ReaderGone


class _StandardOutput(io.FileIO):
    """Standard output, whose errors say that its reader has gone, or else name the stream."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError as error:
            raise ReaderGone(*error.args) from None
        except OSError as error:
            error.filename = "standard output"
            raise


class _StandardError(io.FileIO):
    """Standard error, which ignores a failure to write: the work goes on even if nobody reads."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data) or len(data)
        except OSError:
            return len(data)


def _like(stream: TextIO | None, raw: io.FileIO) -> TextIO:
    """Return a text stream over `raw`, with the encoding and buffering of `stream`."""
    if not isinstance(stream, io.TextIOWrapper):
        return io.TextIOWrapper(io.BufferedWriter(raw), errors="replace")
    by_line = stream.line_buffering or stream.write_through
    return io.TextIOWrapper(io.BufferedWriter(raw), stream.encoding, stream.errors, None, by_line)


def guard_standard_streams() -> None:
    """Replace the standard streams by ones that cope with being closed."""
    # A closed stream is opened the wrong way round: using it fails, and no file takes its number.
    for number, mode in enumerate((os.O_WRONLY, os.O_RDONLY, os.O_RDONLY)):
        try:
            os.fstat(number)
        except OSError:
            os.set_inheritable(os.open(os.devnull, mode), True)
    sys.stdin = sys.stdin or open(0, closefd=False)  # noqa: SIM115
    sys.stdout = _like(sys.stdout, _StandardOutput(1, "w", closefd=False))
    sys.stderr = _like(sys.stderr, _StandardError(2, "w", closefd=False))


def flush_or_discard() -> None:
    """Flush standard output, or discard what cannot be written. The command has already dealt with
    that failure, which Python would report again at exit."""
    try:
        sys.stdout.flush()
    except (OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
