"""Paths to the text in a nested row, such as `meta.title` or `messages[].content`."""

import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.errors import suggestion
from sketchbound.files.inputs import InputFile, Malformed, Tally
from sketchbound.formats.base import Documents
from sketchbound.formats.documents import Row
from sketchbound.kernels.arrays import Ints, Strings
from sketchbound.kernels.strings import HALVES, ids_as_words, is_list, without_halves

EACH = None
Steps = tuple[str | int | None, ...]
"""The steps of a path: names of fields, indices into lists, and EACH for all of a list's items."""
_PATH = re.compile(r"(?:[^.\[\]]+|\[\d*\])(?:\.[^.\[\]]+|\[\d*\])*")
_STEP = re.compile(r"([^.\[\]]+)|\[(\d*)\]")
_TEXT = "text"
"""The field of a message's part, where the message is a list of parts instead of a string."""
_THROUGH_PARTS = ((EACH,), (EACH, _TEXT))
NEGATIVE = "{count} negative token id(s) keep their sign only with --split whitespace"


def absent(column: str) -> str:
    """Return the template of the warning about items of a list that lack this column."""
    return f"{{count}} item(s) have no '{column}'"


def parse_path(column: str, fields: Collection[str]) -> Steps:
    """Split a column's name into steps. If one of `fields` has the whole name, dots and all, that
    field is meant."""
    if column in fields or not _PATH.fullmatch(column):
        return (column,)
    return tuple(name or (int(at) if at else EACH) for name, at in _STEP.findall(column))


def top_fields(file: InputFile, fields: Collection[str]) -> list[str]:
    """Return the top-level fields at which the paths of the file's columns start."""
    named = filter(None, (*file.columns, file.id_column))
    return sorted({str(parse_path(column, fields)[0]) for column in named})


def _is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.null())


def _is_bytes(kind: Any) -> bool:
    varying = kind in (pa.binary(), pa.large_binary(), pa.binary_view())
    return varying or pa.types.is_fixed_size_binary(kind)


def _fields(kind: Any) -> list[str]:
    return [field.name for field in kind] if pa.types.is_struct(kind) else []


def _wrong(column: str, held: object, has_items: bool, fields: Collection[str]) -> Malformed:
    remedy = f"for each of its items, write '{column}[]'" if has_items else "name one of text"
    if _TEXT in fields:
        remedy += f", such as '{column}.{_TEXT}'"
    return Malformed(f"column '{column}' holds {held}; {remedy}")


def _missing(column: str, step: str, fields: Iterable[str]) -> Malformed:
    hint = suggestion(step, [name[:40] for name in itertools.islice(fields, 20)])
    inside = "" if step == column else f" (in '{column}')"
    return Malformed(f"has no column '{step}'{inside}; {hint}")


def texts_in_arrow(
    batch: Any, column: str, path: Steps, negative: Callable[[int], None]
) -> tuple[Strings, Ints | None]:
    """Return the texts at `path` in a batch, some of which may be null, and the row of each text,
    or None if each row has one. `negative` is called with the number of negative token ids."""
    values, rows = batch.to_struct_array(), None
    for number, step in enumerate(path):
        kind = values.type
        if pa.types.is_null(kind):
            break
        if isinstance(step, str):
            names = _fields(kind)
            if is_list(kind):
                raise Malformed(f"'{column}' passes through a list; write [] before .{step}")
            if step not in names:
                raise _missing(column, step, names)
            values = pc.struct_field(values, [names.index(step)])
            continue
        if not is_list(kind):
            raise Malformed(f"'{column}' expects a list, and finds {kind}")
        if step is EACH and number == len(path) - 1 and pa.types.is_integer(kind.value_type):
            break
        sizes = pc.list_value_length(values).fill_null(0).to_numpy()
        values, owners = values.flatten(), np.repeat(np.arange(sizes.size), sizes)
        if step is not EACH:
            chosen = (np.cumsum(sizes) - sizes + step)[sizes > step]
            values, owners = values.take(chosen), owners[chosen]
        rows = owners if rows is None else rows[owners]
    if is_list(values.type) and _TEXT in _fields(values.type.value_type):
        return texts_in_arrow(batch, column, (*path, EACH, _TEXT), negative)
    return _arrow_leaves(values, column, negative), rows


def _arrow_leaves(values: Any, column: str, negative: Callable[[int], None]) -> Strings:
    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    if is_list(kind) and (pa.types.is_integer(kind.value_type) or kind.value_type == pa.null()):
        if values.flatten().null_count:
            raise Malformed(f"column '{column}' has a null among its token ids")
        negative(pc.sum(pc.less(values.flatten().cast(pa.int64(), safe=False), 0)).as_py() or 0)
        return ids_as_words(values)
    if _is_bytes(kind):
        try:
            return values.cast(pa.large_binary()).cast(pa.large_string())
        except pa.ArrowInvalid:
            problem = f"column '{column}' holds bytes that are not UTF-8; name one of text"
            raise Malformed(problem) from None
    if not (_is_text(kind) or pa.types.is_integer(kind)):
        raise _wrong(column, kind, is_list(kind), _fields(kind))
    texts = values.cast(pa.large_string())
    texts.validate(full=True)
    return texts


def documents_in_arrow(batch: Any, file: InputFile, tally: Tally) -> Documents:
    """Return the documents that the file's columns hold in one of Arrow's batches."""
    negative = functools.partial(tally.note, file.source.name, NEGATIVE)

    def found(column: str) -> tuple[Strings, Ints | None]:
        return texts_in_arrow(batch, column, parse_path(column, batch.schema.names), negative)

    each, names = list(map(found, file.columns)), None
    if file.id_column is not None:
        names, several = found(file.id_column)
        if several is not None:
            raise Malformed(f"--id-column '{file.id_column}' must name one value in each row")
    if len(each) == 1 and each[0][1] is None:
        return Documents(each[0][0].fill_null(""), None, names)
    owned = [(texts, np.arange(len(batch)) if rows is None else rows) for texts, rows in each]
    return interleaved(owned, len(batch), names)


def interleaved(each: list[tuple[Strings, Ints]], count: int, names: Strings | None) -> Documents:
    """Build `count` documents, given for each column its texts and the row of each text."""
    rows = np.concatenate([rows for _, rows in each])
    order = np.argsort(rows, kind="stable")
    texts = pa.concat_arrays([texts for texts, _ in each]).take(order).fill_null("")
    fields = np.repeat(np.arange(len(each)), [rows.size for _, rows in each])[order]
    return Documents(texts, rows[order].searchsorted(np.arange(count)), names, fields)


class ObjectReader:
    """A reader of the texts at a file's paths in rows that Python's json has parsed."""

    def __init__(self, file: InputFile, tally: Tally) -> None:
        self._file, self._tally = file, tally
        self._paths = {
            column: parse_path(column, ())
            for column in filter(None, (*file.columns, file.id_column))
        }

    def document(self, row: Any) -> Row:
        texts = [list(self._texts(row, column)) for column in self._file.columns]
        if (column := self._file.id_column) is None:
            return texts, None
        values = list(self.values(row, column))
        if len(values) > 1 or any(isinstance(value, list | dict) for value in values):
            raise Malformed(f"--id-column '{column}' must name one value in each row")
        return texts, self._whole(str(values[0])) if values else None

    def values(self, row: Any, column: str) -> Iterator[Any]:
        return self._at(row, column, self._path(row, column), False)

    def _path(self, row: Any, column: str) -> Steps:
        if isinstance(row, dict) and column in row:
            return (column,)
        path = self._paths[column]
        return path[1:] if path[0] is EACH and not isinstance(row, list) else path

    def _texts(self, row: Any, column: str) -> Iterator[str]:
        for value in self.values(row, column):
            if isinstance(value, str):
                yield self._whole(value)
            elif is_ids(value):
                ids = " ".join(map(str, value))
                self._tally.note(self._file.source.name, NEGATIVE, ids.count("-"))
                yield ids
            elif _is_parts(value):
                yield from self._of_parts(value, column)
            else:
                fields = value if isinstance(value, dict) else ()
                raise _wrong(column, _kind_of(value), isinstance(value, list), fields)

    def _of_parts(self, parts: list[Any], column: str) -> Iterator[str]:
        inner = f"{column}[].{_TEXT}"
        for part in parts:
            for text in [part] if isinstance(part, str) else self._at(part, inner, (_TEXT,), True):
                if not isinstance(text, str):
                    raise _wrong(inner, _kind_of(text), False, ())
                yield self._whole(text)

    def _at(self, value: Any, column: str, path: Steps, in_list: bool) -> Iterator[Any]:
        """Yield the values that `path` leads to from `value`. Inside a list, a missing field is a
        warning and not an error."""
        if value is None:
            return
        if not path or (path == (EACH,) and is_ids(value)):
            yield value
        elif in_list and isinstance(value, str) and path in _THROUGH_PARTS:
            yield value  # a message that is not in parts, among some that are
        elif not isinstance(step := path[0], str):
            if not isinstance(value, list):
                raise Malformed(f"'{column}' expects a list, and finds {_kind_of(value)}")
            for item in value if step is EACH else value[step : step + 1]:
                yield from self._at(item, column, path[1:], True)
        elif isinstance(value, list):
            raise Malformed(f"'{column}' passes through a list; write [] before .{step}")
        elif not isinstance(value, dict):
            raise Malformed(f"'{column}' expects an object, and finds {_kind_of(value)}")
        elif step in value:
            yield from self._at(value[step], column, path[1:], in_list)
        elif in_list:  # as a call of a tool among messages
            self._tally.note(self._file.source.name, absent(column))
        else:
            raise _missing(column, step, value)

    def _whole(self, text: str) -> str:
        text, halves = without_halves(text)
        self._tally.note(self._file.source.name, HALVES, halves)
        return text


def is_ids(value: Any) -> bool:
    return isinstance(value, list) and all(type(item) is int for item in value)


def _is_parts(value: Any) -> bool:
    """Tell whether a value is a chat message's list of parts, such as texts and images."""
    objects = [one for one in value if not isinstance(one, str)] if isinstance(value, list) else []
    return bool(objects) and all(
        isinstance(one, dict) and (_TEXT in one or "type" in one) for one in objects
    )


def _kind_of(value: Any) -> str:
    kinds = {dict: "an object", list: "a list", str: "text", bool: "true or false"}
    return kinds.get(type(value), "a number")
