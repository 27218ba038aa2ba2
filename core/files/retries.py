"""Trying a request again when a store's failure may be temporary.

An error is judged by its status or its type, and never by its text, which may hold any file's name.
"""

import errno
import itertools
import random
import time
from collections.abc import Callable
from typing import TypeVar

from sketchbound.errors import NO_ROOM, SketchboundError
from sketchbound.files.urls import public_name, redact

Done = TypeVar("Done")
ATTEMPTS = 8
FIRST_WAIT = 0.1
_LONGEST_WAIT = 10
_FINAL_ERRORS = (
    FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError,
    MemoryError, ValueError, TypeError, KeyError, AttributeError, ImportError, NotImplementedError,
)  # fmt: skip
"""The errors that are final answers: the store, or its driver, would say the same again."""
_DENIALS = {
    "AuthenticationException", "BadHostKeyException",  # paramiko
    "NoCredentialsError", "PartialCredentialsError", "CredentialRetrievalError",  # botocore
    "ClientAuthenticationError",  # Azure
    "DefaultCredentialsError",  # Google
}  # fmt: skip
_FINAL_DRIVER_ERRORS = {*_DENIALS, "error_perm", "TooManyRedirects", "ParamValidationError"}
"""The drivers' own final answers. The classes are named, since a driver need not be installed."""
_PASSING_STATUSES = {408, 425, 429, *range(500, 600)} - {501, 505}


class StoreError(SketchboundError):
    """A store kept failing, so nothing is known of the file that was asked for."""


def status_of(error: BaseException | None) -> int | None:
    """Return the failing HTTP status behind an error, or None.

    Drivers keep the status in different attributes, and some raise a plain error whose cause has
    it.
    """
    while error is not None:
        response = getattr(error, "response", None)
        found = [getattr(response, "status_code", None)]
        if isinstance(response, dict):
            found.append(response.get("ResponseMetadata", {}).get("HTTPStatusCode"))
        found.append(getattr(error, "status", None) or getattr(error, "status_code", None))
        found.append(vars(error).get("code"))
        for status in found:
            if isinstance(status, int) and 400 <= status < 600:
                return status
        error = error.__cause__
    return None


def _is_one_of(error: Exception, names: set[str]) -> bool:
    return any(kind.__name__ in names for kind in type(error).__mro__)


def is_denial(error: Exception) -> bool:
    """Return whether an error means that credentials are missing or were refused."""
    return status_of(error) in (401, 403) or _is_one_of(error, _DENIALS)


def is_passing(error: Exception) -> bool:
    """Return whether an error may be temporary, so that the request is worth trying again."""
    if isinstance(error, SketchboundError):
        return False
    if isinstance(error, TimeoutError):  # S3 gives it the status 400
        return True
    if status := status_of(error):
        return status in _PASSING_STATUSES
    if getattr(error, "errno", None) in (*NO_ROOM, errno.EINVAL, errno.EROFS):
        return False
    return not (isinstance(error, _FINAL_ERRORS) or _is_one_of(error, _FINAL_DRIVER_ERRORS))


def reason_for(error: BaseException) -> str:
    """Describe an error in one line for the user, without credentials."""
    from http.client import responses

    if status := status_of(error):
        return f"the server answers {status} {responses.get(status, '')}".rstrip()
    return redact(f"{type(error).__name__}: {error}".partition("\n")[0])


def retrying(request: Callable[[], Done], url: str) -> Done:
    """Return `request()`, trying again with growing waits after each temporary failure.

    After `ATTEMPTS` failures, raise a `StoreError` that names `url`.
    """
    for attempt in itertools.count(1):
        try:
            return request()
        except Exception as error:
            if not is_passing(error):
                raise
            if attempt == ATTEMPTS:
                raise StoreError(
                    f"{public_name(url)}: the store failed {attempt} times "
                    f"({reason_for(error)}); try again later"
                ) from error
        # The wait is random, so that workers who failed together do not return together.
        time.sleep(min(FIRST_WAIT * 2**attempt, _LONGEST_WAIT) * random.uniform(0.25, 0.75))
    raise AssertionError
