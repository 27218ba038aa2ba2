"""JSON that is not one object a line: an array of documents, or objects over several lines."""

import enum
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.as_text import ROW_TOO_LONG
from sketchbound.files.character_sets import decode, whole_characters
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import content, take
from sketchbound.formats.base import Block, Documents, Format, Reading, Recognised, Records
from sketchbound.formats.documents import documents_of, in_groups, wants_plain_text, with_columns
from sketchbound.formats.encodings import for_cutting, for_parsing, in_any_encoding
from sketchbound.formats.paths import ObjectReader
from sketchbound.formats.stretches import Copied, Stretches
from sketchbound.kernels.arrays import Flags, Workspace
from sketchbound.settings.options import TokenOptions

_STRING = rb'"(?:[^"\\\r\n]|\\.)*"'
_VALUE = rb'[\[{"\d-]|true|false|null|NaN'
_OBJECT = rb"\{\s*%s\s*:\s*(?:%s)" % (_STRING, _VALUE)
_START = re.compile(rb'\s*(?:(?:\[\s*)*%s|(?:\[\s*)+%s\s*,\s*")' % (_OBJECT, _STRING))
_BLANK = re.compile(
    r"(?:\s|\xef\xbb\xbf|\xc2[\x85\xa0]|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe3\x80\x80)*+"
)
"""White space and byte-order marks in UTF-8, for text that was read with a character for each
byte."""


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    named = options.columns and re.match(rb'\s*(?:\{|\[\s*[\[{"\]])', head)
    if wants_plain_text(options) or not (named or is_json(head)):
        return None
    return replace(
        with_columns(file, "json", options, "JSON", may_be_text=True), splittable=False
    ), []


def is_json(head: bytes) -> bool:
    """Tell whether `head` starts JSON that holds objects or strings. It must parse, or fail only
    near where it was cut off."""
    if not _START.match(head):
        return False
    text = head.decode(errors="replace").strip()
    try:
        json.JSONDecoder().raw_decode(text)
    except json.JSONDecodeError as error:
        return error.pos > len(text) - 16 or error.msg.startswith("Unterminated")
    except (ValueError, RecursionError):
        pass
    return True


class _Role(enum.Enum):
    """The kind of a stretch of the file, which decides the outputs that it goes to."""

    VALUE = enum.auto()
    GAP = enum.auto()
    """The blanks between two values outside an array. They go with what came before."""
    FRAME = enum.auto()
    """An array's bracket, or the blanks inside one. It goes to every output."""
    COMMA = enum.auto()
    """The comma before an item. It goes with that item to an output that has an earlier item."""
    LAST_COMMA = enum.auto()
    """A comma before the closing bracket. It goes to any output that has an item."""


@dataclass(frozen=True)
class _ArrayStretches(Stretches):
    """Stretches that are copied so that an array stays a valid array."""

    roles: Sequence[_Role] = ()

    def wanted(self, chosen: Flags, copied: Copied) -> Flags:
        wanted, record = [copied.last_chosen], 0
        for role in self.roles:
            if role is _Role.VALUE:
                wanted.append(chosen[record])
                copied.has_item, record = copied.has_item or chosen[record], record + 1
            elif role is _Role.FRAME:
                wanted.append(True)
                copied.has_item = False
            elif role is _Role.COMMA:
                wanted.append(copied.has_item and chosen[record])
            else:
                wanted.append(wanted[-1] if role is _Role.GAP else copied.has_item)
        return np.array(wanted, np.bool_)


class _ValueParser:
    """A parser that walks through the top-level values of a file, and the items of an array,
    without holding them all. It reads a character for each stored byte, so that it knows where each
    value lies."""

    def __init__(self, file: InputFile, tally: Tally) -> None:
        self._file, self._tally = file, tally
        self._chunks = content(for_cutting(Piece(file, 0, file.source.size)).file, tally=tally)
        self._text, self._rest, self._lines = "", b"", 0
        self._start = self._at = 0
        """The offsets in `_text` of the stretch not yet given out, and of what to read next."""
        self._parse = json.JSONDecoder().raw_decode

    @property
    def line(self) -> int:
        return self._lines + self._text.count("\n", 0, self._at) + 1

    def _more(self) -> bool:
        """Read on, drop the text that has been given out, and return whether there was any more."""
        if len(self._text) - self._start > MAX_DOCUMENT:
            raise Malformed(ROW_TOO_LONG)
        fresh = take(self._chunks, max(1, len(self._text) - self._start))
        data = self._rest + fresh
        whole = whole_characters(data) if fresh else data
        self._lines += self._text.count("\n", 0, self._start)
        self._text, self._rest = (
            self._text[self._start :] + whole.decode("latin-1"),
            data[len(whole) :],
        )
        self._start, self._at = 0, self._at - self._start
        return bool(data)

    def _next_mark(self) -> str:
        """Pass over blanks, and return the character after them, or "" at the end of the file."""
        while True:
            self._at = _BLANK.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._more():
                return self._text[self._at : self._at + 1]

    def _stretch(self, more: int = 0) -> bytes:
        """Give out the bytes read since the last stretch, and `more` bytes after them."""
        start, self._start, self._at = self._start, self._at + more, self._at + more
        return self._text[start : self._at].encode("latin-1")

    def _value(self) -> tuple[bytes, Any, _Role]:
        while True:
            try:
                value, end = self._parse(self._text, self._at)
            except json.JSONDecodeError as error:
                at = error.pos - self._at
                may_be_cut = error.pos > len(self._text) - 16 or error.msg.startswith("Unterm")
                if may_be_cut and self._more():
                    continue
                self._at += at
                raise Malformed(f"this JSON is truncated or broken ({error.msg})") from None
            except (ValueError, RecursionError) as error:
                raise Malformed(f"this JSON cannot be read ({error})") from None
            if not (stored := self._stretch(end - self._at)).isascii():
                text, strays = decode(for_parsing(self._file, stored))
                self._tally.add_strays(self._file.source.name, strays)
                value = self._parse(text)[0]
            return stored, value, _Role.VALUE

    def stretches(self) -> Iterator[tuple[bytes, Any, _Role]]:
        """Yield each stretch's bytes, its value if it has one, and its role."""
        while mark := self._next_mark():
            yield self._stretch(), None, _Role.GAP
            yield from self._array() if mark == "[" else [self._value()]
        yield self._stretch(), None, _Role.GAP

    def _array(self) -> Iterator[tuple[bytes, Any, _Role]]:
        yield self._stretch(1), None, _Role.FRAME
        has_comma = False
        while self._next_mark() != "]":
            yield self._stretch(), None, _Role.COMMA if has_comma else _Role.FRAME
            yield self._value()
            if self._next_mark() not in (",", "]"):
                raise Malformed("this JSON array is truncated or lacks a comma")
            has_comma = self._next_mark() == ","
            self._at += has_comma
        yield self._stretch(), None, _Role.LAST_COMMA if has_comma else _Role.FRAME
        yield self._stretch(1), None, _Role.FRAME


@contextmanager
def _parsing(file: InputFile, tally: Tally) -> Iterator[Iterator[tuple[bytes, Any, _Role]]]:
    parser = _ValueParser(file, tally)
    try:
        yield parser.stretches()
    except Malformed as error:
        raise InputError(f"{file.source.name}, line {parser.line}: {error}") from None


def values_of(file: InputFile, tally: Tally) -> Iterator[Any]:
    with _parsing(file, tally) as stretches:
        yield from (value for _, value, role in stretches if role is _Role.VALUE)


def _read(piece: Piece, tally: Tally, space: Workspace) -> Iterator[Documents]:
    document = ObjectReader(piece.file, tally).document
    with _parsing(piece.file, tally) as stretches:
        yield from documents_of(document(one) for _, one, role in stretches if role is _Role.VALUE)


@in_any_encoding
def _records(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    document = ObjectReader(piece.file, tally).document
    with _parsing(piece.file, tally) as stretches:
        each = (
            (stored, document(value) if role is _Role.VALUE else None, role)
            for stored, value, role in stretches
        )
        for documents, own, roles in in_groups(each):
            yield Records.of(documents, _ArrayStretches(own.data, own.edges, roles=roles))


JSON = Format(
    "json",
    _recognise,
    endings=(".json",),
    may_be_notes=True,
    documents=_read,
    rows=lambda file: values_of(file, Tally()),
    records=_records,
)
