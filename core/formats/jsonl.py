"""JSON Lines: one document a line. A kernel reads the lines, and Python's json any it leaves."""

import codecs
import contextlib
import functools
import json
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pyarrow as pa

from sketchbound.errors import InputError
from sketchbound.files.as_text import ROW_TOO_LONG, after_last_line, text_lines
from sketchbound.files.character_sets import decode
from sketchbound.files.cuts import (
    NEWLINE,
    after_last_newline,
    first_newline,
    located,
    open_span,
    whole_units,
)
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import BULK, PEEK
from sketchbound.formats.base import (
    Block,
    Documents,
    Format,
    NeedsColumn,
    Reading,
    Recognised,
    Records,
)
from sketchbound.formats.documents import (
    Row,
    documents_of,
    joined_documents,
    wants_plain_text,
    with_columns,
)
from sketchbound.formats.encodings import for_cutting, for_parsing, in_any_encoding
from sketchbound.formats.json_row_starts import stretches_of
from sketchbound.formats.json_rows import Found, PathScanner
from sketchbound.formats.paths import (
    NEGATIVE,
    ObjectReader,
    absent,
    interleaved,
    parse_path,
)
from sketchbound.kernels.arrays import Ints, Workspace
from sketchbound.kernels.strings import HALVES, as_bytes
from sketchbound.settings.options import TokenOptions

_NOT_BLANK = re.compile(rb"\S")
_BY_PYTHON = 1 << 14
"""The number of bytes that Python reads, once the kernel has stopped, before the kernel is tried
again."""
_FIRST_LINE = re.compile(rb"\s*([^\r\n]*)")
_BARE_VALUE = re.compile(rb'"(?:[^"\\]++|\\["\\/bfnrtu])*+"|\[\s*-?\d[-\d,\s]*\]')
_BARE_START = re.compile(rb'\s*(?:"|\[\s*-?\d)')
_JSON_NAME = re.compile(r"\.(?:nd)?jsonl?(?:\.\w+)?$", re.IGNORECASE)
_LINES_ABOVE = 10


def _find_cut(window: bytes, last: bool) -> int | None:
    """Cut before the next line that is not blank, so that a row keeps the blank lines after it."""
    line_end = first_newline(window)
    if (len(window) if line_end is None else line_end) > MAX_DOCUMENT:
        raise Malformed(ROW_TOO_LONG)
    if line_end is not None and (value := _NOT_BLANK.search(window, line_end)):
        return after_last_newline(window[: value.start()])
    return len(window) if last else None


def is_json_lines(head: bytes, strict: bool) -> bool:
    """Tell whether the first line is a JSON object. Unless `strict`, a broken object will do."""
    found = _FIRST_LINE.match(head)
    line = found[1].rstrip() if found else b""
    if not line.startswith(b"{"):
        return False
    try:
        return bool(json.loads(line.decode(errors="replace"))) or not strict
    except (ValueError, RecursionError):
        is_long = line.startswith(b'{"') and len(line) > PEEK // 2
        return is_long or not (strict or re.search(rb"[{\[,]$", line))


def _whole_lines(head: bytes) -> list[bytes]:
    return [line.strip() for line in head.splitlines()[: None if len(head) < PEEK - 3 else -1]]


def holds_bare_values(file: InputFile, head: bytes) -> bool:
    """Tell whether each line is a JSON string, or a list of token ids. Only an escape, or else the
    file's name, tells such lines from quoted prose."""
    if not _BARE_START.match(head) or not (b"\\" in head or _JSON_NAME.search(file.source.name)):
        return False
    lines = [line for line in _whole_lines(head) if line not in (b"", b"[]", b"null")]
    if not lines:  # the first is a long one
        return bool(_JSON_NAME.search(file.source.name))
    return all(map(_BARE_VALUE.fullmatch, lines))


def check_first_lines(file: InputFile, head: bytes, headings: Collection[str]) -> None:
    """Refuse JSON that stands below a comment or a title, unless a cell there is one of `headings`,
    so that the file could be a table."""
    if not re.search(rb"[\r\n][ \t]*+[\[{]", head):
        return
    lines = [line.strip() for line in head.splitlines()]
    first = next(at for at, line in enumerate(lines) if line.startswith((b"{", b"[")))
    above = [line for line in lines[:first] if line]
    if not 0 < len(above) <= _LINES_ABOVE:
        return
    cells = re.split(r"[\t,;]", b",".join(above).decode(errors="replace").casefold())
    is_header = {cell.strip(' "') for cell in cells} & {name.casefold() for name in headings}
    are_rows = is_json_lines(lines[first], True) and all(one[:1] in b"{#/" for one in lines[first:])
    if not is_header and (are_rows or _JSON_NAME.search(file.source.name)):
        plain = "" if headings else ", and name the text with --column; or count it all --as-text"
        raise InputError(
            f"{file.source.name}, line {lines.index(above[0]) + 1}: is no JSON object, though "
            f"JSON starts at line {first + 1}; remove what stands above that{plain}"
        )


def _recognise(file: InputFile, head: bytes, options: TokenOptions) -> Recognised | None:
    if wants_plain_text(options):
        return None
    if is_json_lines(head, strict=not options.columns):
        return with_columns(file, "jsonl", options, "JSON Lines", may_be_text=True), []
    if options.columns == ("[]",) and _BARE_START.match(head):
        return with_columns(file, "jsonl", options, "JSON Lines"), []
    may_be_table = options.columns and not _JSON_NAME.search(file.source.name)
    if not may_be_table and holds_bare_values(file, head):
        raise NeedsColumn(
            f"{file.source.name}: is JSON Lines of bare strings or token ids; read each with "
            "--column '[]', or count it --as-text"
        )
    return None


@functools.lru_cache(64)
def _scanner(column: str, is_field: bool, is_name: bool) -> PathScanner:
    return PathScanner(column, parse_path(column, [column] if is_field else []), is_name)


def _scanners(data: memoryview, file: InputFile) -> list[PathScanner]:
    """Return a scanner for each column, and last one for any --id-column. The first row tells
    whether a dot is a step of a path or a part of a field's name."""
    columns = [*file.columns, *filter(None, [file.id_column])]
    fields: Any = ()
    if any("." in column or "[" in column for column in columns):
        with contextlib.suppress(ValueError, RecursionError):
            found = _FIRST_LINE.match(data)
            fields = json.loads(found[1]) if found and found[1].startswith(b"{") else ()
    return [_scanner(one, one in fields, at == len(file.columns)) for at, one in enumerate(columns)]


def _sizes(found: Found) -> Ints:
    return np.diff(found.starts, append=len(found.texts))


def _by_kernel(
    data: memoryview, scanners: list[PathScanner], file: InputFile, tally: Tally, space: Workspace
) -> tuple[int, Documents]:
    """Read as many lines as the kernel can, and return their size in bytes and their documents."""
    each: list[Found] = []
    while len(each) < len(scanners):
        found = scanners[len(each)].scan(as_bytes(data), space)
        each = [*each, found] if found.used == len(data) or not each else []
        data = data[: found.used]
    for scanner, found in zip(scanners, each, strict=True):
        tally.note(file.source.name, HALVES, found.halves)
        tally.note(file.source.name, NEGATIVE, found.negatives)
        tally.note(file.source.name, absent(scanner.column), found.absent)
    names, count = None, found.starts.size
    if file.id_column:
        named = each.pop()
        names = named.texts.take(pa.array(named.starts, mask=_sizes(named) == 0))
    if len(each) == 1:
        return len(data), Documents(each[0].texts, each[0].starts, names)
    owned = [(one.texts, np.repeat(np.arange(count), _sizes(one))) for one in each]
    return len(data), interleaved(owned, count, names)


def _has_newline(data: bytes) -> bool:
    return first_newline(data) is not None


def _parse(lines: Any, file: InputFile, tally: Tally, space: Workspace) -> Iterator[Documents]:
    """Yield the documents of whole lines: in one batch, unless Python must read some lines."""
    data, at = memoryview(lines), 0
    scanners = _scanners(data, file)
    while at < len(data):
        used, documents = _by_kernel(data[at:], scanners, file, tally, space)
        at += used
        if documents and at < len(data):  # the next scan reuses the workspace
            starts = None if documents.starts is None else documents.starts.copy()
            documents = replace(documents, texts=pa.concat_arrays([documents.texts]), starts=starts)
        if documents:
            yield documents
        if at < len(data):
            found = NEWLINE.search(data, at + _BY_PYTHON)
            unusual = bytes(data[at : found.end() if found else None])
            yield from documents_of(_by_python(unusual, at, file, tally))
            at += len(unusual)


@dataclass(frozen=True)
class _Lines:
    """A `Block` of whole lines."""

    data: memoryview
    piece: Piece
    offset: int
    """The offset, in bytes, at which the lines start in the piece's content."""
    copies: bool
    tally: Tally

    def parsed(self, space: Workspace) -> Records:
        file = self.piece.file
        with located(file, self.piece.start, lambda: self.offset):
            each = _parse(for_parsing(file, self.data), file, self.tally, space)
            documents = joined_documents(each)
        return Records.of(
            documents, stretches_of(self.data, len(documents)) if self.copies else None
        )


def _blocks(piece: Piece, size: int, copies: bool, tally: Tally) -> Iterator[_Lines]:
    with open_span(for_cutting(piece), _find_cut, tally, size, _has_newline) as span:
        for data in whole_units(span, span.own, after_last_line, MAX_DOCUMENT, ROW_TOO_LONG):
            yield _Lines(data, piece, span.skipped + span.offset, copies, tally)


def _read(piece: Piece, tally: Tally, space: Workspace) -> Iterator[Documents]:
    for lines in _blocks(piece, BULK // 4, False, tally):
        yield cast(Documents, lines.parsed(space).content)


@in_any_encoding
def _records(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    return _blocks(piece, min(reading.block_size, BULK // 4), reading.copies, tally)


def _rows(file: InputFile) -> Iterator[Any]:
    return map(json.loads, filter(str.strip, text_lines(file, Tally(), PEEK)))


def _by_python(data: bytes, offset: int, file: InputFile, tally: Tally) -> Iterator[Row]:
    """Yield the rows of lines that the kernel left. An error's offset counts from `offset`."""
    reader, parse = ObjectReader(file, tally), json.JSONDecoder().raw_decode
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


JSON_LINES = Format(
    "jsonl",
    _recognise,
    endings=(".jsonl", ".ndjson", ".json"),
    documents=_read,
    rows=_rows,
    records=_records,
    cut_when_plain=True,
    joins_files=True,
)
