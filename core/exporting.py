"""Writing tables as the commands do."""

import io
from collections.abc import Iterable
from typing import BinaryIO, cast

import pyarrow as pa

from sketchbound.errors import InputError
from sketchbound.settings.keywords import PathLike, name_of, names_of
from sketchbound.store import export, row_parts
from sketchbound.store.outputs import Outputs


def check_output(output: PathLike, *, inputs: PathLike | Iterable[PathLike] = ()) -> None:
    """Refuse a name that `write_tables` would refuse, or that is among `inputs`.

    Call it before the work whose tables are to be written.
    """
    if row_parts.names_a_folder(name := name_of(output)):
        with Outputs(names_of(inputs), overwrite=True) as outputs:
            row_parts.claim_for_rows(outputs, name)
    else:
        export.check_table_name(name)
        export.check_output(name, *names_of(inputs))


def write_tables(tables: pa.Table | Iterable[pa.Table], output: PathLike | BinaryIO) -> None:
    """Write one table, or several with the same columns, as .parquet, .csv or .tsv.

    The file takes its name only once it is complete, and never replaces part of a result. A name
    that ends in / gets a folder of Parquet parts. A binary stream gets TSV.
    """
    each = [tables] if isinstance(tables, pa.Table) else tables
    if isinstance(output, io.TextIOBase):
        raise InputError("tables are written to a binary stream, such as sys.stdout.buffer")
    if hasattr(output, "write"):
        export.write_delimited(each, cast(BinaryIO, output), "\t")
    elif row_parts.names_a_folder(name := name_of(output)):
        row_parts.write_parts(each, name)
    else:
        export.write_tables(each, name)


def evaluation_json(table: pa.Table) -> str:
    """Return the table that `evaluate` gave as JSON, as `sketchbound evaluate --json` prints it."""
    from sketchbound.analysis.evaluation import as_json

    return as_json(table)
