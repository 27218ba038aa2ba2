"""Records in other encodings than UTF-8: they are found in UTF-8, and copied as they are stored."""

import codecs
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.character_sets import WESTERN, transcode
from sketchbound.files.compression import decompress
from sketchbound.files.inputs import InputFile, Piece, Tally
from sketchbound.files.streams import CHUNK, PEEK, drop, stored_bytes, take
from sketchbound.formats.base import Block, Reading, ReadRecords, Records
from sketchbound.formats.stretches import Stretches
from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.strings import as_bytes

_LIKE_UTF8 = (None, WESTERN, "utf-8", "utf-8-sig")
"""The encodings in which records start at the same bytes whether or not the file is converted."""
_LONGEST_MARK = 4


def decompressed(file: InputFile, tally: Tally, size: int = CHUNK) -> Iterator[bytes]:
    """Yield all that the file holds, in its own encoding and with its byte-order mark."""
    source = file.source
    chunks = stored_bytes(source, 0, source.size, size, tally)
    if file.compression:
        return decompress(chunks, file.compression, source.name, size, tally)
    return chunks


def is_like_utf8(file: InputFile) -> bool:
    """Tell whether the file's records can be found without converting it to UTF-8."""
    return file.encoding in _LIKE_UTF8


def for_cutting(piece: Piece) -> Piece:
    """Return the piece as it should be read to find its records: converted to UTF-8 only if they
    cannot be found otherwise."""
    return (
        replace(piece, file=replace(piece.file, encoding=None))
        if is_like_utf8(piece.file)
        else piece
    )


def for_parsing(file: InputFile, lines: Any) -> Any:
    """Convert to UTF-8 some whole lines that `for_cutting` left unconverted."""
    if file.encoding and is_like_utf8(file):
        return b"".join(transcode(iter([bytes(lines)]), file.encoding, file.source.name))
    return lines


def byte_order_mark(file: InputFile) -> bytes:
    """Return the byte-order mark that the file starts with, if any. No reader passes it on."""
    head = take(decompressed(file, Tally(), PEEK), _LONGEST_MARK)
    mark = "\ufeff".encode(_codec(file, head), "ignore")
    return mark if head.startswith(mark) else b""


def _codec(file: InputFile, head: bytes) -> str:
    """Return the file's encoding, in a form that neither expects nor writes a byte-order mark."""
    if is_like_utf8(file):
        return "utf-8"
    if file.encoding in ("utf-16", "utf-32"):
        return file.encoding + ("-le" if head.startswith(codecs.BOM_UTF16_LE) else "-be")
    return str(file.encoding)


def in_any_encoding(read: ReadRecords) -> ReadRecords:
    """Wrap a reader of records so that, for copying, it gives the bytes as the file stores them,
    with any byte-order mark first."""

    def as_stored(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
        blocks = read(piece, reading, tally)
        mark = byte_order_mark(piece.file) if reading.copies and not piece.start else b""
        if mark:
            yield Records.none(mark)
        if reading.copies and not is_like_utf8(piece.file):
            blocks = _converted_back(piece.file, mark, blocks)
        yield from blocks

    return as_stored


def _converted_back(file: InputFile, mark: bytes, blocks: Iterator[Block]) -> Iterator[Records]:
    """Yield the blocks of a whole file with their UTF-8 stretches replaced by the file's own bytes.

    A stretch is encoded again only to learn its length, since a code page may spell a character in
    two ways.
    """
    codec, chunks = _codec(file, mark), drop(decompressed(file, Tally()), len(mark))
    from_utf8 = codecs.getincrementaldecoder("utf-8")().decode
    encode = codecs.getincrementalencoder(codec)("replace").encode
    decode = codecs.getincrementaldecoder(codec)("replace").decode
    held = b""

    def next_stored(data: bytes, edges: list[int]) -> tuple[bytes, list[int]]:
        nonlocal held
        texts = [from_utf8(data[a:b]) for a, b in itertools.pairwise(edges)]
        ends = [0, *itertools.accumulate(len(encode(text)) for text in texts)]
        held += take(chunks, ends[-1] - len(held))
        if [decode(held[a:b]) for a, b in itertools.pairwise(ends)] != texts:
            raise InputError(
                f"{file.source.name}: its records cannot be cut out of this {file.encoding} text "
                "unchanged; convert it to UTF-8 first"
            )
        own, held = held[: ends[-1]], held[ends[-1] :]
        return own, ends

    for block in blocks:
        records = block.parsed(Workspace())
        stored: Stretches = records.stored
        title, _ = next_stored(stored.title, [0, len(stored.title)])
        data, edges = next_stored(stored.data.tobytes(), stored.edges.tolist())
        stored = replace(stored, data=as_bytes(data), edges=np.array(edges), title=title)
        yield replace(records, stored=stored)
    yield Records.none(held + b"".join(chunks))  # such as a last shift back to ASCII
