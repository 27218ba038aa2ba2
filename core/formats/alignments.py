"""SAM and BAM. What is counted is each read once, as it was sequenced, as by `samtools fastq`.

Secondary and supplementary alignments are left out, as is a read that follows itself, if it has a
name. A read that was aligned to the other strand is turned back. Where records are copied, every
line is read, with what ties it to the other lines of its read.
"""

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.as_text import after_last_line
from sketchbound.files.cuts import Span, open_span
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import CHUNK, content, joined, take
from sketchbound.formats import alignment_kernels as parsing
from sketchbound.formats.base import (
    AlignmentLines,
    Block,
    Format,
    Letters,
    Reading,
    Recognised,
    Records,
)
from sketchbound.formats.encodings import for_cutting, in_any_encoding
from sketchbound.formats.sequences import names_at, sequences_in
from sketchbound.formats.stretches import Stretches
from sketchbound.kernels.arrays import Buffer, FreshBuffers, Ints, Workspace
from sketchbound.kernels.strings import as_bytes
from sketchbound.settings.options import TokenOptions

_BAM = b"BAM\x01"
_SAM = re.compile(
    rb"@(?:HD|SQ|RG|PG)\t[A-Za-z]{2}:|@CO\t"
    rb"|[!-~]+\t\d+\t[!-~]+\t\d+\t\d+\t(?:\*|(?:\d+[MIDNSHPX=])+)\t[!-~]+\t\d+\t-?\d+\t"
)
_ORDER = re.compile(rb"@HD\t[^\r\n\0]*")
_UNSCORED = "{count} read(s) have no qualities, so --min-quality skips none of their bases"
_PROBLEMS = {
    parsing.BROKEN: "this alignment record is broken; correct it, or copy the file again",
    parsing.TOO_LONG: f"an alignment record is longer than the limit of {MAX_DOCUMENT:,} bytes",
    parsing.AS_REFERENCE: "this read has '=' for the bases that equal the reference's, so its "
    "sequence is not in this file; give the reads as they were before samtools calmd -e",
}
_LETTERS = Buffer(np.uint8)
_HEADERS = Buffer(np.int64)


def _is_scattered(header: bytes) -> bool:
    """Tell whether the lines of one read may stand apart. They do not if the header says that they
    are sorted or grouped by name, or if the reads were never aligned."""
    order = found[0] if (found := _ORDER.match(header)) else None
    if order is None or b"\tSO:coordinate" in order:
        return True
    return not (b"\tSO:queryname" in order or b"\tGO:query" in order or b"@SQ\t" not in header)


def _recognise_sam(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if not _SAM.match(head):
        return None
    return replace(file, format="sam", splittable=False, is_scattered=_is_scattered(head)), []


def _recognise_bam(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if file.format != "bam":
        return None
    return replace(file, is_scattered=_is_scattered(head[len(_BAM) + 4 :])), []


def _after_header(chunks: Iterator[bytes]) -> bytes:
    """Pass over the header of BAM, and return the bytes that have been read beyond it."""
    data, at = b"", 0

    def number_after(skipped: int) -> int:
        nonlocal data, at
        at += skipped + 4
        while at > len(data):
            fresh = take(chunks, 1)
            if not fresh:
                raise Malformed("its header is truncated or broken; copy the file again")
            used = min(at - 4, len(data))
            data, at = data[used:] + fresh, at - used
        return int.from_bytes(data[at - 4 : at], "little")

    for _ in range(number_after(number_after(len(_BAM)))):  # the text, then each reference
        number_after(number_after(0))
    return data[at:]


@dataclass(frozen=True)
class _Parsed:
    """The whole lines at the start of some content."""

    part: Letters
    starts: Ints
    """The offset in that content at which each of the part's records starts."""
    size: int
    """The number of bytes that the lines take."""


class _AlignmentParser:
    """A parser for one file's lines, which is called with one chunk after another."""

    def __init__(self, is_bam: bool, options: TokenOptions, every: bool, space: Workspace) -> None:
        self._is_bam, self._every, self._space = is_bam, every, space
        self._floor, self.state = options.min_quality or 0, np.zeros(3, np.int64)

    def __call__(self, data: bytes, is_last: bool) -> _Parsed:
        size = len(data) if self._is_bam or is_last else after_last_line(data)
        padding = 0 if self._is_bam else 1
        raw = data if self._is_bam else b"".join((b"\n", memoryview(data)[:size], bytes(8)))
        out = self._space.get(_LETTERS, 2 * len(raw))
        headers = self._space.get(_HEADERS, len(raw) // 20 + 1)
        parse = parsing.parse_bam if self._is_bam else parsing.parse_sam
        filled, count, used, status = parse(
            as_bytes(raw), self._floor, self._every, self.state, out, headers
        )
        used -= padding
        if status != parsing.FINE:
            raise Malformed(_PROBLEMS[status], used)
        if len(data) - used > MAX_DOCUMENT:
            raise Malformed(_PROBLEMS[parsing.TOO_LONG], used)
        if is_last and used < len(data):
            raise Malformed("the last record is truncated; copy or download the file again")
        starts = headers[:count] - (parsing.FIXED - 1 if self._is_bam else 0)
        return _Parsed(Letters(out[:filled], raw, headers[:count]), starts, used)


@dataclass
class _Content:
    """The lines of a file, for a reader that takes some and leaves the rest for next time."""

    chunks: Iterator[bytes]
    header: bytes = b""
    """The header of BAM. The header of SAM is among its lines."""
    left: bytes = b""
    span: Span | None = None

    def __iter__(self) -> Iterator[tuple[bytes, bool]]:
        """Yield the bytes that were left, followed by fresh ones, and whether the file ends
        there."""
        more = b"."
        while more:
            more = take(self.chunks, max(1, len(self.left)))
            self.left = joined(self.left, more)
            yield self.left, not more

    def use(self, size: int) -> None:
        """Drop the first `size` bytes, which the reader has dealt with."""
        self.left = self.left[size:]
        if self.span:
            self.span.offset += size


@contextmanager
def _opened(
    piece: Piece, is_bam: bool, tally: Tally, size: int, keeps_header: bool
) -> Iterator[_Content]:
    """Open the lines of SAM or BAM. A `Malformed` that is raised inside comes out as an error that
    says in which file, and where in it."""
    if not is_bam:
        with open_span(piece, lambda *_: 0, tally, size) as span:
            yield _Content(span.own, span=span)
        return
    chunks, opening, before = (
        content(piece.file, size=size, tally=tally),
        list[bytes](),
        tally.records,
    )

    def watched() -> Iterator[bytes]:
        while chunk := take(chunks, 1):
            opening.extend([chunk] if keeps_header else ())
            yield chunk

    try:
        left = _after_header(watched())
        yield _Content(chunks, b"".join(opening)[: -len(left) or None], left)
    except Malformed as error:
        where = f"{piece.file.source.name}, after read {tally.records - before:,}"
        raise InputError(f"{where}: {error}") from None


def _read(
    is_bam: bool,
    piece: Piece,
    options: TokenOptions,
    tally: Tally,
    space: Workspace,
    size: int = CHUNK,
) -> Iterator[Letters]:
    parse = _AlignmentParser(is_bam, options, False, space)
    with _opened(piece, is_bam, tally, size, keeps_header=False) as lines:
        for data, is_last in lines:
            parsed = parse(data, is_last)
            tally.records += parsed.starts.size
            yield parsed.part
            lines.use(parsed.size)
    tally.note(piece.file.source.name, _UNSCORED, int(parse.state[2]))


def _records(is_bam: bool, piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    """Yield the piece's records. When they will be copied, lines of one name that stand together
    come in one block."""
    if not reading.copies:
        for part in _read(is_bam, piece, reading.tokens, tally, FreshBuffers(), reading.block_size):
            names = functools.partial(names_at, part.raw, part.headers)
            yield Records(sequences_in(part.letters, part.headers.size), None, names)
        return
    parse = _AlignmentParser(is_bam, reading.tokens, True, FreshBuffers())
    with _opened(for_cutting(piece), is_bam, tally, reading.block_size, keeps_header=True) as lines:
        yield Records.none(lines.header)
        for data, is_last in lines:
            records = _whole_reads(parse(data, is_last), data, is_bam, is_last)
            tally.records += len(records)
            yield records
            lines.use(records.stored.data.size)
    tally.note(piece.file.source.name, _UNSCORED, int(parse.state[2]))


def _whole_reads(parsed: _Parsed, data: bytes, is_bam: bool, is_last: bool) -> Records:
    """Return the parsed lines as `Records`. The lines of the last name are left for the next block,
    unless no more can follow."""
    part, count, size = parsed.part, parsed.starts.size, parsed.size
    names, mates = np.empty(count, np.uint64), np.empty(count, np.uint8)
    is_read = np.empty(count, np.bool_)
    if not parsing.describe_lines(as_bytes(part.raw), part.headers, is_bam, names, mates, is_read):
        raise Malformed(
            "a read's name holds a space, which SAM does not allow, so its alignments cannot be "
            "told from others'; remove the spaces"
        )
    sequences = sequences_in(part.letters, count)
    if count and not is_last:
        count = (
            int(np.flatnonzero(names != names[-1]).max(initial=-1)) + 1 if names[-1] else count - 1
        )
        size = int(parsed.starts[count])
    breaks = sequences.breaks[: count + 1]
    return Records(
        replace(sequences, letters=sequences.letters[: breaks[-1]], breaks=breaks),
        Stretches.at(memoryview(data)[:size], parsed.starts[:count]),
        functools.partial(names_at, part.raw, part.headers[:count]),
        AlignmentLines(names[:count], mates[:count], is_read[:count]),
    )


def _needs_file(file: InputFile, reading: Reading) -> bool:
    return file.is_scattered and reading.copies


SAM = Format(
    "sam",
    _recognise_sam,
    endings=(".sam",),
    may_be_notes=True,
    letters=functools.partial(_read, False),
    tokens_per_byte=0.05,
    records=in_any_encoding(functools.partial(_records, False)),
    needs_file=_needs_file,
    holds_only_reads=True,
    pairs_itself=True,
)
BAM = Format(
    "bam",
    _recognise_bam,
    magics=(_BAM,),
    endings=(".bam",),
    letters=functools.partial(_read, True),
    tokens_per_byte=0.05,
    records=functools.partial(_records, True),
    needs_file=_needs_file,
    holds_only_reads=True,
    pairs_itself=True,
    compresses_itself=True,
)
