"""Rows of BED, which has no quoting: a cell ends at a tab, and a row at a line end."""

import pyarrow as pa
import pyarrow.compute as pc

_ESCAPES = {"\t": "%09", "\n": "%0A", "\r": "%0D"}
"""As in GFF."""
_NO_NAME = "*"
"""As in SAM. Readers of BED refuse an empty cell."""


def bed_rows(table: pa.Table) -> bytes:
    """Returns the table's rows, with each name as it is spelled but for tabs and line ends."""
    cells = []
    for column in table.columns:
        text = column.cast(pa.string()).fill_null("")
        if not pa.types.is_integer(column.type):
            for character, escape in _ESCAPES.items():
                text = pc.replace_substring(text, character, escape)
        cells.append(pc.if_else(pc.equal(text, ""), _NO_NAME, text))
    return "\n".join([*pc.binary_join_element_wise(*cells, "\t").to_pylist(), ""]).encode()
