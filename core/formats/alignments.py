"""SAM and BAM: each read once, as it was sequenced. These are the reads of `samtools fastq`.

Secondary and supplementary alignments are left out, as is a read that follows itself, if it has a
name. One that was aligned to the other strand is turned back.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.cutting import after_last_newline, open_span, whole_units
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import content, take
from sketchbound.formats.base import RECORD_BREAK, Format, Letters, Recognised
from sketchbound.formats.sequences import is_gap
from sketchbound.kernels.arrays import Bytes, Ints, Workspace
from sketchbound.kernels.hashing import GOLDEN
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import as_bytes
from sketchbound.kernels.text_bytes import TAB, line_end
from sketchbound.settings.options import TokenOptions

_NOT_PRIMARY, _REVERSED, _MATES = 0x900, 0x10, 0xC0
_FINE, _BROKEN, _TOO_LONG = range(3)
_BAM = b"BAM\x01"
FIXED = 36
"""The bytes of a BAM record before its name."""
_SAM = re.compile(
    rb"@(?:HD|SQ|RG|PG)\t[A-Za-z]{2}:|@CO\t"
    rb"|[!-~]+\t\d+\t[!-~]+\t\d+\t\d+\t(?:\*|(?:\d+[MIDNSHPX=])+)\t[!-~]+\t\d+\t-?\d+\t"
)
_BASES = np.frombuffer(b"=ACMGRSVTWYHKDBN", np.uint8)
_COMPLEMENTS = np.frombuffer(bytes.maketrans(b"ACGTUacgtu", b"TGCAAtgcaa"), np.uint8)
_UNSCORED = "{count} read(s) have no qualities, so --min-quality skips none of their bases"
_PROBLEMS = {
    _BROKEN: "this alignment record is broken; correct it, or copy the file again",
    _TOO_LONG: f"an alignment record is longer than the limit of {MAX_DOCUMENT:,} bytes",
}


def _recognise_sam(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if not _SAM.match(head):
        return None
    return replace(file, format="sam", splittable=False), []


def _recognise_bam(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    return (file, []) if file.format == "bam" else None


def _parsed(
    parse: Any, raw: bytes, options: TokenOptions, state: Ints, tally: Tally, space: Workspace
) -> tuple[Letters, int]:
    """And the bytes that were used."""
    out = space.get("letters", 2 * len(raw), np.uint8)
    headers = space.get("headers", len(raw) // 20 + 1, np.int64)
    filled, records, used, status = parse(
        as_bytes(raw), options.min_quality or 0, state, out, headers
    )
    if status != _FINE:
        raise Malformed(_PROBLEMS[status], used)
    tally.records += records
    return Letters(out[:filled], raw, headers[:records]), used


def _read_sam(
    piece: Piece, options: TokenOptions, tally: Tally, space: Workspace
) -> Iterator[Letters]:
    state = np.zeros(3, np.int64)
    with open_span(piece, lambda *_: 0, tally) as span:
        for data in whole_units(
            span, span.own, after_last_newline, MAX_DOCUMENT, _PROBLEMS[_TOO_LONG]
        ):
            try:
                yield _parsed(_parse_sam, b"\n" + data + bytes(8), options, state, tally, space)[0]
            except Malformed as error:
                raise Malformed(str(error), error.offset - 1) from None
    tally.note(piece.file.source.name, _UNSCORED, int(state[2]))


def after_header(chunks: Iterator[bytes]) -> bytes:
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


def _read_bam(
    piece: Piece, options: TokenOptions, tally: Tally, space: Workspace
) -> Iterator[Letters]:
    name, chunks = piece.file.source.name, content(piece.file, tally=tally)
    state, before = np.zeros(3, np.int64), tally.records
    try:
        carried, more = after_header(chunks), b"."
        while more:
            more = take(chunks, max(1, len(carried)))
            letters, used = _parsed(_parse_bam, carried + more, options, state, tally, space)
            carried = letters.raw[used:]
            yield letters
        if carried:
            raise Malformed("the last record is truncated; copy or download the file again")
    except Malformed as error:
        raise InputError(f"{name}, after read {tally.records - before:,}: {error}") from None
    tally.note(name, _UNSCORED, int(state[2]))


SAM = Format("sam", _recognise_sam, letters=_read_sam, tokens_per_byte=0.05)
BAM = Format("bam", _recognise_bam, letters=_read_bam, magics=(_BAM,), tokens_per_byte=0.05)


@inline
def is_new(data: Bytes, start: int, end: int, flags: int, state: Ints) -> bool:
    """Whether the read of this name is primary and not yet seen. `state` holds the last name's
    hash, which of its mates were seen, and the number of reads without qualities."""
    if flags & _NOT_PRIMARY:
        return False
    hashed = GOLDEN
    for i in range(start, end):
        hashed = (hashed ^ np.uint64(data[i])) * GOLDEN + (hashed >> np.uint64(32))
    if state[0] != np.int64(hashed):
        state[0], state[1] = np.int64(hashed), 0
    mate = 1 << ((flags & _MATES) >> 6) % 3
    seen, state[1] = state[1] & mate, state[1] | mate
    return not seen or (end == start + 1 and data[start] == 42)  # '*': the name is unknown


@inline
def _turn(out: Bytes, start: int, end: int) -> None:
    for i in range((end - start + 1) // 2):
        first, last = out[start + i], out[end - 1 - i]
        out[start + i], out[end - 1 - i] = _COMPLEMENTS[last], _COMPLEMENTS[first]


@inline
def number_at(data: Bytes, at: int, size: int) -> int:
    value = 0
    for i in range(size):
        value |= int(np.int64(data[at + i])) << 8 * i
    return value


@kernel
def _parse_bam(
    data: Bytes, floor: int, state: Ints, out: Bytes, headers: Ints
) -> tuple[int, int, int, int]:
    """Returns letters written, reads, bytes used, and a status."""
    at = filled = records = 0
    while at + FIXED <= data.size:
        end, length = at + 4 + number_at(data, at, 4), number_at(data, at + 20, 4)
        name_end = at + FIXED + number_at(data, at + 12, 1)
        bases = name_end + 4 * number_at(data, at + 16, 2)
        scores, flags = bases + (length + 1) // 2, number_at(data, at + 18, 2)
        if scores + length > end or end - at > MAX_DOCUMENT:
            return filled, records, at, _BROKEN if scores + length > end else _TOO_LONG
        if end > data.size:
            break
        if data[name_end - 1] or name_end == at + FIXED:
            return filled, records, at, _BROKEN
        if is_new(data, at + FIXED, name_end - 1, flags, state):
            out[filled], headers[records] = RECORD_BREAK, at + FIXED - 1
            filled, records = filled + 1, records + 1
            packed, read = data[bases:scores], out[filled:]
            for i in range(packed.size):
                read[2 * i], read[2 * i + 1] = _BASES[packed[i] >> 4], _BASES[packed[i] & 15]
            state[2] += floor > 0 and length > 0 and data[scores] == 255
            for i in range(length if floor else 0):
                read[i] = 78 if data[scores + i] < floor else read[i]  # 'N'
            if flags & _REVERSED:
                _turn(out, filled, filled + length)
            filled += length
        at = end
    return filled, records, at, _FINE


@kernel
def _parse_sam(
    data: Bytes, floor: int, state: Ints, out: Bytes, headers: Ints
) -> tuple[int, int, int, int]:
    """Of whole lines, with a line feed before them and 8 bytes of padding after."""
    tabs, size = np.empty(11, np.int64), data.size - 8
    at, filled, records = 1, 0, 0
    while at < size:
        start, end = at, min(line_end(data, at), size)
        at = end + 1
        if end == start or data[start] == 64:  # '@'
            continue
        found = 0
        for i in range(start, end + 1):
            if found < tabs.size and (i == end or data[i] == TAB):
                tabs[found] = i
                found += 1
        if found < tabs.size or end - start < 20:
            return filled, records, start, _BROKEN
        flags, bases, scores = 0, tabs[8] + 1, tabs[9] + 1
        length = 0 if data[bases] == 42 and scores == bases + 2 else scores - bases - 1  # '*'
        scored = data[scores] != 42 or tabs[10] > scores + 1
        broken = scored and tabs[10] - scores != length
        for i in range(tabs[0] + 1, tabs[1]):
            flags, broken = 10 * flags + data[i] - 48, broken or not 48 <= data[i] <= 57
        for i in range(bases, bases + length):
            broken |= not (97 <= data[i] | 32 <= 122 or is_gap(data[i]))
        if broken:
            return filled, records, start, _BROKEN
        if is_new(data, start, tabs[0], flags, state):
            out[filled], headers[records] = RECORD_BREAK, start - 1
            filled, records = filled + 1, records + 1
            state[2] += floor > 0 and length > 0 and not scored
            for i in range(length):
                low = scored and data[scores + i] < 33 + floor and floor > 0
                out[filled + i] = 78 if low else data[bases + i]
            if flags & _REVERSED:
                _turn(out, filled, filled + length)
            filled += length
    return filled, records, size, _FINE
