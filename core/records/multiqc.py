"""The table of `filter` for MultiQC, and the names of the rows in such tables."""

import os
import posixpath
import re
from collections.abc import Collection, Mapping
from typing import Any

from sketchbound.display.multiqc import Column, custom_table
from sketchbound.files.input_names import STDIN
from sketchbound.files.urls import redact

_ENDINGS = re.compile(r"(?<!/)(?:\.[a-zA-Z]+)?(?:\.(?:gz|bgz|bz2|xz|zst))?$")
_COLUMNS = {
    "records_in": Column("Records in", "Reads or documents that were read"),
    "records_out": Column("Records out", "Those that were written"),
    "matched": Column("Matched", "Share of the records that matched the table", "{:,.2f}", "%"),
    "records_without_tokens": Column("Too short", "Records that hold no token, and cannot match"),
}


def multiqc_table(summary: Mapping[str, Any], written_to: str) -> bytes:
    """Return MultiQC's table, with a row for each input."""
    rows: dict[str, dict[str, float]] = {}
    for file in summary["files"]:
        read, written = file["records_in"], file["records_out"]
        matched = written if summary["holds"] == "matching" else read - written
        own = file | {"matched": 100 * matched / max(1, read)}
        rows[row_name(file["input"], written_to, rows)] = {key: own[key] for key in _COLUMNS}
    return custom_table("filter", "Records that were held against a table.", _COLUMNS, rows)


def row_name(input: str, written_to: str, taken: Collection[str]) -> str:
    """Return a name for an input's row that is not yet `taken`.

    MultiQC keeps one row of each name from all runs, so a row is named by its input's path. A
    pipe's name tells nothing, so its row is named by the location that it was `written_to`.
    """
    is_pipe = input == STDIN or input.startswith(("/dev/fd/", "/dev/stdin"))
    path = f"{written_to}/{posixpath.basename(input)}" if is_pipe else input
    name = _sample_name(_shortened(redact(path)))
    return f"{name} ({len(taken) + 1})" if name in taken else name


def _shortened(path: str) -> str:
    """Return a path without the working folder, unless that would leave no folder at all."""
    below = path.removeprefix(redact(os.getcwd()).rstrip("/") + "/")
    return below if "/" in below else "/".join(path.split("/")[-2:])


def _sample_name(path: str) -> str:
    """Spell a path such as A/reads.fq as "A | reads", or MultiQC would keep only its last part.

    MultiQC also cuts a name short at many strings, such as .trim, _counts and ccs, so those are
    respelled.
    """
    *folders, file = filter(None, _ENDINGS.sub("", path).split("/"))
    name = " | ".join([*(folder.replace("_", "-") for folder in folders), file])
    return name.replace(".", "-").replace("ccs", "CCS").replace("Aligned", "aligned")
