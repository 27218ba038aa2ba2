"""A filter's summary, for MultiQC."""

from collections.abc import Mapping
from typing import Any

from sketchbound.display.multiqc import Column, custom_table

_COLUMNS = {
    "records_in": Column("Records in", "Reads or documents that were read"),
    "records_out": Column("Records out", "Those that were written"),
    "matched": Column("Matched", "Share of the records that matched the table", "{:,.2f}", "%"),
    "records_without_tokens": Column("Too short", "Records that hold no token, and cannot match"),
}


def multiqc_table(summary: Mapping[str, Any]) -> bytes:
    rows = {}
    for file in summary["files"]:
        read, written = file["records_in"], file["records_out"]
        matched = written if summary["holds"] == "matching" else read - written
        own = file | {"matched": 100 * matched / max(1, read)}
        rows[file["output"]] = {key: own[key] for key in _COLUMNS}
    return custom_table("filter", "Records that were held against a table.", _COLUMNS, rows)
