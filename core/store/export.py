"""Writing tables for other programs: Parquet, CSV and TSV."""

import csv
import io
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from sketchbound.display.flattening import flattened, is_text
from sketchbound.errors import InputError
from sketchbound.files.locations import check_writable, creating, for_writing, identity, remove
from sketchbound.files.urls import is_local, redact
from sketchbound.store.protection import check_not_input, check_outside_results

_ROW_GROUP_BYTES = 1 << 23
_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def check_table_name(name: str) -> str:
    ending = os.path.splitext(name)[1].lower()
    if ending not in (".parquet", *_DELIMITERS):
        raise InputError(
            f"{redact(name)}: -o must end in .parquet, .csv or .tsv, or in / for a folder"
        )
    return ending


def check_output(name: str | None, *inputs: str | None) -> None:
    """Refuse, before any work is done, an output that would destroy something or cannot be
    written."""
    if name is None:
        return
    url = for_writing(name)
    if is_local(url) and os.path.isdir(url):
        raise InputError(f"{name}: is a folder; name a file")
    check_outside_results(url)
    check_writable(url)
    check_not_input([url], inputs)


@contextmanager
def replacing(name: str) -> Iterator[BinaryIO]:
    """A stream whose content takes the name only once it is complete."""
    check_output(name)
    url = for_writing(name)
    if not is_local(url):
        with creating(url) as stream:
            yield stream
        return
    temporary = f"{os.path.dirname(url)}/.{uuid.uuid4().hex[:12]}.part"
    try:
        with creating(temporary) as stream:
            yield stream
        os.replace(temporary, url)
    finally:
        remove(temporary)


def write_tables(tables: Iterable[pa.Table], name: str) -> None:
    """The format follows the name's ending."""
    ending = check_table_name(name)
    with replacing(name) as stream:
        if ending in _DELIMITERS:
            write_delimited(
                map(_guard_formulas, map(flattened, tables)), stream, _DELIMITERS[ending]
            )
        else:
            write_parquet(tables, stream)


def write_parquet(tables: Iterable[pa.Table], stream: BinaryIO) -> int:
    """Returns the number of rows."""
    writer, rows = None, 0
    try:
        for table in _gathered(tables):
            writer = writer or pq.ParquetWriter(stream, table.schema, compression="zstd")
            writer.write_table(table)
            rows += len(table)
    finally:
        if writer:
            writer.close()
    return rows


def _gathered(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Small ones together, since each becomes a row group."""
    held, size = [], 0
    for table in tables:
        held.append(table)
        size += table.nbytes
        if size >= _ROW_GROUP_BYTES:
            yield pa.concat_tables(held)
            held, size = [], 0
    yield from [pa.concat_tables(held)] if held else ()


def write_delimited(tables: Iterable[pa.Table], stream: BinaryIO, delimiter: str) -> None:
    """CSV quotes all text, so that NA and 007 stay text. TSV quotes only what it must."""
    for number, table in enumerate(map(flattened, tables)):
        if number == 0:
            header = io.StringIO()
            csv.writer(header, delimiter=delimiter, lineterminator="\n").writerow(
                table.column_names
            )
            stream.write(header.getvalue().encode())
        if delimiter == ",":
            pa.csv.write_csv(table, stream, pa.csv.WriteOptions(include_header=False))
        else:
            stream.write(tsv_rows(table))


def tsv_rows(table: pa.Table) -> bytes:
    if not len(table):
        return b""

    def text(value: str) -> Any:
        return pa.scalar(value, pa.large_string())

    cells = []
    for values in table.columns:
        may_need_quotes = is_text(values.type)
        values = values.cast(pa.large_string()).combine_chunks()
        if may_need_quotes:
            doubled = pc.replace_substring(values, '"', '""')
            quoted = pc.binary_join_element_wise(text('"'), doubled, text('"'), text(""))
            values = pc.if_else(pc.match_substring_regex(values, '[\t\r\n"]'), quoted, values)
        cells.append(values.fill_null(""))
    rows = pc.binary_join_element_wise(*cells, text("\t"))
    joined = pc.binary_join(pa.LargeListArray.from_arrays([0, len(rows)], rows), text("\n"))
    return b"".join((joined[0].as_buffer(), b"\n"))


def _guard_formulas(table: pa.Table) -> pa.Table:
    """Put an apostrophe before text that a spreadsheet would run."""
    for index, field in enumerate(table.schema):
        if is_text(field.type):
            guarded = pc.replace_substring_regex(table[index], r"^('* *[=+\-@\t\r])", r"'\1")
            table = table.set_column(index, field, guarded)
    return table


def check_spans_output(name: str, rows: str | None, inputs: Iterable[str]) -> None:
    """`rows` is where the rows themselves go."""
    if os.path.splitext(name)[1].lower() not in (".bed", ".parquet", *_DELIMITERS):
        raise InputError(f"{redact(name)}: --spans must end in .bed, .parquet, .csv or .tsv")
    if rows is not None and identity(rows) == identity(name):
        raise InputError(f"{redact(name)}: is named by both -o and --spans")
    check_output(name, *inputs)


def write_spans(tables: Iterable[pa.Table], name: str) -> None:
    """BED has no header, and a field's name in its fourth column."""
    if not name.lower().endswith(".bed"):
        return write_tables(tables, name)
    with replacing(name) as stream:
        stream.writelines(map(tsv_rows, tables))
