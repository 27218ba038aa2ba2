"""A copied row of Parquet or Arrow is unchanged, and a dropped one leaves no trace."""

import datetime
import io
import random

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from support import FULL
from tables import (
    ARROW_TYPES,
    PARQUET_TYPES,
    array_of,
    arrow_bytes,
    copy_rows,
    files_limited_to,
)

from sketchbound.formats.tables import thrift
from sketchbound.formats.tables.batches import batches_by_size
from sketchbound.formats.tables.parquet_footer import Footer
from sketchbound.pipelines import build, filter_records

EXAMPLES = settings(max_examples=1500 if FULL else 80)
CHOICES = st.lists(st.booleans(), min_size=1, max_size=20)
SIZES = st.sampled_from([100, 1 << 20])


def twins(kind, chosen, seed):
    """Two tables that differ in all values of the dropped rows, and in nothing else."""
    for dropped in (98, 99):
        marks = [row if keep else dropped for row, keep in enumerate(chosen)]
        column = array_of(kind, marks, random.Random(seed))
        yield pa.table(
            {"text": [f"<{mark:02}>" for mark in marks], "x": column}, metadata={"a": "b"}
        )


def assert_same_rows(copy, original, chosen):
    copy.validate(full=True)
    assert copy.schema.equals(original.schema, check_metadata=True)
    rows = original.to_pylist()
    assert copy.to_pylist() == [rows[at] for at in np.flatnonzero(chosen)]


@EXAMPLES
@given(ARROW_TYPES, CHOICES, st.integers(0, 99), st.sampled_from(["file", "stream"]), SIZES)
def test_arrow_of_any_type(tmp_path, kind, chosen, seed, form, size):
    copies = set()
    for table in twins(kind, chosen, seed):
        (path := tmp_path / "in.arrow").write_bytes(arrow_bytes(table, form, 7))
        copies.add(data := copy_rows(path, chosen, size).read_bytes())
        assert_same_rows(getattr(pa.ipc, f"open_{form}")(data).read_all(), table, chosen)
    assert len(copies) == 1


@EXAMPLES
@given(PARQUET_TYPES, CHOICES, st.integers(0, 99), st.booleans(), SIZES)
def test_parquet_of_any_type(tmp_path, kind, chosen, seed, int96, size):
    def read(path):
        file = pq.ParquetFile(path)
        groups = map(file.read_row_group, range(file.num_row_groups))
        return pa.concat_tables([pa.Table.from_batches([], file.schema_arrow), *groups])

    assume("view" not in str(kind).partition("struct")[2])  # Arrow cannot write such an input
    copies, path = set(), tmp_path / "in.parquet"
    for table in twins(kind, chosen, seed):
        options = {"compression": "none", "use_deprecated_int96_timestamps": int96}
        with pq.ParquetWriter(path, table.schema, **options) as writer:
            for start in range(0, len(table), 7):
                writer.write_table(pa.ipc.open_file(arrow_bytes(table[start:][:7])).read_all())
        copy = copy_rows(path, chosen, size)
        copies.add(copy.read_bytes())
        assert b"<98>" not in copy.read_bytes()
        assert_same_rows(read(copy), read(path), chosen)
        assert pq.read_metadata(copy).schema.equals(pq.read_metadata(path).schema)
    assert len(copies) == 1 or "dictionary" in str(kind)  # whose size decides the batches


def test_int96_keeps_both_its_range_and_its_nanoseconds(tmp_path):
    """No parcel of a 64-bit timestamp holds both, so the file is made from another's bytes."""

    def int96(date, nanoseconds):
        day = date.toordinal() + 1_721_425
        return nanoseconds.to_bytes(8, "little") + day.to_bytes(4, "little")

    times = [datetime.datetime(2000, 1, day) for day in (1, 2, 3)]
    wanted = [int96(datetime.date(*day), 86_399_999_999_999) for day in [(9999, 12, 31), (1, 1, 1)]]
    table = pa.table({"text": list("abc"), "times": [[time] for time in times]})
    path = tmp_path / "in.parquet"
    pq.write_table(table, path, compression="none", use_deprecated_int96_timestamps=True)
    data = path.read_bytes()
    for time, value in zip(times, wanted, strict=False):
        data = data.replace(int96(time, 0), value)
    path.write_bytes(data)
    copy = copy_rows(path, [True, True, False])
    assert all(value in copy.read_bytes() for value in wanted)
    assert int96(times[2], 0) not in copy.read_bytes()
    assert duckdb.sql(f"select times[1]::date::text from '{copy}'").fetchall() == [
        ("9999-12-31",),
        ("0001-01-01",),
    ]


@pytest.mark.parametrize("version", ["V1", "V2"])
def test_what_duckdb_writes(tmp_path, version):
    path = tmp_path / "in.parquet"
    duckdb.sql(f"""copy (select 'text number ' || n as text, to_months(n::int) as span,
        [to_days(n::int)] as spans, {{'at': '01:02:03+02'::timetz, 'here': '04:05'::time}} as times,
        {{'n': n, 's': 'text number ' || n}}::variant as anything, uuid() as id, n::hugeint as huge,
        n::decimal(30, 2) as wide, n::decimal(4, 1) as narrow, 'b'::enum('b', 'a') as choice,
        map {{n: [n]}} as pairs, json_object('n', n) as object, '9999-12-31'::timestamp as never,
        'infinity'::date as endless, [n, n]::int[2] as two, union_value(k := n) as either,
        from range(10, 70) as numbers(n)) to '{path}' (parquet_version {version})""")
    copy = copy_rows(path, np.arange(10, 70) % 3 == 0)
    original = duckdb.sql(f"from '{path}' where narrow % 3 = 0")
    assert duckdb.sql(f"from '{copy}'").types == original.types
    assert {"INTERVAL", "VARIANT"} <= set(map(str, original.types))
    as_text = "columns(*)::text"
    assert (
        duckdb.sql(f"from '{copy}'").select(as_text).fetchall()
        == original.select(as_text).fetchall()
    )
    assert duckdb.sql(f"select text from '{copy}' where span = to_months(12)").fetchall() == [
        ("text number 12",)
    ]


@pytest.mark.parametrize("form", ["ipc", "ipc_stream", "parquet"])
def test_what_polars_writes(tmp_path, form):
    n, text = pl.col("n"), pl.col("text")
    chosen = np.arange(3000) % 2 == 0
    texts = [f"{'kept' if keep else 'SECRET'} text number {at}" for at, keep in enumerate(chosen)]
    frame = pl.DataFrame({"n": range(3000), "text": texts}).with_columns(
        category=text.cast(pl.Categorical),
        level=pl.when(n % 2 == 0)
        .then(pl.lit("high"))
        .otherwise(pl.lit("low"))
        .cast(pl.Enum(["low", "high"])),
        parts=pl.concat_list(text, text),
        pair=pl.when(n % 3 == 0).then(pl.concat_list(text, text).list.to_array(2)),
        inner=pl.when(n % 5 > 0).then(pl.struct(text, kind=text.cast(pl.Categorical))),
        repeated=pl.lit("one long text that all rows share " * 30),
        when=n.cast(pl.Datetime("ns", "Asia/Tokyo")),
    )
    path = tmp_path / ("in.parquet" if form == "parquet" else "in.arrow")
    getattr(frame, f"write_{form}")(path, compression="uncompressed")
    copy = copy_rows(path, chosen)
    assert_frame_equal(getattr(pl, f"read_{form}")(copy), frame.filter(chosen))
    assert b"SECRET" in path.read_bytes() and b"SECRET" not in copy.read_bytes()
    assert copy.stat().st_size < path.stat().st_size


@pytest.mark.parametrize("form", ["feather", "parquet"])
def test_categories_keep_their_order_across_batches(tmp_path, form):
    levels = pd.Categorical.from_codes([3, 0, 2, 1], ["low", "mid", "SECRET", "high"], ordered=True)
    frame, path = pd.DataFrame({"text": list("abcd"), "level": levels}), tmp_path / f"in.{form}"
    getattr(frame, f"to_{form}")(
        path, **{"chunksize" if form == "feather" else "row_group_size": 2}
    )
    copied = getattr(pd, f"read_{form}")(copy_rows(path, [True, True, False, True]))["level"]
    assert copied.tolist() == ["high", "low", "mid"]
    assert copied.dtype == pd.CategoricalDtype(["low", "mid", "high"], ordered=True)


def test_a_stream_whose_dictionary_changes(tmp_path):
    texts = [[f"text {batch} {row}" for row in range(100)] for batch in range(4)]
    kind = pa.dictionary(pa.int8(), pa.string())  # too narrow for all of them
    table = pa.table({"text": pa.chunked_array([pa.array(own, kind) for own in texts])})
    (path := tmp_path / "in.arrow").write_bytes(arrow_bytes(table, "stream"))
    chosen = np.arange(400) % 100 != 55
    data = copy_rows(path, chosen, 300).read_bytes()
    assert_same_rows(pa.ipc.open_stream(data).read_all(), table, chosen)
    assert b" 55" not in data


@pytest.mark.parametrize(
    "index, warnings",
    [
        (pd.RangeIndex(3), []),
        (pd.Index([5, 1, 3], name="id"), []),
        (pd.RangeIndex(3, name="id"), ["the index 'id'"]),
        (pd.RangeIndex(100, 103), ["the index as a range"]),
    ],
)
def test_a_pandas_index_is_kept_or_its_loss_is_told(tmp_path, index, warnings):
    pd.DataFrame({"text": list("abc")}, index).to_parquet(path := tmp_path / "in.parquet")
    copied = pd.read_parquet(copy_rows(path, [True, False, True], warnings=warnings))
    assert copied.index.tolist() == ([0, 1] if isinstance(index, pd.RangeIndex) else [5, 3])


def test_a_type_that_cannot_be_kept_is_named(tmp_path):
    """Arrow reads a map that has keys and no values as a list."""
    keys = pa.list_(pa.field("key", pa.int32(), nullable=False))
    table = pa.table({"text": ["a", "b"], "set": pa.array([[1], [2, 3]], keys)})
    pq.write_table(table, sink := io.BytesIO(), store_schema=False, use_compliant_nested_type=False)
    start = Footer(sink).start
    footer = thrift.decode(sink.getvalue()[start:])
    group = footer[2].value.items[2]
    group[6] = thrift.Typed(thrift.I32, 1)  # its converted type becomes MAP
    del group[10]
    ending = thrift.encode(footer)
    ending += len(ending).to_bytes(4, "little") + b"PAR1"
    (path := tmp_path / "in.parquet").write_bytes(sink.getvalue()[:start] + ending)
    copy = copy_rows(path, [False, True], warnings=["column 'set'"])
    assert pq.read_table(copy)["set"].to_pylist() == [[2, 3]]


def test_a_footer_is_encoded_as_it_was():
    table = pa.table({f"column {at}": [at * -1e9, None] for at in range(20)}, metadata={"a": "b"})
    pq.write_table(table, sink := io.BytesIO(), write_page_index=True, row_group_size=1)
    footer = Footer(sink)
    assert footer.to_bytes() == sink.getvalue()[footer.start :]


def test_a_large_dictionary_does_not_shrink_batches_to_single_rows():
    texts = pa.array([f"text number {at}" for at in range(5000)]).dictionary_encode()
    pq.write_table(pa.table({"text": texts}), sink := io.BytesIO())
    assert 10 < len(list(batches_by_size(pq.ParquetFile(sink), [0], None, 5000))) < 50


@pytest.mark.parametrize(
    "name", ["int96.parquet", "intervals.parquet", "views.arrow", "dictionary.arrow"]
)
def test_the_shared_faults(shared, tmp_path, name):
    folder, ours, rest = shared / "faults" / "documents", tmp_path / "clean", tmp_path / "rest"
    build(folder / "bench.jsonl", tmp_path / "bench", column="question", ngram=13)
    with files_limited_to(1 << 26):
        filter_records(tmp_path / "bench", folder / name, ours, drop=True, rest=rest, column="text")

    def rows(path):
        if path.suffix == ".arrow":
            return [tuple(row.values()) for row in pa.ipc.open_file(path).read_all().to_pylist()]
        return duckdb.sql(f"select columns(*)::text from '{path}'").fetchall()

    kept, dropped = rows(ours / name), rows(rest / name)
    assert kept and dropped and sorted(kept + dropped) == sorted(rows(folder / name))
    assert not any(row[0][:40].encode() in (ours / name).read_bytes() for row in dropped)
    assert (ours / name).stat().st_size <= (folder / name).stat().st_size or "parquet" in name
