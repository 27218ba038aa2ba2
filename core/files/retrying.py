"""Trying a request again when a store fails in passing."""

import errno
import itertools
import random
import re
import time
from collections.abc import Callable
from typing import TypeVar

from sketchbound.errors import NO_ROOM, SketchboundError
from sketchbound.files.urls import redact

Done = TypeVar("Done")
ATTEMPTS = 8
FIRST_WAIT = 0.1
_LONGEST_WAIT = 10
_ANSWERS = (
    FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError,
    SketchboundError, MemoryError, ValueError, TypeError, KeyError, AttributeError, ImportError,
    NotImplementedError,
)  # fmt: skip
"""The store, or its driver, would say the same again."""


class StoreError(SketchboundError):
    """A store kept failing. That says nothing of the file."""


def _is_passing(error: Exception) -> bool:
    if isinstance(error, _ANSWERS) or getattr(error, "errno", None) in (*NO_ROOM, errno.EINVAL):
        return False
    return not re.search("[Aa]uthentication|Credentials|HostKey", f"{type(error).__name__} {error}")


def retrying(request: Callable[[], Done], name: str, reset: Callable[[], object]) -> Done:
    """`reset` is called after each failure."""
    for attempt in itertools.count(1):
        try:
            return request()
        except Exception as error:
            if not _is_passing(error):
                raise
            reset()
            if attempt == ATTEMPTS:
                reason = f"{type(error).__name__}: {error}".partition("\n")[0]
                raise StoreError(
                    redact(f"{name}: the store failed {attempt} times ({reason}); try again later")
                ) from error
        # At random, so that workers who failed together do not return together.
        time.sleep(min(FIRST_WAIT * 2**attempt, _LONGEST_WAIT) * random.uniform(0.25, 0.75))
    raise AssertionError
