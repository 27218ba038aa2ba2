"""Paths to the text in a nested row, such as `meta.title` or `messages[].content`."""

import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.errors import suggestion
from sketchbound.files.inputs import InputFile, Malformed, Tally
from sketchbound.formats.base import Documents
from sketchbound.kernels import compute as pc
from sketchbound.kernels.arrays import Ints, Strings

EACH = None
Steps = tuple[str | int | None, ...]
"""Names of fields, places in lists, and EACH for all of a list's items."""
_PATH = re.compile(r"(?:[^.\[\]]+|\[\d*\])(?:\.[^.\[\]]+|\[\d*\])*")
_STEP = re.compile(r"([^.\[\]]+)|\[(\d*)\]")
_SURROGATE = re.compile("[\ud800-\udfff]")
HALVES = "{count} half character(s), as from a cut emoji, were left out"
NEGATIVE = "{count} negative token id(s) keep their sign only with --split whitespace"


def absent(column: str) -> str:
    return f"{{count}} item(s) have no '{column}'"


def parse_path(column: str, fields: Collection[str]) -> Steps:
    """A field that is called just that comes first."""
    if column in fields or not _PATH.fullmatch(column):
        return (column,)
    return tuple(name or (int(at) if at else EACH) for name, at in _STEP.findall(column))


def _is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.null())


def _is_list(kind: Any) -> bool:
    types = pa.types
    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def _wrong(column: str, held: object, is_list: bool) -> Malformed:
    remedy = f"for each of its items, write '{column}[]'" if is_list else "name one of text"
    return Malformed(f"column '{column}' holds {held}; {remedy}")


def _missing(column: str, step: str, fields: Iterable[str]) -> Malformed:
    hint = suggestion(step, [name[:40] for name in itertools.islice(fields, 20)])
    inside = "" if step == column else f" (in '{column}')"
    return Malformed(f"has no column '{step}'{inside}; {hint}")


def texts_in_arrow(
    batch: Any, column: str, path: Steps, negative: Callable[[int], None]
) -> tuple[Strings, Ints | None]:
    """The texts, with nulls, and the row of each; None if each row has one."""
    values, rows = batch.to_struct_array(), None
    for number, step in enumerate(path):
        kind = values.type
        if pa.types.is_null(kind):
            break
        if isinstance(step, str):
            names = [field.name for field in kind] if pa.types.is_struct(kind) else []
            if _is_list(kind):
                raise Malformed(f"'{column}' passes through a list; write [] before .{step}")
            if step not in names:
                raise _missing(column, step, names)
            values = pc.struct_field(values, [names.index(step)])
            continue
        if not _is_list(kind):
            raise Malformed(f"'{column}' expects a list, and finds {kind}")
        if step is EACH and number == len(path) - 1 and pa.types.is_integer(kind.value_type):
            break
        sizes = pc.list_value_length(values).fill_null(0).to_numpy()
        values, owners = values.flatten(), np.repeat(np.arange(sizes.size), sizes)
        if step is not EACH:
            chosen = (np.cumsum(sizes) - sizes + step)[sizes > step]
            values, owners = values.take(chosen), owners[chosen]
        rows = owners if rows is None else rows[owners]
    return _arrow_leaves(values, column, negative), rows


def _arrow_leaves(values: Any, column: str, negative: Callable[[int], None]) -> Strings:
    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    if _is_list(kind) and (pa.types.is_integer(kind.value_type) or kind.value_type == pa.null()):
        if values.flatten().null_count:
            raise Malformed(f"column '{column}' has a null among its token ids")
        negative(pc.sum(pc.less(values.flatten().cast(pa.int64(), safe=False), 0)).as_py() or 0)
        words = values.cast(pa.large_list(pa.large_string()))
        return pc.binary_join(words, pa.scalar(" ", pa.large_string()))
    if not (_is_text(kind) or pa.types.is_integer(kind)):
        raise _wrong(column, kind, _is_list(kind))
    texts = values.cast(pa.large_string())
    texts.validate(full=True)
    return texts


def documents_in_arrow(batch: Any, file: InputFile, tally: Tally) -> Documents:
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
    """`count` documents, from each column's texts and the row of each text."""
    rows = np.concatenate([rows for _, rows in each])
    order = np.argsort(rows, kind="stable")
    texts = pa.concat_arrays([texts for texts, _ in each]).take(order).fill_null("")
    return Documents(texts, rows[order].searchsorted(np.arange(count)), names)


class ObjectReader:
    """The same for rows that Python's json has parsed."""

    def __init__(self, file: InputFile, tally: Tally) -> None:
        self._file, self._tally = file, tally
        self._paths = {
            column: parse_path(column, ())
            for column in filter(None, (*file.columns, file.id_column))
        }

    def document(self, row: Any) -> tuple[list[str], str | None]:
        texts = [text for column in self._file.columns for text in self._texts(row, column)]
        if (column := self._file.id_column) is None:
            return texts, None
        values = list(self._at(row, column, self._path(row, column), False))
        if len(values) > 1 or any(isinstance(value, list | dict) for value in values):
            raise Malformed(f"--id-column '{column}' must name one value in each row")
        return texts, self._whole(str(values[0])) if values else None

    def _path(self, row: Any, column: str) -> Steps:
        if isinstance(row, dict) and column in row:
            return (column,)
        path = self._paths[column]
        return path[1:] if path[0] is EACH and not isinstance(row, list) else path

    def _texts(self, row: Any, column: str) -> Iterator[str]:
        for value in self._at(row, column, self._path(row, column), False):
            if isinstance(value, str):
                yield self._whole(value)
            elif _is_ids(value):
                ids = " ".join(map(str, value))
                self._tally.note(self._file.source.name, NEGATIVE, ids.count("-"))
                yield ids
            else:
                raise _wrong(column, _kind_of(value), isinstance(value, list))

    def _at(self, value: Any, column: str, path: Steps, in_list: bool) -> Iterator[Any]:
        if value is None:
            return
        if not path or (path == (EACH,) and _is_ids(value)):
            yield value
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
        if not text.isascii():
            text, halves = _SURROGATE.subn(" ", text)
            self._tally.note(self._file.source.name, HALVES, halves)
        return text


def _is_ids(value: Any) -> bool:
    return isinstance(value, list) and all(type(item) is int for item in value)


def _kind_of(value: Any) -> str:
    kinds = {dict: "an object", list: "a list", str: "text", bool: "true or false"}
    return kinds.get(type(value), "a number")
