"""Reading a file as text: recognising its compression and encoding, and giving its lines."""

import hashlib
import io
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from sketchbound.files import compression
from sketchbound.files.character_sets import BINARY, choose_encoding, decode
from sketchbound.files.cuts import after_last_newline, open_span, whole_units
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece, Source, Tally
from sketchbound.files.streams import CHUNK, PEEK, content, open_source, stored_bytes, take

ROW_TOO_LONG = f"a row is longer than the limit of {MAX_DOCUMENT:,} bytes; split it into several"


def sniff_encoding(
    source: Source,
    declared: str | None,
    magics: Mapping[bytes, str] | None = None,
    check: Callable[[InputFile, bytes], None] | None = None,
) -> tuple[InputFile, bytes]:
    """Recognise a file's compression and encoding. Return the file and the start of its content.

    The format is "text", unless the content starts with a key of `magics` and holds a NUL byte: the
    key's value is then the format. Otherwise `check` may refuse the file before an encoding is
    chosen.
    """
    stored = stored_bytes(source, 0, source.size, PEEK, Tally())
    head = take(stored, PEEK)
    kind = compression.recognise(head)
    if kind == "bgzip" and not source.pipe:  # a pipe's end is checked when it arrives
        with open_source(source) as stream:
            if compression.lacks_bgzip_end(stream, source.size):
                raise compression.truncated(source.name, kind, source.size)
    if kind:
        blocks = itertools.chain([head], stored)
        head = take(compression.decompress(blocks, kind, source.name, PEEK, Tally()), PEEK)
    file = InputFile(source, "text", kind, opening=_checksum(head[:PEEK]))
    for magic, name in (magics or {}).items():
        if head.startswith(magic) and 0 in head:
            return replace(file, format=name), head
    if check:
        check(file, head)
    encoding = choose_encoding(head, declared)
    splittable = kind in (None, "bgzip") and not encoding and not source.pipe
    file = replace(file, encoding=encoding, splittable=splittable)
    if encoding or head.startswith(b"\xef"):
        head = take(content(file, size=PEEK), PEEK)
    return file, head


def text_lines(file: InputFile, tally: Tally, size: int = CHUNK) -> Iterator[str]:
    """Yield the file's lines with their line breaks, reading `size` bytes at a time."""
    for _, text in decoded_lines(file, tally, size):
        yield from io.StringIO(text, newline="")


def decoded_lines(
    file: InputFile, tally: Tally, size: int, convert: Callable[[bytes], bytes] = bytes
) -> Iterator[tuple[bytes, str]]:
    """Yield the file some whole lines at a time, both as bytes and as text.

    `convert` is applied to the bytes before they are decoded, and so changes only the text.
    """
    with open_span(Piece(file, 0, file.source.size), lambda *_: 0, tally, size) as span:
        units = whole_units(span, span.own, after_last_line, MAX_DOCUMENT, ROW_TOO_LONG)
        for data in map(bytes, units):
            if 0 in data:
                raise Malformed(BINARY, data.index(0))
            text, strays = decode(convert(data))
            tally.add_strays(file.source.name, strays)
            yield data, text


def text_chunks(file: InputFile, last_cut: Callable[[bytes], int]) -> Iterator[str]:
    """Yield a file's text in chunks that end where `last_cut` says.

    Nothing is checked or tallied, so this is for a file that was read before and is known to be
    text.
    """
    with open_span(Piece(file, 0, file.source.size), lambda *_: 0, Tally()) as span:
        for data in whole_units(span, span.own, last_cut, MAX_DOCUMENT, ROW_TOO_LONG):
            yield decode(bytes(data))[0]


def after_last_line(data: bytes) -> int:
    """Return the offset after the last line end that is surely complete, or 0 if there is none."""
    return after_last_newline(data.removesuffix(b"\r"))  # an LF may follow in the next chunk


def _checksum(data: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), "little")
