"""Receipts: the sizes of the files that a finished task wrote.

A run that goes on from an earlier one believes its tasks only if their files are still whole.
"""

import contextlib
import json
import uuid
from collections.abc import Iterable

from sketchbound.files.folder import Folder
from sketchbound.files.locations import for_each, size_of
from sketchbound.files.urls import is_local

_RECEIPTS = "receipts"


def keep_receipts(sizes: dict[str, int], folders: Iterable[Folder]) -> None:
    """Write a receipt in each of `folders` for the files that lie in it. `sizes` is by URL."""
    for folder in folders:
        inside = f"{folder.url}/"
        own = {url.removeprefix(inside): n for url, n in sizes.items() if url.startswith(inside)}
        if own:
            folder.put(f"{_RECEIPTS}/{uuid.uuid4().hex}", json.dumps(own).encode(), durable=False)


def is_as_receipted(folder: Folder) -> bool:
    """Return whether every file on the folder's receipts is there, and no shorter than it was.

    A file may have grown, since parts may have been joined to it.
    """

    def holds(receipt: str) -> bool:
        with contextlib.suppress(ValueError):
            sizes = json.loads(folder.get(f"{_RECEIPTS}/{receipt}"))
            found = ((size_of((folder / name).url), size) for name, size in sizes.items())
            return all(now is not None and now >= then for now, then in found)
        return False

    receipts = [name for name in (folder / _RECEIPTS).names() if not name.startswith(".")]
    return all(for_each(holds, receipts, is_local(folder.url)))
