"""What FASTA and FASTQ share: where the records start, and which letters they hold."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.errors import InputError
from sketchbound.files.streams import PEEK
from sketchbound.formats.base import RECORD_BREAK, Letters, Records, Sequences
from sketchbound.formats.stretches import Stretches
from sketchbound.kernels.arrays import Bytes, Ints, Strings, Workspace
from sketchbound.kernels.intrinsics import LANES, lanes_between, trailing_zeros
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import as_bytes, gather
from sketchbound.kernels.text_bytes import CR, LF, SPACE, TAB
from sketchbound.settings.options import TokenOptions

REMARKS = re.compile(rb"(?:\s+|[;#!][^\r\n]*)*+")
"""A pattern for any blank lines and comments."""
_HEADER = re.compile(rb"(?<=[\r\n])>")
_BARE_SEQUENCE = re.compile(rb"(?:^|[\r\n])[ \t]*[ACGTUNacgtun]{4,}[ \t]*[\r\n]")
_DNA_BELOW_HEADER = re.compile(rb"[^\r\n]*[\r\n][\s\d]*[ACGTUNacgtun]{8}")
_OPEN_NAME = re.compile(rb"[ \t]*+[^\0- ]*+")
_TITLE_LINES = 10


def first_record(head: bytes, options: TokenOptions) -> tuple[int, bool]:
    """Return the offset at which the first header would be, and whether a header there surely
    starts a record."""
    expected = options.k is not None or options.canonical
    remarks = REMARKS.match(head)
    start = remarks.end() if remarks else 0
    if expected and head[start : start + 1] not in (b">", b"@"):
        # Some FASTA files open with a title. A sequence without a header is no title.
        header = _HEADER.search(head, start)
        title = head[: header.start()] if header else b""
        if title and len(title.splitlines()) <= _TITLE_LINES and not _BARE_SEQUENCE.search(title):
            start = len(title)
    return start, expected or bool(_DNA_BELOW_HEADER.match(head, start))


def opening(body: bytes) -> bytes:
    """Return enough of the first records to judge their alphabet."""
    return body[: PEEK // 4 + body.find(b"\n")]


def check_alphabet(name: str, letters: bytes, options: TokenOptions) -> list[str]:
    """Refuse protein that would be counted as DNA, and return a warning for the reverse."""
    if options.ngram or options.lines:
        return []
    counts = np.bincount(np.frombuffer(letters.upper(), np.uint8), minlength=256)
    total = counts[65:91].sum()
    bases, only_protein = counts[list(b"ACGTUN")].sum(), counts[list(b"EFILPQ")].sum()
    if options.alphabet == "dna" and only_protein > 0.1 * total and bases < 0.7 * total:
        raise InputError(f"{name}: looks like protein; count it with --alphabet protein")
    notes = []
    if options.alphabet == "protein" and total >= 50 and bases > 0.95 * total:
        notes.append(f"{name} looks like DNA, and is counted as protein as --alphabet asks")
    return notes


@inline
def is_gap(byte: int) -> bool:
    """Tell whether the byte is one of * - . = ? ~, which a sequence may hold as unknown letters."""
    return byte == 42 or byte == 45 or byte == 46 or byte == 61 or byte == 63 or byte == 126


@inline
def is_byte_order_mark(data: Bytes, at: int) -> bool:
    """Tell whether UTF-8's byte-order mark starts at `at`."""
    return bool(
        at + 2 < data.size and data[at] == 0xEF and data[at + 1] == 0xBB and data[at + 2] == 0xBF
    )


@dataclass(frozen=True)
class SequenceBlock:
    """The letters of whole records, with the raw bytes that hold them."""

    part: Letters
    size: int
    """The number of raw bytes that those records take."""

    def parsed(self, space: Workspace) -> Records:
        part = self.part
        data = as_bytes(part.raw)[: self.size]
        stored = Stretches.at(data, line_starts(data, part.headers))
        names = functools.partial(names_at, part.raw, part.headers)
        return Records(sequences_in(part.letters, part.headers.size), stored, names)


def sequences_in(letters: Bytes, count: int) -> Sequences:
    """Return the `count` whole records that `letters` holds."""
    return Sequences(letters := as_bytes(letters), _find_breaks(letters, count))


@kernel
def _find_breaks(letters: Bytes, count: int) -> Ints:
    """Return the offset of each of the `count` record breaks, and then the size of `letters`."""
    found, filled = np.full(count + 1, letters.size), 0
    whole = letters.size // LANES * LANES
    for at in range(0, whole, LANES):
        lanes = lanes_between(letters, at, RECORD_BREAK, RECORD_BREAK)
        while lanes:
            found[filled], filled, lanes = at + trailing_zeros(lanes), filled + 1, lanes & lanes - 1
    for at in range(whole, letters.size):
        if letters[at] == RECORD_BREAK:
            found[filled], filled = at, filled + 1
    return found


@kernel
def line_starts(data: Bytes, headers: Ints) -> Ints:
    """Return the offset of each header's line, which may open with spaces or a byte-order mark."""
    starts = headers.copy()
    for i in range(starts.size):
        while starts[i] and data[starts[i] - 1] != LF and data[starts[i] - 1] != CR:
            starts[i] -= 1
    return starts


def names_at(raw: bytes | bytearray, headers: Ints) -> Strings:
    """Return the names of the records whose whole headers start at these offsets of `raw`."""
    starts, ends = np.empty((2, headers.size), np.int64)
    _find_names(as_bytes(raw), headers, starts, ends)
    names = gather(as_bytes(raw), starts, ends)
    try:
        names.validate(full=True)
    except pa.ArrowInvalid:
        each = names.cast(pa.large_binary()).to_pylist()
        names = pa.array([name.decode(errors="replace") for name in each], pa.large_string())
    return names


def named(parts: Iterator[Letters]) -> Iterator[tuple[Bytes, Strings]]:
    """Yield each part's letters, with the names of the records that start in it."""
    for part in parts:
        letters, raw, headers = part.letters, part.raw, part.headers
        while headers.size and _OPEN_NAME.fullmatch(raw, headers[-1] + 1):
            letters, headers = letters.copy(), headers.copy()  # the last name may run on
            if (more := next(parts, None)) is None:
                break
            letters = np.concatenate((letters, more.letters))
            headers, raw = np.append(headers, more.headers + len(raw)), raw + more.raw
        yield letters, names_at(raw, headers)


@kernel
def _find_names(raw: Bytes, headers: Ints, starts: Ints, ends: Ints) -> None:
    """Fill `starts` and `ends` with the offsets of each name, which is its header's first word."""
    for i in range(headers.size):
        at = headers[i] + 1
        while at < raw.size and (raw[at] == SPACE or raw[at] == TAB):
            at += 1
        starts[i] = at
        while at < raw.size and raw[at] > SPACE:
            at += 1
        ends[i] = at
