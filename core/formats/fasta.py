"""The reader of FASTA, which turns its lines into bare letters."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sketchbound.files.cuts import open_span
from sketchbound.files.inputs import MAX_LINE, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import BULK, content, take
from sketchbound.formats.base import (
    RECORD_BREAK,
    Block,
    Format,
    Letters,
    Reading,
    Recognised,
    Records,
)
from sketchbound.formats.encodings import for_cutting, in_any_encoding
from sketchbound.formats.sequences import (
    REMARKS,
    SequenceBlock,
    check_alphabet,
    first_record,
    is_byte_order_mark,
    is_gap,
    line_starts,
    opening,
    sequences_in,
)
from sketchbound.formats.stretches import Stretches
from sketchbound.kernels.arrays import Buffer, Bytes, Ints, Workspace
from sketchbound.kernels.intrinsics import LANES
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes
from sketchbound.kernels.text_bytes import CR, LF, SPACE, TAB, copy_letters, line_end
from sketchbound.settings.options import TokenOptions

_LINE_START, _IN_SEQUENCE, _IN_REMARK = range(3)
_DOS_END = 26
_NOT_SEQUENCE = re.compile(rb"(?<=[\r\n])[>;#!][^\r\n]*")
_TOO_LONG = f"a header or comment is longer than the limit of {MAX_LINE:,} bytes; shorten it"
_LETTERS = Buffer(np.uint8)
_HEADERS = Buffer(np.int64)


def _find_cut(window: bytes, last: bool) -> int | None:
    """Cut after the next line break. With none within MAX_LINE bytes this line is no header, so cut
    right here."""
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


@in_any_encoding
def _records(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    """Yield the records whose headers are in the piece, however far the last goes on."""
    piece = for_cutting(piece)
    if size := piece.file.preamble:  # a title, which alone would not be FASTA
        title = take(content(piece.file), size)[:size]
        yield Records(
            sequences_in(as_bytes(b""), 0), replace(Stretches.between_records(b""), title=title)
        )
    letters, raw, headers = bytearray(), bytearray(), [np.zeros(0, np.int64)]

    def add(part: Letters) -> None:
        headers.append(part.headers + len(raw))
        letters.extend(part.letters.data)
        if reading.copies or part.headers.size or len(raw) <= MAX_LINE:  # else only names matter
            raw.extend(part.raw)

    def block() -> SequenceBlock:
        return SequenceBlock(Letters(as_bytes(letters), raw, np.concatenate(headers)), len(raw))

    is_begun = piece.start == 0
    for is_own, part in _parts(piece, tally, Workspace(), reading.block_size // 2):
        if not is_own and (part.headers.size or not is_begun):
            if is_begun:
                add(_split(part, 0)[0])
            break
        if not is_begun and not part.headers.size:
            continue
        if not is_begun:
            is_begun, part = True, _split(part, 0)[1]
        if part.headers.size:
            whole, part = _split(part, part.headers.size - 1)
            add(whole)
            yield block()
            letters, raw, headers = bytearray(), bytearray(), []
        add(part)
    yield block()


def _split(part: Letters, record: int) -> tuple[Letters, Letters]:
    """Cut the part in two before the header line of the record with this number."""
    at = int(line_starts(as_bytes(part.raw), part.headers[record : record + 1])[0])
    letter = sequences_in(part.letters, part.headers.size).breaks[record]
    return (
        Letters(part.letters[:letter], part.raw[:at], part.headers[:record]),
        Letters(part.letters[letter:], part.raw[at:], part.headers[record:] - at),
    )


def _read(piece: Piece, options: TokenOptions, tally: Tally, space: Workspace) -> Iterator[Letters]:
    """Yield the piece's letters, then k - 1 more to finish the windows that start in it."""
    overlap = (options.k or 1) - 1
    for is_own, part in _parts(piece, tally, space, BULK // 8):
        if is_own:
            yield part
            continue
        letters = part.letters[:overlap]
        yield Letters(letters, part.raw, part.headers[:0])
        overlap -= letters.size
        if not overlap or part.headers.size:
            return


def _parts(
    piece: Piece, tally: Tally, space: Workspace, size: int
) -> Iterator[tuple[bool, Letters]]:
    """Yield the piece's letters and then the rest of the file's, each part with whether it lies in
    the piece."""
    with open_span(piece, _find_cut, tally, size) as span:
        mid_line = piece.start > 0 and span.skipped == 0
        state = np.array([_IN_SEQUENCE if mid_line else _LINE_START, 0], np.int64)

        def parse(raw: bytes) -> Letters:
            out = space.get(_LETTERS, len(raw) + LANES)
            headers = space.get(_HEADERS, len(raw) // 2 + 1)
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


FASTA = Format(
    "fasta",
    _recognise,
    endings=(".fasta", ".fa", ".fna", ".faa"),
    letters=_read,
    tokens_per_byte=0.5,
    records=_records,
    cut_when_plain=True,
    interleaves=True,
    joins_files=True,
)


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
    """Fill `out` with the letters of a chunk, and `headers` with the offset of each '>'. Return the
    number of letters written and of headers met, and the offset of a fault or -1.

    `state` carries from one chunk to the next the mode (at the start of a line, in a sequence, or
    in a header or comment), and the length so far of that header or comment.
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
