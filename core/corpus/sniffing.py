"""Recognising a file's compression, encoding and format from its first bytes."""

import json
import re
from dataclasses import replace

import numpy as np

from sketchbound.corpus import compression
from sketchbound.corpus.cutting import located
from sketchbound.corpus.decoding import (
    BINARY,
    NOT_WESTERN,
    choose_encoding,
    decode,
    whole_characters,
)
from sketchbound.corpus.fastq import has_four_line_records
from sketchbound.corpus.model import MAX_LINE, InputFile, Malformed, Source
from sketchbound.corpus.streams import PEEK, content, open_source, take
from sketchbound.errors import InputError
from sketchbound.options import TokenOptions

SEQUENCE_FORMATS = ("fasta", "fastq")
_REMARKS = re.compile(rb"(?:\s+|[;#!][^\r\n]*)*+")
_HEADER = re.compile(rb"(?<=[\r\n])>")
_BARE_SEQUENCE = re.compile(rb"(?:^|[\r\n])[ \t]*[ACGTUNacgtun]{4,}[ \t]*[\r\n]")
_NOT_SEQUENCE = re.compile(rb"(?<=[\r\n])[>;#!][^\r\n]*")
_FASTQ_SEQUENCE = re.compile(rb"[\r\n]([A-Za-z*.-]*)[ \t]*[\r\n]+\+")
_DNA_BELOW_HEADER = re.compile(rb"[^\r\n]*[\r\n][\s\d]*[ACGTUNacgtun]{8}")
_ARCHIVES = {b"PK\x03\x04": "a ZIP archive or an Office file", b"BAM\x01": "BAM", b"CRAM": "CRAM"}
_TITLE_LINES = 10


def sniff_encoding(source: Source, declared: str | None) -> tuple[InputFile, bytes]:
    """The file taken as text, and the start of its content."""
    with open_source(source, PEEK) as stream:
        head = stream.read(PEEK)
        kind = compression.recognise(head)
        if kind == "bgzip" and compression.lacks_bgzip_end(stream, source.size):
            raise compression.truncated(source.name, kind, source.size)
    if head.startswith(b"PAR1") and 0 in head:
        return InputFile(source, "parquet", splittable=True), head
    file = InputFile(source, "text", kind)
    if kind:
        head = take(
            compression.decompress(
                content(InputFile(source, "text"), size=PEEK), kind, source.name, PEEK
            ),
            PEEK,
        )
    encoding = choose_encoding(head, declared)
    file = replace(file, encoding=encoding, splittable=kind in (None, "bgzip") and not encoding)
    if encoding or head.startswith(b"\xef"):
        head = take(content(file, size=PEEK), PEEK)
    return file, head


def sniff(source: Source, options: TokenOptions) -> tuple[InputFile, list[str]]:
    """The file's description, and any warnings. Refuses a file that `options` cannot count."""
    file, head = sniff_encoding(source, options.encoding)
    name = source.name
    if file.format == "parquet":
        if options.column is None:
            raise InputError(f"{name}: is Parquet; name the column of text with --column")
        return file, []
    if len(head) >= PEEK - 3 and (_REMARKS.fullmatch(head) or not re.search(rb"[\r\n].", head)):
        head = take(content(file), MAX_LINE + PEEK)  # the first lines are long
    if not head.strip() and len(head) < MAX_LINE:
        return replace(file, format="empty", splittable=False), []
    _refuse_binary(file, head)
    if options.column is not None:
        if head.lstrip().startswith(b"{"):
            return replace(file, format="jsonl"), []
        if re.match(rb"\s*\[\s*\{", head):
            raise InputError(f"{name}: is one JSON array; write an object a line (jq -c '.[]')")
        return replace(file, format="csv", splittable=False), []
    sequences = _as_sequences(file, head, expected=options.k is not None or options.canonical)
    if options.k is not None and sequences is None:
        if _REMARKS.fullmatch(head) and len(head) < MAX_LINE:
            return replace(file, format="empty", splittable=False), []
        raise InputError(
            f"{name}, line 1: is neither FASTA nor FASTQ (no '>' or '@' header comes first); "
            "for text use --ngram or --lines, or leave this file out"
        )
    if sequences and not (options.ngram or options.lines):
        return sequences, _check_alphabet(sequences, head[sequences.preamble :], options)
    return file, _check_text(file, head, options, sequences is not None)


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


def _as_sequences(file: InputFile, head: bytes, expected: bool) -> InputFile | None:
    remarks = _REMARKS.match(head)
    start = remarks.end() if remarks else 0
    if head[start : start + 1] not in (b">", b"@"):
        # Some FASTA files open with a title. A sequence without a header is no title.
        header = _HEADER.search(head, start) if expected else None
        title = head[: header.start()] if header else b""
        if not title or len(title.splitlines()) > _TITLE_LINES or _BARE_SEQUENCE.search(title):
            return None
        start = len(title)
    body = head[start:]
    expected = expected or bool(_DNA_BELOW_HEADER.match(body))  # even if it is damaged further on
    # A later piece must not start inside the preamble, and pieces start at 1 or more.
    splittable = file.splittable and (start == 0 or _REMARKS.fullmatch(head[:start]) is not None)
    if body.startswith(b"@"):
        if not expected and not _FASTQ_SEQUENCE.search(body) and len(body) < PEEK:
            return None
        if not expected and not re.match(rb"[^\r\n]*\s*(\+|[A-Za-z*.-]+[ \t]*([\r\n]|$))", body):
            return None
        splittable = splittable and has_four_line_records(body)
        return replace(file, format="fastq", splittable=splittable)
    if not expected:
        lines = _NOT_SEQUENCE.sub(b"", b"\n" + body)
        if re.search(rb"[^A-Za-z*.\s-]|[a-z] [a-z]", lines) or not lines.strip():
            return None
    return replace(file, format="fasta", preamble=0 if splittable else start, splittable=splittable)


def _check_alphabet(file: InputFile, body: bytes, options: TokenOptions) -> list[str]:
    name = file.source.name
    body = body[: PEEK // 4 + body.find(b"\n")]
    if file.format == "fasta":
        letters = _NOT_SEQUENCE.sub(b"", b"\n" + body)
    else:
        letters = b"".join(_FASTQ_SEQUENCE.findall(body))
    counts = np.bincount(np.frombuffer(letters.upper(), np.uint8), minlength=256)
    total = counts[65:91].sum()
    bases, only_protein = counts[list(b"ACGTUN")].sum(), counts[list(b"EFILPQ")].sum()
    if options.alphabet == "dna" and only_protein > 0.1 * total and bases < 0.7 * total:
        raise InputError(f"{name}: looks like protein; count it with --alphabet protein")
    notes = []
    if options.alphabet == "protein" and total >= 50 and bases > 0.95 * total:
        notes.append(f"{name} looks like DNA, and is counted as protein as --alphabet asks")
    if options.min_quality and file.format == "fasta":
        notes.append(f"{name} is FASTA, which has no qualities, so --min-quality skips none of it")
    return notes


def _check_text(file: InputFile, head: bytes, options: TokenOptions, sequences: bool) -> list[str]:
    name = file.source.name
    with located(file):
        text, strays = decode(whole_characters(head))
        if strays >= 6 and strays > 0.6 * len("".join(text.split())):
            raise Malformed(NOT_WESTERN)
    if options.lines:
        return []
    if _is_json_object(text.lstrip().partition("\n")[0]):
        raise InputError(f"{name}: is JSON Lines; name the field of text with --column")
    if sequences:
        return [f"{name} looks like FASTA or FASTQ, and is counted as text; -k counts k-mers"]
    if re.search(r"\.[ct]sv(\.\w+)?$", name, re.IGNORECASE):
        return [f"{name} is counted whole, header included; --column counts one column"]
    return []


def _is_json_object(line: str) -> bool:
    try:
        return line.startswith("{") and bool(json.loads(line))
    except (ValueError, RecursionError):
        return line.startswith('{"') and len(line) > PEEK // 2
