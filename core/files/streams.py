"""A file's content as chunks of bytes, decompressed and in UTF-8."""

import codecs
import io
import itertools
import queue
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, BinaryIO

from sketchbound.errors import InputError
from sketchbound.files.character_sets import transcode
from sketchbound.files.compression import decompress
from sketchbound.files.inputs import InputFile, Piece, Source, Tally
from sketchbound.files.stores import RangeReader
from sketchbound.files.urls import is_local, redact

BULK = 1 << 24
"""The size of a chunk for readers that are all kernels. It is so large that the Python between the
kernels hardly counts."""
CHUNK = 1 << 20
PEEK = 1 << 13
"""The size of a chunk for a reader that may soon stop, as when a format or a cut is looked for."""
_FILES_AHEAD = 16
_FETCHED = threading.local()
"""The small remote file that `fetched_ahead` holds for this thread, as `source` and `data`."""
_READ_AHEAD_FROM = 1 << 23
_SECOND_THREAD = ContextVar("second_thread", default=True)


@contextmanager
def open_source(source: Source) -> Iterator[BinaryIO]:
    """Give a seekable stream of a source's stored bytes. The source must not be a pipe."""
    try:
        if is_local(source.url):
            stream: Any = open(source.url, "rb")  # noqa: SIM115
        elif getattr(_FETCHED, "source", None) == source:
            stream = io.BytesIO(_FETCHED.data)
        else:
            stream = RangeReader(source.url, source.size)
        with stream:
            yield stream
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        if error.filename not in (None, source.url):
            raise
        reason = error.strerror or redact(str(error))
        raise InputError(f"{source.name}: cannot be read ({reason})") from error


def fetched_ahead(pieces: Sequence[Piece]) -> Iterator[Piece]:
    """Yield the pieces. While each is read, the next few are downloaded if they are small remote
    files, and `open_source` then finds them in memory."""

    def fetch(source: Source) -> bytes | None:
        if source.size > CHUNK or is_local(source.url):
            return None
        with open_source(source) as stream:
            return stream.read()

    sources = [piece.file.source for piece in pieces]
    if len(pieces) < 2 or all(is_local(source.url) for source in sources):
        yield from pieces
        return
    with ThreadPoolExecutor(_FILES_AHEAD) as pool:
        coming = (pool.submit(fetch, source) for source in sources)
        waiting = deque(itertools.islice(coming, _FILES_AHEAD))
        try:
            for piece in pieces:
                waiting.extend(itertools.islice(coming, 1))
                _FETCHED.data = waiting.popleft().result()
                _FETCHED.source = None if _FETCHED.data is None else piece.file.source
                yield piece
        finally:
            _FETCHED.source = _FETCHED.data = None


def shrank(source: Source) -> InputError:
    return InputError(f"{source.name}: shrank while being read; run again")


def stored_bytes(source: Source, start: int, end: int, size: int, tally: Tally) -> Iterator[bytes]:
    """Yield a file's bytes `start` to `end` as they are stored, at most `size` at a time.

    Requests start small and grow, since a reader that asks for little at a time may soon stop. A
    pipe is always read from its start.
    """
    if source.pipe:
        for chunk in source.pipe.chunks(size):
            tally.bytes_read += len(chunk)
            yield chunk
        return
    local = is_local(source.url)
    request = size if local or size < CHUNK else BULK
    with open_source(source) as stream:
        stream.seek(start)
        while start < end:
            block = stream.read(min(request, end - start))
            if not block:
                raise shrank(source)
            start += len(block)
            for at in range(0, len(block), size):
                tally.bytes_read += min(size, len(block) - at)
                yield block[at : at + size]
            request = min(2 * request, max(size, CHUNK) if local else BULK)


def content(
    file: InputFile,
    start: int = 0,
    end: int | None = None,
    *,
    size: int = CHUNK,
    tally: Tally | None = None,
) -> Iterator[bytes]:
    """Yield what the stored bytes `start` to `end` hold, decompressed and in UTF-8.

    The file's byte-order mark is dropped. Stray bytes that are not UTF-8 are left for `decode`.
    """
    source = file.source
    end = source.size if end is None else end
    tally = tally or Tally()
    is_long = not file.splittable and size >= CHUNK and end - start > _READ_AHEAD_FROM
    ahead = file.compression and is_long and _SECOND_THREAD.get()
    chunks = stored_bytes(source, start, end, CHUNK if ahead else size, tally)
    if file.compression and ahead:  # the thread that decompresses leaves the joining to this one
        chunks = decompress(chunks, file.compression, source.name, 2 * CHUNK, tally, CHUNK // 8)
        chunks = _joined_to(_read_ahead(chunks, 2 * size // CHUNK), size - size // 4)
    elif file.compression:
        chunks = decompress(chunks, file.compression, source.name, size, tally)
    if file.encoding:
        chunks = transcode(chunks, file.encoding, source.name)
    if start == 0:
        head = take(chunks, len(codecs.BOM_UTF8))
        yield head.removeprefix(codecs.BOM_UTF8)
    yield from chunks


def joined(head: bytes, rest: bytes) -> bytes:
    """Return `head + rest`. Unlike +, this copies without the GIL."""
    return b"".join((head, rest)) if head else rest


def take(chunks: Iterator[bytes], at_least: int) -> bytes:
    """Return the next chunks joined: `at_least` bytes or more, unless the stream ends first."""
    parts, size = [], 0
    while size < at_least and (chunk := next(chunks, None)) is not None:
        parts.append(chunk)
        size += len(chunk)
    return b"".join(parts)


def drop(chunks: Iterable[bytes], count: int) -> Iterator[bytes]:
    """Yield `chunks` without their first `count` bytes."""
    for chunk in chunks:
        if count < len(chunk):
            yield chunk[count:] if count else chunk
        count = max(0, count - len(chunk))


def _joined_to(chunks: Iterator[bytes], at_least: int) -> Iterator[bytes]:
    while chunk := take(chunks, at_least):
        yield chunk


@contextmanager
def second_thread(allowed: bool) -> Iterator[None]:
    """Set, inside the block, whether what this thread reads may be decompressed on another."""
    earlier = _SECOND_THREAD.set(allowed)
    try:
        yield
    finally:
        _SECOND_THREAD.reset(earlier)


def _read_ahead(chunks: Iterator[bytes], most: int) -> Generator[bytes, None, None]:
    """Yield `chunks`, which a second thread makes up to `most` ahead.

    This is for decompressing, since a file that cannot be split leaves cores idle.
    """
    ready: queue.Queue[bytes | BaseException | None] = queue.Queue(most)
    abandoned = threading.Event()

    def produce() -> None:
        try:
            for chunk in chunks:
                ready.put(chunk)
                if abandoned.is_set():
                    return
            ready.put(None)
        except BaseException as error:
            ready.put(error)

    threading.Thread(target=produce, daemon=True).start()
    try:
        while (item := ready.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item
    finally:
        abandoned.set()
        while not ready.empty():
            ready.get()
