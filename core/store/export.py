"""Writing tables for other programs: Parquet, CSV and TSV."""

import csv
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from sketchbound.display.bed import bed_rows
from sketchbound.display.flat_tables import flattened, is_text
from sketchbound.errors import InputError
from sketchbound.files.locations import identity
from sketchbound.files.urls import redact
from sketchbound.store.claims import FileClaim
from sketchbound.store.outputs import Outputs, check_file

_ROW_GROUP_BYTES = 1 << 23
_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def check_table_name(name: str) -> str:
    """Return the ending of a table's name in lower case, and refuse any that cannot be written."""
    ending = os.path.splitext(name)[1].lower()
    if ending not in (".parquet", *_DELIMITERS):
        raise InputError(
            f"{redact(name)}: -o must end in .parquet, .csv or .tsv, or in / for a folder"
        )
    return ending


def check_output(name: str | None, *inputs: str | None) -> None:
    """Refuse, before any work is done, a file that would destroy something or cannot be written."""
    if name is not None:
        check_file(name, inputs)


@contextmanager
def replacing(name: str) -> Iterator[BinaryIO]:
    """Give a stream for a job's only output, which takes the name once it is complete."""
    with Outputs() as outputs:
        with outputs.file(name).create() as stream:
            yield stream
        outputs.publish()


def write_tables(tables: Iterable[pa.Table], name: str) -> None:
    """Write a job's only output, in the format that the name's ending gives."""
    check_table_name(name)
    with Outputs() as outputs:
        stage_tables(tables, outputs.file(name))
        outputs.publish()


def stage_tables(tables: Iterable[pa.Table], file: FileClaim) -> None:
    """Write tables to a claimed file, in the format that its ending gives. BED has no header."""
    ending = os.path.splitext(file.name)[1].lower()
    with file.create() as stream:
        if ending == ".bed":
            stream.writelines(map(bed_rows, tables))
        elif ending in _DELIMITERS:
            guarded = map(_guard_formulas, map(flattened, tables))
            write_delimited(guarded, stream, _DELIMITERS[ending])
        else:
            write_parquet(tables, stream)


def write_parquet(tables: Iterable[pa.Table], stream: BinaryIO) -> int:
    """Write the tables as one Parquet file, and return the number of rows."""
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
    """Join small tables into larger ones, since each table becomes a row group."""
    held, size = [], 0
    for table in tables:
        held.append(table)
        size += table.nbytes
        if size >= _ROW_GROUP_BYTES:
            yield pa.concat_tables(held)
            held, size = [], 0
    yield from [pa.concat_tables(held)] if held else ()


def write_delimited(tables: Iterable[pa.Table], stream: BinaryIO, delimiter: str) -> None:
    """Write the tables as CSV or TSV, under one header.

    CSV quotes all text, so that NA and 007 stay text. TSV quotes only what it must.
    """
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
    """Return the table's rows as TSV, without a header."""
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


def check_spans_name(name: str, rows: str | None) -> None:
    """Refuse a name for --spans that has no known ending, or is the same file as `rows` (-o)."""
    if os.path.splitext(name)[1].lower() not in (".bed", ".parquet", *_DELIMITERS):
        raise InputError(f"{redact(name)}: --spans must end in .bed, .parquet, .csv or .tsv")
    if rows is not None and identity(rows) == identity(name):
        raise InputError(f"{redact(name)}: is named by both -o and --spans")
