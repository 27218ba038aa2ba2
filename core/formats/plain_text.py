"""Running text: what a file is when it is nothing else."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from sketchbound.errors import InputError
from sketchbound.files.character_sets import BINARY, NOT_WESTERN, decode, whole_characters
from sketchbound.files.cuts import located
from sketchbound.files.inputs import EMPTY, MAX_LINE, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import PEEK
from sketchbound.formats.alignments import SAM
from sketchbound.formats.base import (
    Block,
    Documents,
    Format,
    Reading,
    Recognised,
    Records,
    RunningText,
)
from sketchbound.formats.encodings import decompressed, for_cutting, for_parsing, in_any_encoding
from sketchbound.formats.fasta import FASTA
from sketchbound.formats.fastq import FASTQ
from sketchbound.formats.jsonl import check_first_lines
from sketchbound.formats.passage_bounds import passage_bounds, whole_passages
from sketchbound.formats.sequences import REMARKS
from sketchbound.formats.stretches import Stretches, StretchWriter
from sketchbound.kernels.arrays import Bytes, Flags
from sketchbound.kernels.strings import as_bytes, gather, strings_from
from sketchbound.settings.options import TokenOptions

TABLE_NAME = re.compile(r"\.([ct]sv|tab)(\.\w+)?$", re.IGNORECASE)
_COUNTED = [
    re.compile(row)
    for row in (r"[^\t]+(\t\d+)+\s*", r"[^\s,]+[ ,]\d+\s*", r" +\d+ \S.*", r"\d+\t\S+\s*")
]


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised:
    if options.k is None:
        return file, _check_text(file, head, options)
    if REMARKS.fullmatch(head) and len(head) < MAX_LINE:
        return replace(file, format=EMPTY, splittable=False), []
    raise InputError(
        f"{file.source.name}, line 1: is neither FASTA nor FASTQ (no '>' or '@' header comes "
        "first); for text use --ngram or --lines, or leave this file out"
    )


def _check_text(file: InputFile, head: bytes, options: TokenOptions) -> list[str]:
    """Refuse text that is in an unknown encoding, and return a warning if it looks like a format
    that the user may not have meant to count as text."""
    name = file.source.name
    with located(file):
        text, strays = decode(whole_characters(head))
        if strays >= 6 and strays > 0.6 * len("".join(text.split())):
            raise Malformed(NOT_WESTERN)
    if options.as_text:
        return []
    if _is_table_of_counts(text, whole=len(head) < PEEK - 3):
        return [f"{name} looks like a table of counts, and each line is counted once, as text"]
    if options.lines:
        return []
    check_first_lines(file, head, ())
    for name_of, each in (("SAM", [SAM]), ("FASTA or FASTQ", [FASTA, FASTQ])):
        if any(one.recognise(file, head, options) for one in each):
            return [f"{name} looks like {name_of}, and is counted as text; -k counts k-mers"]
    if TABLE_NAME.search(name):
        return [f"{name} is counted whole, header included; --column counts one column"]
    return []


def _is_table_of_counts(text: str, whole: bool) -> bool:
    lines = [line for line in text.splitlines()[: None if whole else -1] if line.strip()]
    return len(lines) > 1 and any(
        all(map(row.fullmatch, lines[len(lines) > 3 :]))
        for row in _COUNTED  # after any header
    )


def _records(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    if _is_one_record(piece.file, reading):
        return iter([Records(RunningText(piece, tally), piece.file)])
    return _passages(piece, reading, tally)


def _is_one_record(file: InputFile, reading: Reading) -> bool:
    return reading.per == "file"


@in_any_encoding
def _passages(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    """Yield each line, blank or not, as a record; or each paragraph, which is copied with the blank
    lines after it."""
    with whole_passages(for_cutting(piece), tally, reading.per) as texts:
        for stored in map(as_bytes, texts):
            if not stored.min():
                raise Malformed(BINARY, int(stored.argmin()))
            text = _as_utf8(for_parsing(piece.file, stored), piece.file, tally)
            starts, ends = passage_bounds(text, reading.per)
            if reading.per == "line":
                passages = strings_from(text, np.append(starts, text.size))
            else:
                passages = gather(text, starts, ends)
            if text is not stored:
                starts = passage_bounds(stored, reading.per)[0]
            yield Records(Documents(passages, are_passages=True), Stretches.at(stored, starts))


def _as_utf8(data: Bytes | bytes, file: InputFile, tally: Tally) -> Bytes:
    """Return the text as valid UTF-8: the very same array, if it was so already."""
    text = as_bytes(data) if isinstance(data, bytes) else data
    try:
        strings_from(text, np.array([0, text.size])).validate(full=True)
    except pa.ArrowInvalid:
        decoded, strays = decode(text.tobytes())
        tally.add_strays(file.source.name, strays)
        return as_bytes(decoded.encode())
    return text


class _TextWriter(StretchWriter):
    """A writer that copies passages as stretches, or reads a whole file again to copy it."""

    def write(self, stored: Stretches | InputFile, chosen: Flags) -> None:
        if isinstance(stored, Stretches):
            return super().write(stored, chosen)
        for chunk in decompressed(stored, Tally()) if chosen[0] else ():
            self.sink.write(chunk)


TEXT = Format(
    "text",
    _recognise,
    endings=(".txt",),
    may_be_notes=True,
    tokens_per_byte=0.1,
    records=_records,
    cut_when_plain=True,
    is_one_record=_is_one_record,
    needs_file=_is_one_record,
    writer=_TextWriter,
    joins_files=True,
)
