"""JSON Lines: one document a line, in a field of an object."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import msgspec
import pyarrow as pa

from sketchbound.errors import InputError
from sketchbound.files.cutting import NEWLINE, after_last_newline, cut_at, open_span, whole_units
from sketchbound.files.decoding import decode
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.files.text import ROW_TOO_LONG
from sketchbound.formats.base import Format, Recognised
from sketchbound.kernels.arrays import Strings
from sketchbound.settings.options import TokenOptions

_find_cut = cut_at(NEWLINE, MAX_DOCUMENT, ROW_TOO_LONG)


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if options.column is not None and re.match(rb"\s*\[\s*\{", head):
        raise InputError(
            f"{file.source.name}: is one JSON array; write an object a line (jq -c '.[]')"
        )
    if options.column is not None and head.lstrip().startswith(b"{"):
        return replace(file, format="jsonl"), []
    return None


def _read(piece: Piece, column: str, tally: Tally) -> Iterator[Strings]:
    row = msgspec.defstruct("Row", [("text", str | None)], rename={"text": column})
    decoder: Any = msgspec.json.Decoder(row)
    with open_span(piece, _find_cut, tally) as span:
        for data in whole_units(span, span.own, after_last_newline, MAX_DOCUMENT, ROW_TOO_LONG):
            try:
                texts = [row.text or "" for row in decoder.decode_lines(data)]
            except (msgspec.DecodeError, UnicodeError, RecursionError):
                texts = list(_decode_each(data, decoder, piece.file.source.name, column, tally))
            yield pa.array(texts, pa.large_string())


def _decode_each(data: bytes, decoder: Any, name: str, column: str, tally: Tally) -> Iterator[str]:
    offset = 0
    for line in data.splitlines(keepends=True):
        try:
            text, strays = decode(line.removeprefix(codecs.BOM_UTF8))
            tally.add_strays(name, strays)
            if text.strip():
                yield decoder.decode(text).text or ""
        except Malformed as error:
            raise Malformed(str(error), offset) from None
        except (msgspec.DecodeError, RecursionError) as error:
            problem = f"{error}; each line must be a JSON object with text or null in '{column}'"
            raise Malformed(problem, offset) from None
        offset += len(line)


JSON_LINES = Format("jsonl", _recognise, documents=_read)
