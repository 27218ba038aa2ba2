"""Functions that take rows out of Arrow arrays, so that the copy holds no byte of any other row.

Arrow's own `take` does that for most types. But its copy of a view, a list view or a dictionary
still points at all of the original's values, and they would be written out with it. Those types,
and whatever contains them, are rebuilt here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import types

from sketchbound.kernels.arrays import Flags, Ints

Recode = Callable[[Any, Ints], tuple[Any, Ints]]
"""A function from a dictionary and the codes in use to the dictionary and codes for the copy."""

_MOST_INLINE = 12
"""The most bytes of text that a view holds itself. It points at any longer text."""


def without_unused(dictionary: Any, codes: Ints) -> tuple[Any, Ints]:
    """Drop a dictionary's unused values, and keep the others in their order. This is a `Recode`."""
    used, renumbered = np.unique(codes, return_inverse=True)
    return take_values(dictionary, used), renumbered


def take_rows(batch: Any, rows: Ints, recode: Recode) -> Any:
    """Copy rows of a record batch. `recode` is called for its dictionaries in the schema's
    order."""
    if not any(contains(field.type, _is_shared) for field in batch.schema):
        return batch.take(rows)
    shown = np.ones(rows.size, bool)
    columns = [_take(column, rows, shown, recode) for column in batch.columns]
    return pa.RecordBatch.from_arrays(columns, schema=batch.schema)


def take_values(array: Any, rows: Ints) -> Any:
    return _take(array, rows, np.ones(rows.size, bool), without_unused)


def contains(kind: Any, test: Callable[[Any], bool]) -> bool:
    """Tell whether a type, or any type that is nested in it, passes the test."""
    if isinstance(kind, pa.BaseExtensionType):
        return contains(kind.storage_type, test)
    return test(kind) or any(contains(kind.field(at).type, test) for at in range(kind.num_fields))


def _is_view(kind: Any) -> bool:
    return bool(types.is_string_view(kind) or types.is_binary_view(kind))


def _is_list_view(kind: Any) -> bool:
    return bool(types.is_list_view(kind) or types.is_large_list_view(kind))


def _is_shared(kind: Any) -> bool:
    """Tell whether several rows of this type can share one stored value."""
    encoded = types.is_dictionary(kind) or types.is_run_end_encoded(kind)
    return encoded or _is_view(kind) or _is_list_view(kind)


def _take(array: Any, rows: Ints, shown: Flags, recode: Recode) -> Any:
    """Copy rows of an array of any type. `shown` is false for a row that lies under a null, and so
    may point at any value at all."""
    kind = array.type
    if not contains(kind, _is_shared):
        return array.take(rows)
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, _take(array.storage, rows, shown, recode))
    if types.is_run_end_encoded(kind):
        return _take_runs(array, rows, shown, recode)
    if types.is_union(kind):
        return _take_union(array, rows, shown, recode)
    if types.is_dictionary(kind):
        return _take_codes(array, rows, shown, recode)
    valid = _valid(array)[rows]
    shown, children = shown & valid, None
    if _is_view(kind):
        buffers = _take_views(array, rows, shown)
    elif types.is_struct(kind):
        buffers = []
        children = [_take(array.field(at), rows, shown, recode) for at in range(kind.num_fields)]
    elif types.is_fixed_size_list(kind):
        size, buffers = kind.list_size, []
        items = ((rows + array.offset)[:, None] * size + np.arange(size)).ravel()
        children = [_take(array.values, items, np.repeat(shown, size), recode)]
    else:
        buffers, items = _take_lists(array, rows, shown)
        children = [_take(array.values, items, np.ones(items.size, bool), recode)]
    bitmap = None if valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.Array.from_buffers(kind, rows.size, [bitmap, *buffers], children=children)


def _valid(array: Any) -> Flags:
    valid: Flags = array.is_valid().to_numpy(zero_copy_only=False)
    return valid


def _numbers(array: Any, buffer: int, dtype: Any, rows: Ints) -> Any:
    """Return what the array's buffer with this number holds for these rows."""
    if not rows.size:  # an empty array may lack the buffer
        return np.zeros(0, dtype)
    return np.frombuffer(array.buffers()[buffer], dtype, array.offset + len(array))[
        rows + array.offset
    ]


def _take_views(array: Any, rows: Ints, shown: Flags) -> list[Any]:
    """Return the buffers of the copied views and their data. Rows that shared a text still do."""
    views = _numbers(array, 1, "V16", rows)
    words = views.view(np.int32).reshape(-1, 4)
    words[~shown] = 0
    long = words[:, 0] > _MOST_INLINE
    if not long.any():
        return [pa.py_buffer(words)]
    distinct, which = np.unique(views[long], return_inverse=True)
    buffers = [None, pa.py_buffer(distinct.view(np.uint8)), *array.buffers()[2:]]
    texts = pa.Array.from_buffers(pa.binary_view(), distinct.size, buffers)
    packed = texts.cast(pa.large_binary()).cast(pa.binary_view())
    views[long] = _numbers(packed, 1, "V16", which)
    return [pa.py_buffer(words), *packed.buffers()[2:]]


def _take_lists(array: Any, rows: Ints, shown: Flags) -> tuple[list[Any], Ints]:
    """Return the buffers of the copied lists, list views or maps, and the rows of their items."""
    kind = array.type
    dtype = np.int64 if types.is_large_list(kind) or types.is_large_list_view(kind) else np.int32
    starts = _numbers(array, 1, dtype, rows)
    if _is_list_view(kind):
        sizes = _numbers(array, 2, dtype, rows)
    else:
        sizes = np.diff(array.offsets.to_numpy())[rows] if rows.size else starts
    sizes = np.where(shown, sizes, 0).astype(dtype)
    edges = np.append(0, np.cumsum(sizes))
    items = np.repeat(starts - edges[:-1], sizes) + np.arange(edges[-1])
    if not _is_list_view(kind):
        return [pa.py_buffer(edges.astype(dtype))], items
    items = np.unique(items)
    return [pa.py_buffer(np.searchsorted(items, starts).astype(dtype)), pa.py_buffer(sizes)], items


def _take_codes(array: Any, rows: Ints, shown: Flags, recode: Recode) -> Any:
    kind = array.type
    dtype = kind.index_type.to_pandas_dtype()
    valid = _valid(array.indices)[rows]
    used = valid & shown
    codes = np.zeros(rows.size, dtype)
    old_codes = _numbers(array, 1, dtype, rows[used]).astype(np.int64)
    dictionary, codes[used] = recode(array.dictionary, old_codes)
    indices = pa.array(codes, mask=~(valid if len(dictionary) else used))
    return pa.DictionaryArray.from_arrays(indices, dictionary, ordered=kind.ordered)


def _take_runs(array: Any, rows: Ints, shown: Flags, recode: Recode) -> Any:
    runs = np.searchsorted(array.run_ends.to_numpy(), rows + array.offset, "right")
    lasts = np.flatnonzero(np.diff(2 * runs + shown, append=-1))
    ends = pa.array(lasts + 1, array.type.run_end_type)
    values = _take(array.values, runs[lasts], shown[lasts], recode)
    return pa.Array.from_buffers(array.type, rows.size, [None], children=[ends, values])


def _take_union(array: Any, rows: Ints, shown: Flags, recode: Recode) -> Any:
    kind = array.type
    tags = _numbers(array, 1, np.int8, rows)
    offsets, children = np.zeros(rows.size, np.int32), []
    for at, tag in enumerate(kind.type_codes):
        own = tags == tag
        if kind.mode == "sparse":
            children.append(_take(array.field(at), rows, shown & own, recode))
        else:
            offsets[own] = np.arange(np.count_nonzero(own))
            items = _numbers(array, 2, np.int32, rows[own]).astype(np.int64)
            children.append(_take(array.field(at), items, shown[own], recode))
    buffers = [None, pa.py_buffer(tags), pa.py_buffer(offsets)]
    return pa.Array.from_buffers(kind, rows.size, buffers[: kind.num_buffers], children=children)
