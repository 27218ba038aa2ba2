"""WET, the web archives of extracted text: one document a `conversion` record."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sketchbound.display.text import printable
from sketchbound.files.character_sets import decode
from sketchbound.files.cuts import open_span
from sketchbound.files.inputs import MAX_DOCUMENT, MAX_LINE, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import take
from sketchbound.formats.base import Block, Documents, Format, Reading, Recognised, Records
from sketchbound.formats.documents import Row, documents_of, in_groups
from sketchbound.formats.encodings import byte_order_mark
from sketchbound.formats.stretches import Copied, MixedStretches, Sink, Stretches, Writer
from sketchbound.kernels.arrays import Flags, Workspace
from sketchbound.settings.options import TokenOptions

_START = re.compile(rb"\s*WARC/\d\.\d+\r?\n[\w-]+:")
_HEADERS = re.compile(rb"\s*+(WARC/\d\.\d+\r?\n(?:[^\r\n]+\r?\n)*+)\r?\n")
_FIELD = re.compile(rb"(?im)^(warc-type|content-length|warc-target-uri):[ \t]*(\S*)")
_NOT_BLANK = re.compile(rb"\S")
_NOT_TEXT = "use the crawl's WET files, or extract the text first (as with trafilatura)"


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if options.as_text or not _START.match(head):
        return None
    return replace(file, format="wet", splittable=False), []


@dataclass(frozen=True)
class _Entry:
    """One record of the archive: a page, or the description of the archive."""

    stored: bytes
    """The record's bytes, from its first header to the end of the blank lines after it."""
    text: str | None
    """The page's text, or None if the record is no page."""
    url: str | None

    @property
    def row(self) -> Row | None:
        return None if self.text is None else ([[self.text]], self.url)


def _entries(piece: Piece, tally: Tally) -> Iterator[_Entry]:
    # Lengths count the stored bytes, so those are not converted first.
    piece = replace(piece, file=replace(piece.file, encoding=None))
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
            text = None
            if kind == b"conversion":
                try:
                    text, strays = decode(data[at + start : at + size])
                except Malformed as error:
                    raise Malformed(str(error), at + start + error.offset) from None
                tally.add_strays(piece.file.source.name, strays)
            while not (following := _NOT_BLANK.search(data, at + size)):
                if len(data) - at - size > MAX_LINE or not more(1):
                    break
            end = following.start() if following else len(data)
            url = fields.get(b"warc-target-uri", b"").decode(errors="replace") or None
            yield _Entry(data[at:end], text, url)
            at = end


def _read(piece: Piece, tally: Tally, space: Workspace) -> Iterator[Documents]:
    return documents_of(filter(None, (entry.row for entry in _entries(piece, tally))))


def _records(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    """Yield the pages as records. The archive's own description goes to every output."""
    if reading.copies and (mark := byte_order_mark(replace(piece.file, encoding=None))):
        yield Records.none(mark)
    each = ((one.stored, one.row, one.text is not None) for one in _entries(piece, tally))
    for documents, own, is_page in in_groups(each):
        stored = MixedStretches(own.data, own.edges, is_record=is_page, shares_others=True)
        yield Records.of(documents, stored)


class _MemberWriter(Writer):
    """A writer that makes each record a compressed stream of its own, as readers of archives
    expect."""

    def __init__(self, file: InputFile, sink: Sink, tally: Tally) -> None:
        self._sink = sink

    def write(self, stored: Stretches, chosen: Flags) -> None:
        for at in np.flatnonzero(stored.wanted(chosen, Copied())):
            self._sink.write(stored.data[stored.edges[at] : stored.edges[at + 1]])
            self._sink.end_stream()


WET = Format(
    "wet",
    _recognise,
    endings=(".wet",),
    documents=_read,
    records=_records,
    writer=_MemberWriter,
    joins_files=True,
)
