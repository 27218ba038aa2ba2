"""The table of formats, and the recognition of a file by its first bytes."""

import re
from collections.abc import Iterator
from dataclasses import replace

from sketchbound.display.text import plural
from sketchbound.errors import InputError
from sketchbound.files import compression
from sketchbound.files.as_text import sniff_encoding
from sketchbound.files.character_sets import BINARY
from sketchbound.files.cuts import located
from sketchbound.files.inputs import EMPTY, MAX_LINE, InputFile, Malformed, Piece, Source, Tally
from sketchbound.files.streams import PEEK, content, take
from sketchbound.formats.alignments import BAM, SAM
from sketchbound.formats.arrow import ARROW
from sketchbound.formats.base import Block, Reading, Recognised
from sketchbound.formats.delimited import CSV
from sketchbound.formats.empty import NO_RECORDS
from sketchbound.formats.encodings import is_like_utf8
from sketchbound.formats.fasta import FASTA
from sketchbound.formats.fastq import FASTQ
from sketchbound.formats.foreign import foreign
from sketchbound.formats.json_values import JSON
from sketchbound.formats.jsonl import JSON_LINES
from sketchbound.formats.letters import LETTERS
from sketchbound.formats.parquet import PARQUET
from sketchbound.formats.plain_text import TEXT
from sketchbound.formats.sequences import REMARKS
from sketchbound.formats.wet import WET
from sketchbound.settings.options import TokenOptions

FORMATS = {
    each.name: each
    for each in (
        PARQUET,
        ARROW,
        BAM,
        WET,
        JSON_LINES,
        JSON,
        CSV,
        SAM,
        FASTA,
        FASTQ,
        LETTERS,
        TEXT,
        NO_RECORDS,
    )
}
"""Each format by its name, in the order in which they are tried on a file."""
MAGICS = {magic: each.name for each in FORMATS.values() for magic in each.magics}
_NEVER_EMPTY = re.compile(r"\.(?:b?gz|bz2|xz|zstd?|bam|parquet|arrow|feather)$", re.IGNORECASE)
_SHORTEST = 8
"""The fewest bytes that a file with one of the endings in _NEVER_EMPTY can have."""


def sniff(source: Source, options: TokenOptions) -> Recognised:
    """Recognise a file's compression, encoding and format by its first bytes, and refuse a file
    that `options` cannot count."""
    file, head = sniff_encoding(source, options.encoding, MAGICS, _refuse_binary)
    as_text, notes = options.ngram or options.lines or options.as_text, []
    if source.size < _SHORTEST and (ending := _NEVER_EMPTY.search(source.name)):
        notes.append(
            f"{source.name} has {plural(source.size, 'byte')}, too few for a {ending[0]} file; "
            "if it was cut short, copy or download it again"
        )
    if FORMATS[file.format].is_running_text:  # so far: no magic has told otherwise
        if len(head) >= PEEK - 3 and (REMARKS.fullmatch(head) or not re.search(rb"[\r\n].", head)):
            head = take(content(file, size=PEEK), MAX_LINE + PEEK)  # the first lines are long
        if not head.strip() and len(head) < MAX_LINE:
            return replace(file, format=EMPTY, splittable=False), notes
        if 0 in head and not WET.recognise(file, head, options):
            with located(file):
                raise Malformed(BINARY, head.index(0))
        notes += _check_structure(source.name, head, options)
    elif as_text and FORMATS[file.format].letters:
        raise InputError(f"{source.name}: is BAM, which holds no text; count its k-mers with -k")
    tried = (each for each in FORMATS.values() if not (as_text and each.letters))
    file, more = next(filter(None, (each.recognise(file, head, options) for each in tried)))
    if options.k and FORMATS[file.format].documents:
        raise InputError(f"{source.name}: holds documents, not sequences; use --ngram or --lines")
    return file, notes + more


def read_records(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    """Yield the records of a piece, a block at a time, as its format cuts them."""
    read = FORMATS[piece.file.format].records
    assert read is not None, "letters in scratch are only counted"
    return read(piece, reading, tally)


def needs_file(file: InputFile, reading: Reading) -> bool:
    """Tell whether the file's records cannot be read in one pass, so that a pipe must be saved."""
    is_converted_back = reading.copies and not is_like_utf8(file)
    return is_converted_back or FORMATS[file.format].needs_file(file, reading)


def _refuse_binary(file: InputFile, head: bytes) -> None:
    """Refuse a binary format that is not read. `head` is the content before any encoding is
    tried."""
    name = file.source.name
    if inner := compression.recognise(head):
        raise InputError(f"{name}: holds {inner} inside {file.compression}; decompress it once")
    if (kind := foreign(head, binary=True)) and (
        0 in head or not head.isascii() or b"%%EOF" in head
    ):
        raise InputError(f"{name}: is {kind.name}, not text in any --encoding; {kind.remedy}")


def _check_structure(name: str, head: bytes, options: TokenOptions) -> list[str]:
    """Warn of, or refuse, a textual format that is not parsed, such as HTML or GenBank."""
    kind = foreign(head, binary=False)
    if kind is None or options.as_text:
        return []
    if (options.ngram or options.lines) and not options.columns:
        return [f"{name} is {kind.name}, and is counted as it stands; or else {kind.remedy}"]
    raise InputError(f"{name}: is {kind.name}; {kind.remedy}, or count it as text with --ngram")
