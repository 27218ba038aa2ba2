"""Running text: what a file is when it is nothing else."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from sketchbound.errors import InputError
from sketchbound.files.cutting import located
from sketchbound.files.decoding import BINARY, NOT_WESTERN, decode, whole_characters
from sketchbound.files.inputs import MAX_LINE, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import PEEK
from sketchbound.formats.alignments import SAM
from sketchbound.formats.base import Documents, Format, Recognised
from sketchbound.formats.fasta import FASTA
from sketchbound.formats.fastq import FASTQ
from sketchbound.formats.jsonl import check_first_lines
from sketchbound.formats.passage_bounds import passage_bounds, whole_passages
from sketchbound.formats.sequences import REMARKS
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
        return replace(file, format="empty", splittable=False), []
    raise InputError(
        f"{file.source.name}, line 1: is neither FASTA nor FASTQ (no '>' or '@' header comes "
        "first); for text use --ngram or --lines, or leave this file out"
    )


def _check_text(file: InputFile, head: bytes, options: TokenOptions) -> list[str]:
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


def passages(piece: Piece, tally: Tally, per: str) -> Iterator[Documents]:
    """Each line, blank or not, or each paragraph, as a document."""
    with whole_passages(piece, tally, per) as texts:
        for text in map(as_bytes, texts):
            if not text.min():
                raise Malformed(BINARY, int(text.argmin()))
            try:
                strings_from(text, np.array([0, text.size])).validate(full=True)
            except pa.ArrowInvalid:
                decoded, strays = decode(text.tobytes())
                tally.add_strays(piece.file.source.name, strays)
                text = as_bytes(decoded.encode())
            starts, ends = passage_bounds(text, per)
            if per == "line":
                yield Documents(strings_from(text, np.append(starts, text.size)))
            elif starts.size:
                yield Documents(gather(text, starts, ends))


TEXT = Format("text", _recognise, tokens_per_byte=0.1)
