"""FASTA: from lines to bare letters."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sketchbound.files.cutting import open_span
from sketchbound.files.inputs import MAX_LINE, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import BULK
from sketchbound.formats.base import RECORD_BREAK, Format, Letters, Recognised
from sketchbound.formats.sequences import (
    REMARKS,
    check_alphabet,
    first_record,
    is_byte_order_mark,
    is_gap,
    opening,
)
from sketchbound.kernels.arrays import Bytes, Ints, Workspace
from sketchbound.kernels.intrinsics import LANES
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes
from sketchbound.kernels.text_bytes import CR, LF, SPACE, TAB, copy_letters, line_end
from sketchbound.settings.options import TokenOptions

_LINE_START, _IN_SEQUENCE, _IN_REMARK = range(3)
_DOS_END = 26
_NOT_SEQUENCE = re.compile(rb"(?<=[\r\n])[>;#!][^\r\n]*")
_TOO_LONG = f"a header or comment is longer than the limit of {MAX_LINE:,} bytes; shorten it"


def _find_cut(window: bytes, last: bool) -> int | None:
    """After the next line break. With none in reach this is no header, so cut right here."""
    if found := [at for mark in b"\r\n" if (at := window.find(mark, 0, MAX_LINE + 1)) >= 0]:
        return min(found) + 1
    if len(window) > MAX_LINE:
        return 0
    return len(window) if last else None


def _unsplit_marks(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Keep a byte-order mark, as joined files have before a header, within one chunk."""
    for chunk in chunks:
        while chunk.endswith((b"\xef", b"\xef\xbb")) and (more := next(chunks, None)) is not None:
            chunk += more
            if len(chunk) > MAX_LINE:
                break
        yield chunk


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    start, certain = first_record(head, options)
    lines = _NOT_SEQUENCE.sub(b"", b"\n" + head[start:])
    plausible = lines.strip() and not re.search(rb"[^A-Za-z*.\s-]|[a-z] [a-z]", lines)
    if not head.startswith(b">", start) or not (certain or plausible):
        return None
    # A later piece must not start inside the preamble, and pieces start at 1 or more.
    splittable = file.splittable and REMARKS.fullmatch(head[:start]) is not None
    file = replace(file, format="fasta", preamble=0 if splittable else start, splittable=splittable)
    name, letters = file.source.name, _NOT_SEQUENCE.sub(b"", b"\n" + opening(head[file.preamble :]))
    notes = check_alphabet(name, letters, options)
    if options.min_quality:
        notes.append(f"{name} is FASTA, which has no qualities, so --min-quality skips none of it")
    return file, notes


def whole_records(piece: Piece, tally: Tally, space: Workspace) -> Iterator[Letters]:
    """The records whose headers are in the piece, however far the last goes on."""
    begun = False
    for is_own, part in parts(piece, tally, space):
        first = int(np.argmax(part.letters == RECORD_BREAK)) if part.headers.size else None
        if is_own and (begun or first is not None):
            yield part if begun else replace(part, letters=part.letters[first:])
            begun = True
        elif not is_own:
            if begun:
                yield Letters(part.letters[:first], part.raw, part.headers[:0])
            if first is not None or not begun:
                return


def _read(piece: Piece, options: TokenOptions, tally: Tally, space: Workspace) -> Iterator[Letters]:
    """The piece's letters, then k - 1 more to finish the windows that start in it."""
    overlap = (options.k or 1) - 1
    for is_own, part in parts(piece, tally, space):
        if is_own:
            yield part
            continue
        letters = part.letters[:overlap]
        yield Letters(letters, part.raw, part.headers[:0])
        overlap -= letters.size
        if not overlap or part.headers.size:
            return


def parts(piece: Piece, tally: Tally, space: Workspace) -> Iterator[tuple[bool, Letters]]:
    """The piece's own, and then those of the rest of the file."""
    with open_span(piece, _find_cut, tally, BULK // 8) as span:
        mid_line = piece.start > 0 and span.skipped == 0
        state = np.array([_IN_SEQUENCE if mid_line else _LINE_START, 0], np.int64)

        def parse(raw: bytes) -> Letters:
            out = space.get("letters", len(raw) + LANES, np.uint8)
            headers = space.get("headers", len(raw) // 2 + 1, np.int64)
            filled, records, bad = _parse(as_bytes(raw), state, out, headers)
            if bad >= 0:
                raise Malformed(_TOO_LONG if state[1] > MAX_LINE else _unexpected(raw[bad]), bad)
            span.offset += len(raw)
            return Letters(out[:filled], raw, headers[:records])

        for raw in _unsplit_marks(span.own):
            parsed = parse(raw)
            tally.records += parsed.headers.size
            yield True, parsed
        if state[0] == _IN_REMARK and not span.overrun and piece.end < piece.file.source.size:
            raise Malformed(_TOO_LONG)
        for raw in _unsplit_marks(span.beyond):
            yield False, parse(raw)


FASTA = Format("fasta", _recognise, letters=_read, tokens_per_byte=0.5)


def _unexpected(byte: int) -> str:
    if byte == ord(">"):
        return (
            "'>' in the middle of a sequence line, as when files without a final newline are "
            "joined; start the header on its own line"
        )
    return f"{describe_byte(byte)} cannot be part of a sequence; correct or remove it"


def describe_byte(byte: int) -> str:
    return f"'{chr(byte)}'" if SPACE <= byte < 127 else f"byte 0x{byte:02X}"


@kernel
def _parse(data: Bytes, state: Ints, out: Bytes, headers: Ints) -> tuple[int, int, int]:
    """Returns letters written, headers met, and the index of a fault or -1.

    `state` carries the place in the line, and the length so far of a header or comment.
    """
    mode = state[0]
    at = filled = records = 0
    while at < data.size:
        byte = data[at]
        if mode == _IN_REMARK:
            end = line_end(data, at)
            state[1] += end - at
            if state[1] > MAX_LINE:
                return filled, records, at
            if end < data.size:
                mode = _LINE_START
            at = end
        elif 97 <= (byte | 32) <= 122:
            run = copy_letters(data, at, out, filled)
            at += run
            filled += run
            mode = _IN_SEQUENCE
        elif byte == LF or byte == CR:
            mode = _LINE_START
            at += 1
        elif byte == SPACE or byte == TAB or byte == _DOS_END:
            at += 1
        elif mode == _LINE_START and (
            byte == 62 or byte == 59 or byte == 35 or byte == 33
        ):  # > ; # !
            if byte == 62:
                out[filled] = RECORD_BREAK
                filled += 1
                headers[records] = at
                records += 1
            mode = _IN_REMARK
            state[1] = 0
        elif is_gap(byte):
            out[filled] = byte
            filled += 1
            at += 1
            mode = _IN_SEQUENCE
        elif mode == _LINE_START and is_byte_order_mark(data, at):
            at += 3
        else:
            return filled, records, at
    state[0] = mode
    return filled, records, -1
