"""WET, the web archives of extracted text: one document a `conversion` record."""

import re
from collections.abc import Iterator
from dataclasses import replace

from sketchbound.display.text import printable
from sketchbound.files.cutting import open_span
from sketchbound.files.decoding import decode
from sketchbound.files.inputs import MAX_DOCUMENT, MAX_LINE, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import take
from sketchbound.formats.base import Documents, Format, Recognised
from sketchbound.formats.documents import documents_of
from sketchbound.kernels.arrays import Workspace
from sketchbound.settings.options import TokenOptions

_START = re.compile(rb"\s*WARC/\d\.\d+\r?\n[\w-]+:")
_HEADERS = re.compile(rb"\s*+(WARC/\d\.\d+\r?\n(?:[^\r\n]+\r?\n)*+)\r?\n")
_FIELD = re.compile(rb"(?im)^(warc-type|content-length|warc-target-uri):[ \t]*(\S*)")
_NOT_TEXT = "use the crawl's WET files, or extract the text first (as with trafilatura)"


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if options.as_text or not _START.match(head):
        return None
    return replace(file, format="wet", splittable=False), []


def _records(piece: Piece, tally: Tally) -> Iterator[tuple[list[str], str | None]]:
    with open_span(piece, lambda *_: 0, tally) as span:
        data, at = b"", 0

        def more(size: int) -> bool:
            nonlocal data, at
            fresh = take(span.own, size)
            span.offset, data, at = span.offset + at, data[at:] + fresh, 0
            return bool(fresh)

        while True:
            while not (found := _HEADERS.match(data, at)):
                if len(data) - at > MAX_LINE or not more(1):
                    if not data[at:].strip():
                        return
                    raise Malformed("expected a whole WARC header here; copy the file again", at)
            fields = {name.lower(): value for name, value in _FIELD.findall(found[1])}
            length, kind = fields.get(b"content-length", b""), fields.get(b"warc-type", b"")
            if not length.isdigit() or int(length[:18]) > MAX_DOCUMENT:
                raise Malformed("this record's Content-Length is missing or too large", at)
            if kind not in (b"conversion", b"warcinfo"):
                named = printable(kind.decode(errors="replace"))
                raise Malformed(f"holds a WARC record of type '{named}'; {_NOT_TEXT}", at)
            start, size = found.end() - at, found.end() - at + int(length)
            if at + size > len(data) and (not more(at + size - len(data)) or size > len(data)):
                raise Malformed("this WARC record is truncated; copy or download it again", at)
            if kind == b"conversion":
                try:
                    text, strays = decode(data[at + start : at + size])
                except Malformed as error:
                    raise Malformed(str(error), at + start + error.offset) from None
                tally.add_strays(piece.file.source.name, strays)
                yield [text], fields.get(b"warc-target-uri", b"").decode(errors="replace") or None
            at += size


def _read(piece: Piece, tally: Tally, space: Workspace) -> Iterator[Documents]:
    # Lengths count the stored bytes, so those are not converted first.
    return documents_of(_records(replace(piece, file=replace(piece.file, encoding=None)), tally))


WET = Format("wet", _recognise, documents=_read)
