"""JSON Lines: one document a line.

Arrow parses a chunk without the GIL. Python's json takes over where Arrow fails or finds a null,
which may be a missing field.
"""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.json

from sketchbound.files.cutting import NEWLINE, after_last_newline, cut_at, open_span, whole_units
from sketchbound.files.decoding import decode
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import PEEK
from sketchbound.files.text import ROW_TOO_LONG
from sketchbound.formats.base import Documents, Format, Recognised
from sketchbound.formats.documents import documents_of, wants_plain_text, with_columns
from sketchbound.formats.paths import ObjectReader, Steps, documents_in_arrow, parse_path
from sketchbound.settings.options import TokenOptions

_find_cut = cut_at(NEWLINE, MAX_DOCUMENT, ROW_TOO_LONG)
_FIRST_LINE = re.compile(rb"\s*([^\r\n]*)")


def is_json_lines(head: bytes, strict: bool) -> bool:
    """Unless `strict`, a first line that is broken does not matter."""
    found = _FIRST_LINE.match(head)
    line = found[1].rstrip() if found else b""
    if not line.startswith(b"{"):
        return False
    try:
        return bool(json.loads(line.decode(errors="replace"))) or not strict
    except (ValueError, RecursionError):
        is_long = line.startswith(b'{"') and len(line) > PEEK // 2
        return is_long or not (strict or re.search(rb"[{\[,]$", line))


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if wants_plain_text(options) or not is_json_lines(head, strict=not options.columns):
        return None
    return with_columns(file, "jsonl", options, "JSON Lines"), []


def _shape(value: Any, paths: list[Steps]) -> Any:
    """The Arrow type that holds those paths, going by one row."""
    steps = {path[0] for path in paths if path}
    if steps and all(isinstance(step, str) for step in steps):
        own = value if isinstance(value, dict) else {}
        inside = {step: [path[1:] for path in paths if path[:1] == (step,)] for step in steps}
        return pa.struct({step: _shape(own.get(step), rest) for step, rest in inside.items()})
    first = value[0] if isinstance(value, list) and value else None
    if steps or isinstance(value, list):
        return pa.list_(_shape(first, [path[1:] for path in paths if path]))
    return pa.int64() if type(value) is int else pa.string()


def _has_null(values: Any) -> bool:
    if values.null_count:
        return True
    if pa.types.is_struct(values.type):
        return any(map(_has_null, values.flatten()))
    return bool(pa.types.is_list(values.type)) and _has_null(values.flatten())


def _by_arrow(data: bytes, schema: Any, file: InputFile, tally: Tally) -> Documents | None:
    if schema is None or 0 in data:
        return None
    reading = pa.json.ReadOptions(use_threads=False, block_size=len(data) + 1)
    parsing = pa.json.ParseOptions(schema, False, "ignore")
    try:
        [batch] = pa.json.read_json(pa.BufferReader(data), reading, parsing).to_batches()
        return (
            None if any(map(_has_null, batch.columns)) else documents_in_arrow(batch, file, tally)
        )
    except (pa.ArrowInvalid, ValueError):
        return None


def _read(piece: Piece, tally: Tally) -> Iterator[Documents]:
    file, schema = piece.file, None
    with open_span(piece, _find_cut, tally) as span:
        for data in whole_units(span, span.own, after_last_newline, MAX_DOCUMENT, ROW_TOO_LONG):
            schema = schema or _schema_of(data, file)
            found = _by_arrow(data, schema, file, tally)
            yield from [found] if found else documents_of(_by_python(data, file, tally))


def _schema_of(data: bytes, file: InputFile) -> Any:
    """None, unless the first row reads well."""
    try:
        found = _FIRST_LINE.match(data)
        row = json.loads(found[1] if found else b"")
        ObjectReader(file, Tally()).document(row)
    except (ValueError, RecursionError):
        return None
    columns = filter(None, (*file.columns, file.id_column))
    shape = (
        _shape(row, [parse_path(each, row) for each in columns]) if isinstance(row, dict) else None
    )
    return pa.schema(shape) if shape is not None and pa.types.is_struct(shape) else None


def _by_python(
    data: bytes, file: InputFile, tally: Tally
) -> Iterator[tuple[list[str], str | None]]:
    reader, parse, offset = ObjectReader(file, tally), json.JSONDecoder().raw_decode, 0
    for line in data.splitlines(keepends=True):
        try:
            text, strays = decode(line.removeprefix(codecs.BOM_UTF8))
            tally.add_strays(file.source.name, strays)
            while text := text.strip():  # as where files without a final newline were joined
                row, end = parse(text)
                if row is None:
                    raise Malformed("null is no row; each line must be a JSON object")
                yield reader.document(row)
                text = text[end:]
        except Malformed as error:
            raise Malformed(str(error), offset) from None
        except (ValueError, RecursionError) as error:
            reason = getattr(error, "msg", str(error)).removesuffix(" at").removesuffix(" starting")
            problem = f"this JSON is truncated or broken ({reason}); each line must be one object"
            raise Malformed(problem, offset) from None
        offset += len(line)


JSON_LINES = Format("jsonl", _recognise, documents=_read)
