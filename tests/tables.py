"""Tables of any Arrow type, and ways to copy some of their rows."""

import contextlib
import io
import random
import resource
from decimal import Decimal

import numpy as np
import pyarrow as pa
from hypothesis import strategies as st
from pyarrow import types

from sketchbound.files.input_names import SourceFinder
from sketchbound.formats.corpus import plan_corpus
from sketchbound.formats.tables.arrow_table import ArrowTable
from sketchbound.formats.tables.parquet_table import ParquetTable
from sketchbound.settings.options import TokenOptions

TEXTS = [pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.binary_view()]
PARQUET_LEAVES = [
    *TEXTS, pa.null(), pa.bool_(), pa.int8(), pa.uint16(), pa.uint32(), pa.int64(), pa.uint64(),
    pa.float16(), pa.float64(), pa.decimal32(5, 1), pa.decimal128(30, 2), pa.decimal256(50, 3),
    pa.date32(), pa.time32("ms"), pa.time64("ns"), pa.timestamp("s"), pa.duration("us"),
    pa.timestamp("ns", "Asia/Tokyo"), pa.binary(16), pa.uuid(), pa.json_(),
    pa.dictionary(pa.int16(), pa.string()), pa.dictionary(pa.uint32(), pa.string(), ordered=True),
]  # fmt: skip
ARROW_LEAVES = [
    *PARQUET_LEAVES, pa.month_day_nano_interval(), pa.json_(pa.string_view()),
    pa.dictionary(pa.int32(), pa.string_view()), pa.dictionary(pa.int32(), pa.float64()),
    pa.dictionary(pa.int64(), pa.list_(pa.string_view())),
]  # fmt: skip


def parquet_nestings(inner):
    return st.one_of(
        inner.map(pa.list_),
        inner.map(pa.large_list),
        inner.map(lambda kind: pa.map_(pa.string(), kind)),
        st.builds(lambda a, b: pa.struct({"a": a, "b": b}), inner, inner),
    )


def arrow_nestings(inner):
    def union(mode, a, b):
        return pa.union([pa.field("a", a), pa.field("b", b)], mode, [3, 7])

    plain = inner.filter(lambda kind: not types.is_run_end_encoded(kind))
    return st.one_of(
        parquet_nestings(inner),
        inner.map(pa.list_view),
        inner.map(pa.large_list_view),
        inner.map(lambda kind: pa.list_(kind, 2)),
        plain.map(lambda kind: pa.run_end_encoded(pa.int32(), kind)),
        st.builds(union, st.sampled_from(["sparse", "dense"]), inner, inner),
    )


PARQUET_TYPES = st.recursive(st.sampled_from(PARQUET_LEAVES), parquet_nestings, max_leaves=4)
ARROW_TYPES = st.recursive(st.sampled_from(ARROW_LEAVES), arrow_nestings, max_leaves=4)


def array_of(kind, marks, rng: random.Random, nulls=True):
    """An array with a row for each mark, a number below 100 that shows in all of its values.

    Its shape depends on `rng` alone: where its nulls are, and how long its lists and texts.
    """
    size = len(marks)
    valid = np.array([not nulls or rng.random() < 0.8 for _ in marks], bool)
    bitmap = pa.py_buffer(np.packbits(valid, bitorder="little"))

    def nested(buffers, *children):
        return pa.Array.from_buffers(kind, size, buffers, children=list(children))

    def numbers(values, dtype):
        return pa.py_buffer(np.array(values, dtype))

    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, array_of(kind.storage_type, marks, rng, nulls))
    if types.is_dictionary(kind):
        order = rng.sample(range(size), size)
        values = array_of(kind.value_type, [marks[at] for at in order], rng, nulls=False)
        codes = pa.array(np.argsort(order), kind.index_type, mask=~valid)
        return pa.DictionaryArray.from_arrays(codes, values, ordered=kind.ordered)
    if types.is_struct(kind):
        return nested([bitmap], *(array_of(field.type, marks, rng) for field in kind))
    if types.is_run_end_encoded(kind):
        ends = pa.array(range(1, size + 1), pa.int32())
        return nested([None], ends, array_of(kind.value_type, marks, rng))
    if types.is_union(kind):
        tags = numbers([rng.choice(kind.type_codes) for _ in marks], np.int8)
        offsets = [numbers(range(size), np.int32)] if kind.mode == "dense" else []
        return nested([None, tags, *offsets], *(array_of(one.type, marks, rng) for one in kind))
    if types.is_fixed_size_list(kind):
        return nested([bitmap], array_of(kind.value_type, np.repeat(marks, 2).tolist(), rng))
    if types.is_nested(kind):
        sizes = np.array([rng.randrange(3) for _ in marks], int) * valid
        edges, inner = np.append(0, np.cumsum(sizes)), np.repeat(marks, sizes).tolist()
        dtype = np.int64 if str(kind).startswith("large") else np.int32
        if types.is_map(kind):
            fields = [
                array_of(kind.key_type, inner, rng, False),
                array_of(kind.item_type, inner, rng),
            ]
            items = pa.StructArray.from_arrays(fields, fields=[kind.key_field, kind.item_field])
        else:
            items = array_of(kind.value_type, inner, rng)
        lengths = [numbers(sizes, dtype)] if kind.num_buffers == 3 else []
        return nested([bitmap, numbers(edges, dtype), *lengths], items)
    values = [value_of(kind, mark, row, rng) for row, mark in enumerate(marks)]
    return pa.array([value if ok else None for value, ok in zip(values, valid, strict=True)], kind)


def value_of(kind, mark, row, rng):
    if kind in TEXTS:
        return f"<{mark:02}>{row}" + "." * rng.choice([0, 8, 30])
    if types.is_fixed_size_binary(kind):
        return bytes([mark]) * kind.byte_width
    if types.is_interval(kind):
        return (mark, mark, mark)
    if types.is_decimal(kind):
        return Decimal(mark)
    if types.is_boolean(kind):
        return mark % 2 == 0
    return None if types.is_null(kind) else float(mark) if types.is_floating(kind) else mark


@contextlib.contextmanager
def files_limited_to(size):
    """A write beyond that size fails, here and in any process that is started from here."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def copy_rows(path, chosen, size=1 << 20, warnings=()):
    """Copies the chosen rows of a file with a column `text`, and returns the copy's path."""
    [file] = plan_corpus([str(path)], TokenOptions(column="text"), SourceFinder(None), None).files
    table = (ParquetTable if file.format == "parquet" else ArrowTable)(file)
    done, copy = 0, path.with_stem("copy")
    with files_limited_to(1 << 26), copy.open("wb") as stream, table.writer(stream) as writer:
        for batch in table.batches(size):
            writer.write(batch, np.array(chosen[done : done + len(batch)], bool))
            done += len(batch)
    assert done == len(chosen)
    assert len(writer.warnings) == len(warnings), writer.warnings
    assert all(part in text for part, text in zip(warnings, writer.warnings, strict=True))
    return copy


def arrow_bytes(table, form="file", rows=None):
    with getattr(pa.ipc, f"new_{form}")(sink := io.BytesIO(), table.schema) as writer:
        writer.write_table(table, rows)
    return sink.getvalue()
