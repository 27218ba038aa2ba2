"""JSON that is not one object a line: an array of documents, or objects over several lines."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sketchbound.errors import InputError
from sketchbound.files.as_text import ROW_TOO_LONG
from sketchbound.files.decoding import decode, whole_characters
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import content, take
from sketchbound.formats.base import Documents, Format, Recognised
from sketchbound.formats.documents import documents_of, wants_plain_text, with_columns
from sketchbound.formats.paths import ObjectReader
from sketchbound.kernels.arrays import Workspace
from sketchbound.settings.options import TokenOptions

_STRING = rb'"(?:[^"\\\r\n]|\\.)*"'
_VALUE = rb'[\[{"\d-]|true|false|null|NaN'
_OBJECT = rb"\{\s*%s\s*:\s*(?:%s)" % (_STRING, _VALUE)
_START = re.compile(rb'\s*(?:(?:\[\s*)*%s|(?:\[\s*)+%s\s*,\s*")' % (_OBJECT, _STRING))
_BLANK = re.compile(r"[\s\ufeff]*")


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    named = options.columns and re.match(rb'\s*(?:\{|\[\s*[\[{"\]])', head)
    if wants_plain_text(options) or not (named or is_json(head)):
        return None
    return replace(with_columns(file, "json", options, "JSON"), splittable=False), []


def is_json(head: bytes) -> bool:
    """Of objects or strings. It parses, or fails only near where the head was cut."""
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


class _Values:
    """The top-level values of a file, and for an array its items, without holding it all."""

    def __init__(self, file: InputFile, tally: Tally) -> None:
        self._file, self._tally = file, tally
        self._chunks = content(file, tally=tally)
        self._text, self._at, self._rest, self._lines = "", 0, b"", 0
        self._parse = json.JSONDecoder().raw_decode

    @property
    def line(self) -> int:
        return self._lines + self._text.count("\n", 0, self._at) + 1

    def _more(self) -> bool:
        if len(self._text) - self._at > MAX_DOCUMENT:
            raise Malformed(ROW_TOO_LONG)
        fresh = take(self._chunks, max(1, len(self._text) - self._at))
        data = self._rest + fresh
        whole = whole_characters(data) if fresh else data
        text, strays = decode(whole)
        self._tally.add_strays(self._file.source.name, strays)
        self._lines, self._rest = self.line - 1, data[len(whole) :]
        self._text, self._at = self._text[self._at :] + text, 0
        return bool(data)

    def _next_mark(self) -> str:
        """Empty at the end."""
        while True:
            self._at = _BLANK.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._more():
                return self._text[self._at : self._at + 1]

    def _value(self) -> Any:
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
            self._at = end
            return value

    def __iter__(self) -> Iterator[Any]:
        while mark := self._next_mark():
            if mark != "[":
                yield self._value()
                continue
            self._at += 1
            while self._next_mark() != "]":
                yield self._value()
                if self._next_mark() not in (",", "]"):
                    raise Malformed("this JSON array is truncated or lacks a comma")
                self._at += self._next_mark() == ","
            self._at += 1


def values_of(file: InputFile, tally: Tally) -> Iterator[Any]:
    values = _Values(file, tally)
    try:
        yield from values
    except Malformed as error:
        raise InputError(f"{file.source.name}, line {values.line}: {error}") from None


def _read(piece: Piece, tally: Tally, space: Workspace) -> Iterator[Documents]:
    values, reader = _Values(piece.file, tally), ObjectReader(piece.file, tally)
    try:
        yield from documents_of(map(reader.document, values))
    except Malformed as error:
        raise InputError(f"{piece.file.source.name}, line {values.line}: {error}") from None


JSON = Format("json", _recognise, documents=_read)
