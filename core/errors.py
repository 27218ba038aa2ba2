"""What sketchbound raises and warns."""

import difflib
import errno
import os
import tempfile
import warnings
from collections.abc import Collection, Mapping

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""The errors of a full disk."""
OUT_OF_MEMORY = "out of memory; lower --workers, --memory or the sample sizes, or allow more"
_NAMED = 20


class SketchboundError(Exception):
    """A failure with a message that is meant for the user."""


class InputError(SketchboundError, ValueError):
    """A wrong call or bad input. The one-line message says where the fault is, and the remedy."""


class DamagedFiles(InputError):
    """Some files of a corpus cannot be read. One error reports them all."""

    def __init__(self, problems: Mapping[str, str], remedy: str = "") -> None:
        super().__init__(problems, remedy)
        self.problems = dict(sorted(problems.items()))
        """The message for each file, by the file's name. Each message starts with that name."""

    def __str__(self) -> str:
        each = list(self.problems.values())
        if len(each) > _NAMED:
            each[_NAMED:] = [f"and {len(each) - _NAMED:,} more"]
        if len(each) > 1:
            each[0] = f"{len(self.problems):,} files cannot be read. {each[0]}"
        return ". ".join(filter(None, [*each, self.args[1]]))


class ReaderGone(BrokenPipeError):
    """The reader of standard output, such as head, has all that it wants.

    No other broken pipe is raised as this.
    """


class SketchboundWarning(UserWarning):
    """The answer is usable, but the user should know something about it."""


def warn(message: str) -> None:
    warnings.warn(message, SketchboundWarning, stacklevel=3)


def no_room(error: OSError, scratch: str | None = None) -> str:
    """Return the message for a full disk, which names that disk. `scratch` is the job's folder."""
    path, remedy = str(error.filename or ""), "free some space there"
    if scratch and path.startswith(f"{scratch}/"):
        remedy += ", or put scratch files elsewhere with --scratch"
    elif path.startswith(f"{tempfile.gettempdir()}/sketchbound-"):
        path, remedy = tempfile.gettempdir(), f"{remedy}, or name another folder in TMPDIR"
    reason = os.strerror(error.errno or errno.ENOSPC)
    if not path:
        return f"cannot write: {reason}; free some space and run again"
    return f"cannot write to {path.partition('/.sketchbound')[0]}: {reason}; {remedy}"


def suggestion(word: str, valid: Collection[str]) -> str:
    """Return the end of an error message about an invalid word: the nearest valid word, or all."""
    nearest = difflib.get_close_matches(word, list(valid), n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(valid)}"
