"""The reader of FASTQ, which checks its records and turns them into bare letters."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.cuts import open_span
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import BULK, PEEK, joined, take
from sketchbound.formats.base import RECORD_BREAK, Block, Format, Letters, Reading, Recognised
from sketchbound.formats.encodings import for_cutting, in_any_encoding
from sketchbound.formats.sequences import (
    SequenceBlock,
    check_alphabet,
    first_record,
    is_byte_order_mark,
    is_gap,
    opening,
)
from sketchbound.kernels.arrays import Buffer, Bytes, FreshBuffers, Ints, Workspace
from sketchbound.kernels.intrinsics import LANES
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import as_bytes
from sketchbound.kernels.text_bytes import CR, LF, SPACE, TAB, copy_letters, line_end
from sketchbound.settings.options import TokenOptions

_FINE, _INCOMPLETE, _NO_HEADER, _BAD_LETTER, _BAD_LENGTH = range(5)
_PROBLEMS = {
    _INCOMPLETE: "this FASTQ record is cut short; copy or download the file again",
    _NO_HEADER: "expected a FASTQ header starting with '@'; correct the record before it",
    _BAD_LETTER: "a FASTQ sequence line holds a character that is no letter, or the '+' line is "
    "missing; correct the record",
    _BAD_LENGTH: "this FASTQ record's quality is not as long as its sequence; correct the record",
}
_TOO_LONG = f"a FASTQ record is longer than the limit of {MAX_DOCUMENT:,} bytes; convert to FASTA"
_BAD_CUT = (
    "this FASTQ record does not end where the next begins; correct it or, if the file mixes "
    "wrapped and four-line records, give a --shard-size larger than the file"
)
_AT_LINE_START = re.compile(rb"@(?<=[\r\n]@)")
_SEQUENCE = re.compile(rb"[\r\n]([A-Za-z*.-]*)[ \t]*[\r\n]+\+")
_SECOND_LINE = re.compile(rb"[^\r\n]*\s*(\+|[A-Za-z*.-]+[ \t]*([\r\n]|$))")
_RECORDS_TO_TRUST = 3
_QUALITY = re.compile(rb"[\r\n]\+[^\r\n]*[\r\n]+([!-~]+)")
_SOLEXA_LOWEST, _USUAL_HIGHEST, _OLD_HIGHEST = 59, 79, 110
_LETTERS = Buffer(np.uint8)
_HEADERS = Buffer(np.int64)


def _find_cut(window: bytes, last: bool) -> int | None:
    """Cut at the first '@' from which records parse, since a quality line may start with '@'
    too."""
    data = as_bytes(window)
    out = np.empty(len(window) + LANES, np.uint8)
    headers = np.empty(_RECORDS_TO_TRUST, np.int64)
    for candidate in _AT_LINE_START.finditer(window):
        start = candidate.start()
        if start > MAX_DOCUMENT:
            raise Malformed(_TOO_LONG)
        _, records, _, status, _ = _parse(data[start:], last, 0, out, headers)
        if status == _FINE and (last or records == headers.size):
            return start
        if status in (_FINE, _INCOMPLETE) and not last:
            if len(window) > (_RECORDS_TO_TRUST + 1) * MAX_DOCUMENT:
                raise Malformed(_TOO_LONG)
            return None
    if len(window) > MAX_DOCUMENT:
        raise Malformed(_TOO_LONG)
    return len(window) if last else None


def _check_offset(name: str, head: bytes, options: TokenOptions) -> list[str]:
    """Check the first qualities against --quality-offset, and return any warning."""
    scores = b"".join(_QUALITY.findall(head))
    if not (options.min_quality and scores):
        return []
    if options.quality_offset == 64 and min(scores) < _SOLEXA_LOWEST:
        raise InputError(f"{name}: has qualities below Phred+64's; leave out --quality-offset 64")
    old = min(scores) >= _SOLEXA_LOWEST and _USUAL_HIGHEST < max(scores) <= _OLD_HIGHEST
    if old and options.quality_offset is None:
        return [
            f"{name} looks like Phred+64, and is read as Phred+33; say which with --quality-offset"
        ]
    return []


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    start, certain = first_record(head, options)
    body = head[start:]
    plausible = (_SEQUENCE.search(body) or len(body) >= PEEK) and _SECOND_LINE.match(body)
    if not body.startswith(b"@") or not (certain or plausible):
        return None
    # Only records of four lines can be told from their qualities in the middle of a file.
    four_lines = all(line.startswith(b"+") for line in body.splitlines()[:-1][2::4])
    notes = check_alphabet(file.source.name, b"".join(_SEQUENCE.findall(opening(head))), options)
    file = replace(file, format="fastq", quality_offset=options.quality_offset or 33)
    notes += _check_offset(file.source.name, head, options)
    return replace(file, splittable=file.splittable and four_lines), notes


def _floor(file: InputFile, options: TokenOptions) -> int:
    """Return the lowest quality character whose base is not read as N, or 0 if all are kept."""
    return file.quality_offset + options.min_quality if options.min_quality else 0


def _read(piece: Piece, options: TokenOptions, tally: Tally, space: Workspace) -> Iterator[Letters]:
    each = _parts(piece, _floor(piece.file, options), tally, space, BULK // 8)
    return (part for part, _ in each if part.headers.size)


@in_any_encoding
def _records(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    floor = _floor(piece.file, reading.tokens)
    each = _parts(for_cutting(piece), floor, tally, FreshBuffers(), reading.block_size)
    return (SequenceBlock(part, used) for part, used in each if used)


def _parts(
    piece: Piece, floor: int, tally: Tally, space: Workspace, size: int
) -> Iterator[tuple[Letters, int]]:
    """Yield the whole records in about `size` bytes at a time, and how many raw bytes they take."""
    with open_span(
        piece, _find_cut, tally, size, may_cut=lambda data: bool(_AT_LINE_START.search(data))
    ) as span:
        carried, last = b"", False
        while not last:
            more = take(span.own, max(1, len(carried)))
            raw, last = joined(carried, more), not more
            out = space.get(_LETTERS, len(raw) + LANES)
            headers = space.get(_HEADERS, len(raw) // 4 + 1)
            filled, records, used, status, bad = _parse(as_bytes(raw), last, floor, out, headers)
            if status == _INCOMPLETE and last and take(span.beyond, 1):
                raise Malformed(_BAD_CUT, bad)
            if status != _FINE and (last or status != _INCOMPLETE):
                raise Malformed(_PROBLEMS[status], bad)
            if used > MAX_DOCUMENT and records:
                sizes = np.diff(headers[:records], append=used)
                if sizes.max() > MAX_DOCUMENT:
                    raise Malformed(_TOO_LONG, int(headers[sizes.argmax()]))
            tally.records += records
            yield Letters(out[:filled], raw, headers[:records]), used
            span.offset += used
            carried = raw[used:]
            if len(carried) > MAX_DOCUMENT:
                raise Malformed(_TOO_LONG)


FASTQ = Format(
    "fastq",
    _recognise,
    endings=(".fastq", ".fq"),
    letters=_read,
    tokens_per_byte=0.2,
    records=_records,
    cut_when_plain=True,
    holds_only_reads=True,
    interleaves=True,
    joins_files=True,
)


@inline
def _trimmed(data: Bytes, start: int, end: int) -> int:
    """Return where the line from `start` to `end` ends without its trailing spaces and tabs."""
    while end > start and (data[end - 1] == SPACE or data[end - 1] == TAB):
        end -= 1
    return end


@inline
def _after_blanks(data: Bytes, at: int) -> int:
    """Return the offset of the first byte from `at` on that is no space, tab or line break."""
    while at < data.size and (
        data[at] == LF or data[at] == CR or data[at] == SPACE or data[at] == TAB
    ):
        at += 1
    return at


@kernel
def _parse(
    data: Bytes, last: bool, floor: int, out: Bytes, headers: Ints
) -> tuple[int, int, int, int, int]:
    """Parse whole records, at most as many as `headers` holds. Return the number of letters
    written, of records, and of bytes used, a status, and the offset that the status is about.

    `out` gets the letters, with RECORD_BREAK before each read, and N for a base whose quality
    character is below `floor`. `headers` gets the offset of each '@'. `last` says that no more data
    follows.
    """
    size = data.size
    at = filled = records = 0
    while records < headers.size:
        start = _after_blanks(data, at)
        if start == size:
            return filled, records, size, _FINE, size
        at = line_end(data, start)
        if at == size and not last:
            return filled, records, start, _INCOMPLETE, start
        if is_byte_order_mark(data, start):
            at = start + 3
            continue
        if data[start] == 35 or data[start] == 59 or data[start] == 26:  # '#', ';', DOS end mark
            continue
        if data[start] != 64:  # '@'
            return filled, records, start, _NO_HEADER, start

        out[filled] = RECORD_BREAK
        first = end = filled + 1
        at = _after_blanks(data, at)
        while at < size and data[at] != 43:  # '+'
            while True:
                run = copy_letters(data, at, out, end)
                at += run
                end += run
                if at == size or not is_gap(data[at]):
                    break
                out[end] = data[at]
                at += 1
                end += 1
            while at < size and (data[at] == SPACE or data[at] == TAB):
                at += 1
            if at < size and data[at] != LF and data[at] != CR:
                return filled, records, start, _BAD_LETTER, at
            at = _after_blanks(data, at)

        plus = at
        at = line_end(data, plus)
        if plus == size or (at == size and not last):
            return filled, records, start, _INCOMPLETE, start
        covered = first
        while covered < end:
            line = _after_blanks(data, at)
            at = line_end(data, line)
            if line == size or (at == size and not last):
                return filled, records, start, _INCOMPLETE, start
            length = _trimmed(data, line, at) - line
            if covered + length > end:
                return filled, records, start, _BAD_LENGTH, start
            if floor:
                for i in range(length):
                    if data[line + i] < floor:
                        out[covered + i] = 78  # 'N'
            covered += length
        headers[records] = start
        records += 1
        filled = end
    return filled, records, at, _FINE, at
