"""Cutting a file between readers so that every token has exactly one owner.

A cut depends only on the bytes after the planned offset, so the two neighbours find the same
one without speaking. A token belongs to the piece in which it starts.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Malformed, Piece, Tally
from sketchbound.files.pipes import KEPT_OF_A_PIPE
from sketchbound.files.streams import BULK, CHUNK, PEEK, content, drop, joined, take

FindCut = Callable[[bytes, bool], int | None]
"""A function that finds a cut. It is given the bytes after an offset, and whether they reach the
end of the file. It returns the cut's offset in those bytes, or None if it needs more to tell."""

NEWLINE = re.compile(rb"[\r\n]")
_COUNT_LINES_UP_TO = 1 << 30


@dataclass
class Span:
    """The content that a piece owns, and what follows it."""

    own: Iterator[bytes]
    beyond: Iterator[bytes]
    skipped: int
    """The bytes between the piece's planned start and its cut."""
    overrun: int
    """The bytes between the piece's planned end and its cut."""
    offset: int = 0
    """How many bytes into `own` the data being parsed starts. The reader keeps this up to date, so
    that an error can name its line."""
    is_arriving: bool = False
    """Whether the file is a pipe, where reading ahead would hold back what has arrived."""


@contextmanager
def open_span(
    piece: Piece,
    find_cut: FindCut,
    tally: Tally,
    size: int = CHUNK,
    may_cut: Callable[[bytes], bool] | None = None,
) -> Iterator[Span]:
    """Give a piece's content as a `Span`, with both ends moved to the cuts that `find_cut` finds.

    A `Malformed` that is raised inside the block comes out naming the file and the line.

    `may_cut` says whether some bytes may hold a cut. A piece that has none is empty, so the pieces
    inside one long record need not each look for the record's end.
    """
    file = piece.file
    if piece.start and may_cut and not _any_cut(piece, may_cut):
        tally.bytes_read += piece.end - piece.start
        yield Span(iter(()), iter(()), 0, 0)
        return
    skipped = _next_cut(file, piece.start, find_cut)[1] if piece.start else file.preamble
    window, overrun, rest = b"", 0, iter(list[bytes]())
    if piece.end < file.source.size:
        window, overrun, rest = _next_cut(file, piece.end, find_cut)
    if file.compression or file.preamble:
        planned = content(file, piece.start, piece.end, size=size, tally=tally)
        own = drop(itertools.chain(planned, [window[:overrun]]), skipped)
    else:  # a cut is an offset in the stored file, so nothing is copied
        own = content(file, piece.start + skipped, piece.end + overrun, size=size, tally=tally)
    beyond = itertools.chain([window[overrun:]], rest)
    span = Span(own, beyond, skipped, overrun, is_arriving=file.source.pipe is not None)
    del window  # which may hold a long record
    with located(file, piece.start, lambda: skipped + span.offset):
        yield span


def _any_cut(piece: Piece, may_cut: Callable[[bytes], bool]) -> bool:
    """Return whether the piece may hold a cut. Chunks overlap, so `may_cut` sees every two adjacent
    bytes together."""
    if piece.file.compression:
        return True
    last, end = b"", min(piece.end + 1, piece.file.source.size)
    for chunk in content(piece.file, piece.start, end, size=PEEK):
        if may_cut(last + chunk):
            return True
        last = chunk[-1:]
    return False


def _next_cut(
    file: InputFile, offset: int, find_cut: FindCut
) -> tuple[bytes, int, Iterator[bytes]]:
    """Find the first cut after `offset`.

    Return the content that was read from `offset`, the cut's offset in it, and the chunks that
    follow.
    """
    chunks = content(file, offset, size=PEEK)
    window = b""
    with located(file, offset):
        while True:
            more = take(chunks, max(1, len(window)))
            window += more
            cut = find_cut(window, not more)
            if cut is not None:
                return window, cut, chunks


@contextmanager
def located(file: InputFile, start: int = 0, base: Callable[[], int] = int) -> Iterator[None]:
    """Turn a `Malformed` raised inside into an `InputError` that names the file and the line.

    The error's offset counts from `base()` bytes into the content that begins at stored byte
    `start`.
    """
    try:
        yield
    except Malformed as error:
        where = _where(file, start, base() + error.offset)
        raise InputError(f"{file.source.name}, {where}: {error}") from None


def _where(file: InputFile, start: int, offset: int) -> str:
    """Say where an error is, `offset` bytes into the content that begins at stored byte `start`.

    The answer is a line number, unless the lines before it cannot be read again or are too many.
    """
    if file.source.pipe and offset > KEPT_OF_A_PIPE // 2:
        return f"{offset:,} bytes into its content"
    if start > _COUNT_LINES_UP_TO:
        if file.compression:
            return f"{offset:,} bytes into the block at byte {start:,}"
        return f"byte {start + offset:,}"

    def before() -> Iterator[bytes]:
        if start:
            yield from content(file, 0, start)
        left = offset
        for chunk in content(file, start):
            yield chunk[:left]
            left -= len(chunk)
            if left <= 0:
                return

    line, last = 1, b""
    for chunk in before():
        line += chunk.count(b"\n") + chunk.count(b"\r") - (last + chunk).count(b"\r\n")
        last = chunk[-1:] or last
    return f"line {line}"


def cut_at(first_break: Callable[[bytes], int | None], limit: int, problem: str) -> FindCut:
    """Return a `FindCut` that cuts at the offset which `first_break` finds.

    If no break lies within `limit` bytes, it raises `Malformed` with the message `problem`.
    """

    def find_cut(window: bytes, last: bool) -> int | None:
        found = first_break(window)
        if (len(window) if found is None else found) > limit:
            raise Malformed(problem)
        return len(window) if found is None and last else found

    return find_cut


def first_newline(data: bytes) -> int | None:
    """Return the offset of the first CR or LF, or None.

    On a long line this is far quicker than a regular expression, which also holds the GIL.
    """
    newline = data.find(b"\n")
    earlier = data.find(b"\r", 0, len(data) if newline < 0 else newline)
    return next((at for at in (earlier, newline) if at >= 0), None)


def whole_units(
    span: Span, chunks: Iterator[bytes], last_cut: Callable[[bytes], int], limit: int, problem: str
) -> Iterator[memoryview]:
    """Yield the bytes of `chunks`, cut again so that no word, line or row is split.

    `last_cut` gives the last offset at which a chunk may be cut, or 0 for none. More than `limit`
    bytes without a cut raise `Malformed` with the message `problem`. `span.offset` is kept at the
    start of the data last yielded.
    """
    carried, more = b"", take(chunks, 1)
    while more:
        # A chunk that is short may be the last, and then needs no cut.
        looks_ahead = len(more) < BULK and not span.is_arriving
        following = take(chunks, max(1, len(carried))) if looks_ahead else None
        if cut := len(more) if following == b"" else last_cut(more):
            data, carried = memoryview(joined(carried, more))[: len(carried) + cut], more[cut:]
            yield data
            span.offset += len(data)
        else:
            carried = joined(carried, more)
        if len(carried) > limit:
            raise Malformed(problem, 1)  # past the break that it may start with
        more = take(chunks, max(1, len(carried))) if following is None else following
    if carried:
        yield memoryview(carried)
        span.offset += len(carried)


def after_last_newline(data: bytes) -> int:
    """Return the offset after the last CR or LF, or 0 if there is none."""
    newline = data.rfind(b"\n")
    return max(newline, data.rfind(b"\r", newline + 1)) + 1
