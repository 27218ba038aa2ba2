"""The table of formats, and recognising a file by its first bytes."""

import re
from dataclasses import replace

from sketchbound.errors import InputError
from sketchbound.files import compression
from sketchbound.files.cutting import located
from sketchbound.files.decoding import BINARY
from sketchbound.files.inputs import MAX_LINE, InputFile, Malformed, Source
from sketchbound.files.streams import PEEK, content, take
from sketchbound.files.text import sniff_encoding
from sketchbound.formats.base import Recognised
from sketchbound.formats.delimited import CSV
from sketchbound.formats.fasta import FASTA
from sketchbound.formats.fastq import FASTQ
from sketchbound.formats.jsonl import JSON_LINES
from sketchbound.formats.parquet import PARQUET
from sketchbound.formats.plain_text import TEXT
from sketchbound.formats.sequences import REMARKS
from sketchbound.settings.options import TokenOptions

FORMATS = {each.name: each for each in (PARQUET, JSON_LINES, CSV, FASTA, FASTQ, TEXT)}
"""In the order in which they are tried."""
MAGICS = {each.magic: each.name for each in FORMATS.values() if each.magic}
_ARCHIVES = {b"PK\x03\x04": "a ZIP archive or an Office file", b"BAM\x01": "BAM", b"CRAM": "CRAM"}


def sniff(source: Source, options: TokenOptions) -> Recognised:
    """Refuses a file that `options` cannot count."""
    file, head = sniff_encoding(source, options.encoding, MAGICS)
    if file.format == TEXT.name:
        if len(head) >= PEEK - 3 and (REMARKS.fullmatch(head) or not re.search(rb"[\r\n].", head)):
            head = take(content(file), MAX_LINE + PEEK)  # the first lines are long
        if not head.strip() and len(head) < MAX_LINE:
            return replace(file, format="empty", splittable=False), []
        _refuse_binary(file, head)
    as_text = options.ngram or options.lines
    tried = (each for each in FORMATS.values() if not (as_text and each.letters))
    return next(filter(None, (each.recognise(file, head, options) for each in tried)))


def _refuse_binary(file: InputFile, head: bytes) -> None:
    name = file.source.name
    if inner := compression.recognise(head):
        raise InputError(f"{name}: holds {inner} inside {file.compression}; decompress it once")
    if 0 not in head:
        return
    what = _ARCHIVES.get(head[:4]) or (head[257:262] == b"ustar" and "a tar archive")
    if what:
        raise InputError(
            f"{name}: is {what}, not text in any --encoding; unpack it, or convert it to "
            "FASTQ, CSV or text"
        )
    with located(file):
        raise Malformed(BINARY, head.index(0))
