"""What a command may never write over: any result's files, and the command's own input."""

import contextlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence

from sketchbound.errors import InputError
from sketchbound.files.folder import Folder
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.locations import exists, identity
from sketchbound.files.urls import is_local, redact
from sketchbound.store import tables
from sketchbound.store.manifest import FORMAT, NAME, STAGING

_STAGING = re.compile(re.escape(STAGING) + "[0-9a-f]{12}")
_ALWAYS_HELD = (NAME, tables.INPUTS, tables.EVALUATION, tables.EVALUATION_JSON)


def _holds(folder: Folder, name: str) -> bool:
    """Return whether `folder` is a result, and `name` one of its files or folders."""
    try:
        content = json.loads(folder.get(NAME))
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            return False
        return name in _ALWAYS_HELD or any(name == file.split("/")[0] for file in content["files"])
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError):
        return False
    except (ValueError, KeyError, TypeError):  # the rest of a damaged result may yet be saved
        return {tables.EXACT, tables.WARMUP, name} <= set(folder.names())


def _spellings(url: str) -> set[str]:
    """Return `url` as given, with the links above it followed, and with all links followed.

    A link to a result's file counts as that file, and so does a link in a result that leads away.
    """
    if not is_local(url):
        return {url}
    folder, name = os.path.split(url)
    return {url, os.path.join(identity(folder), name), identity(url)}


def check_outside_results(url: str) -> None:
    """Refuse an absolute `url` that is, or lies within, something that a result holds."""
    for spelling in _spellings(url):
        parts = spelling.split("/")
        for depth, name in enumerate(parts):
            above = Folder("/".join(parts[:depth]))
            is_ours = name == NAME or name in tables.OUR_NAMES
            if is_ours and not above.url.endswith(":/") and _holds(above, name):
                raise InputError(f"{redact(url)}: is part of a result; choose another name")
            if _STAGING.fullmatch(name):
                raise InputError(f"{redact(url)}: is part of a build; choose another name")


def _files_named(inputs: Iterable[str | None], skipped: Sequence[str]) -> Iterator[str]:
    """Yield the names of `inputs`, and of all the files that they stand for.

    A faulty input is passed over, since whoever reads it will say what is wrong.
    """
    for given in filter(None, inputs):
        if given == "-":
            yield "/dev/stdin"
            continue
        yield given.removeprefix("@")
        with contextlib.suppress(InputError):
            yield from (source.url for source in SourceFinder(None, skipped).find([given]))


def check_not_input(
    urls: Iterable[str], inputs: Iterable[str | None], skipped: Sequence[str] = ()
) -> None:
    """Refuse to replace the files or folders at `urls`, if one of `inputs` is among them.

    `skipped` are the folders that the reader of those inputs does not go into.
    """
    doomed = tuple(identity(url) + "/" for url in urls if exists(url))
    protocols = {is_local(url) for url in doomed}
    for name in _files_named(inputs, skipped) if doomed else ():
        if is_local(name) in protocols and (identity(name) + "/").startswith(doomed):
            raise InputError(
                f"{redact(identity(name))}: is read by this command, and would be written over; "
                "choose another output"
            )
