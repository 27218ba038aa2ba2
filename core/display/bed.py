"""Rows of BED, which has no quoting: a cell ends at a tab, and a row at a line end."""

import pyarrow as pa
import pyarrow.compute as pc

_ESCAPES = {"\t": "%09", "\n": "%0A", "\r": "%0D"}
"""The escapes for characters that would end a cell or a row. They are those of GFF."""
_NO_NAME = "*"
"""The text of an empty cell, which readers of BED would refuse. SAM uses the same."""


def bed_rows(table: pa.Table) -> bytes:
    """Return the table's rows as BED. Names keep their spelling, except for tabs and line ends."""
    cells = []
    for column in table.columns:
        text = column.cast(pa.string()).fill_null("")
        if not pa.types.is_integer(column.type):
            for character, escape in _ESCAPES.items():
                text = pc.replace_substring(text, character, escape)
        cells.append(pc.if_else(pc.equal(text, ""), _NO_NAME, text))
    return "\n".join([*pc.binary_join_element_wise(*cells, "\t").to_pylist(), ""]).encode()
