"""Tables whose every cell can be written as text."""

import json

import pyarrow as pa


def flattened(table: pa.Table) -> pa.Table:
    """Return the table with only text, numbers and booleans in its columns.

    A query file's own columns may be of any type. Nested values become JSON, and others their
    `str`.
    """
    for index, field in enumerate(table.schema):
        kind, types = field.type, pa.types
        if not (
            is_text(kind) or types.is_integer(kind) or types.is_floating(kind) or kind == pa.bool_()
        ):
            cells = [
                value if value is None or isinstance(value, str)
                else json.dumps(value, default=str) if types.is_nested(kind) else str(value)
                for value in table[index].to_pylist()
            ]  # fmt: skip
            table = table.set_column(index, field.name, pa.array(cells, pa.string()))
    return table


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))
