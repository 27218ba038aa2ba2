"""The parts of an output file, which tasks write separately, and the joining of those parts."""

import contextlib
import itertools
import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from sketchbound.errors import SketchboundError
from sketchbound.files.folder import Folder
from sketchbound.files.inputs import Source, Tally
from sketchbound.files.locations import creating, for_each, note_size, open_to_write, size_of
from sketchbound.files.store_copies import ByteRange, join_files
from sketchbound.files.stores import Store
from sketchbound.files.streams import CHUNK, stored_bytes
from sketchbound.files.urls import is_local, redact

_COPIED_AT_ONCE = 1 << 26


@dataclass(frozen=True)
class OutputPart:
    """A file that holds one task's part of an output, or several parts that have been joined."""

    url: str
    size: int

    @property
    def source(self) -> Source:
        return Source(redact(self.url), self.url, self.size, "")

    def chunks(self, start: int = 0) -> Iterator[bytes]:
        return stored_bytes(self.source, start, self.size, CHUNK, Tally())


def joined_parts(
    parts: Sequence[OutputPart], staging: Folder, report: Callable[[], None]
) -> OutputPart:
    """Join the parts into one file in `staging`, and return it.

    A first part that is in `staging` already is not copied, where that can be avoided. It does no
    harm to call this again, even while an earlier call is running.
    """
    first, size = parts[0], sum(part.size for part in parts)
    is_staged = first.url.startswith(f"{staging.url}/")
    if is_staged and len(parts) == 1:
        return first
    for_each(_check_whole, parts, is_local(first.url))
    url = (staging / f"joined-{uuid.uuid4().hex[:12]}").url
    if is_staged and is_local(first.url):
        url, offsets = first.url, itertools.accumulate(part.size for part in parts)
        for part, offset in zip(parts[1:], offsets, strict=False):
            _write_at(part, url, offset, report)
    elif is_local(url):
        with creating(url) as stream:
            for chunk in itertools.chain.from_iterable(part.chunks() for part in parts):
                stream.write(chunk)
                report()
    elif len(parts) == 1 and is_local(first.url):
        store = Store(url)
        store.upload(first.url, store.path)
    else:
        join_files([ByteRange(part.url, 0, part.size) for part in parts], url, report)
    note_size(url, size)
    return OutputPart(url, size)


def _check_whole(part: OutputPart) -> None:
    """Refuse a part that is missing or too short. The first part may be too long, if an earlier
    attempt joined the others to it."""
    if (size_of(part.url) or 0) < part.size:
        raise SketchboundError(
            f"{redact(part.url)} is missing or cut short; nothing was published, so run again"
        )


def _write_at(part: OutputPart, path: str, offset: int, report: Callable[[], None]) -> None:
    """Copy a part into the local file at `path`, from the byte `offset` on. The operating system
    copies what it can, and some file systems then only share the blocks."""
    done = 0
    with open(part.url, "rb") as source, open_to_write(path, "r+") as target:
        with contextlib.suppress(AttributeError, OSError):
            while size := os.copy_file_range(
                source.fileno(), target.fileno(), _COPIED_AT_ONCE, done, offset + done
            ):
                done += size
                report()
        target.seek(offset + done)
        for chunk in part.chunks(done):
            target.write(chunk)
            report()
