"""Rows as a folder of Parquet parts, which reads back in order as one data set."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from sketchbound.files.folder import Folder
from sketchbound.files.scratch import Scratch
from sketchbound.store.claims import ROWS, FileClaim, FolderClaim
from sketchbound.store.export import check_table_name, write_parquet
from sketchbound.store.outputs import Outputs
from sketchbound.version import __version__

PART_BYTES = 1 << 26


@dataclass(frozen=True)
class RowPart:
    """A staged Parquet file."""

    url: str
    size: int
    rows: int


def names_a_folder(name: str) -> bool:
    return name.endswith("/")


def claim_for_rows(
    outputs: Outputs, name: str | None
) -> tuple[FileClaim | None, FolderClaim | None]:
    """Claim the file or the folder that `name` stands for, and return (file, folder).

    The other of the two is None, and with no name both are. Earlier rows are replaced in either
    case, provided that `outputs` may overwrite.
    """
    if name is None:
        return None, None
    if names_a_folder(name):
        return None, outputs.folder(name, ROWS)
    check_table_name(name)
    return outputs.file(name), None


def staged_part(tables: Iterable[pa.Table], staging: Folder) -> RowPart:
    """Write one table or more as a part."""
    with Scratch(staging.url).create("part") as (url, stream):
        rows = write_parquet(tables, stream)
        return RowPart(url, stream.tell(), rows)


def add_parts(folder: FolderClaim, parts: Sequence[RowPart]) -> None:
    """Give the folder its parts and summary. With no rows at all, one part keeps the columns."""
    kept = [part for part in parts if part.rows] or parts[:1]
    digits = max(5, len(str(len(kept))))
    for at, part in enumerate(kept):
        folder.add(f"part-{at:0{digits}d}.parquet", part.url, part.size)
    rows = sum(part.rows for part in kept)
    folder.write_summary({"format": ROWS.format, "version": __version__, "rows": rows})


def write_parts(tables: Iterable[pa.Table], name: str) -> None:
    """Write the tables as a folder of parts that is a job's only output, in this process."""
    rest = iter(tables)

    def one_part(first: pa.Table) -> Iterator[pa.Table]:
        size = 0
        for table in itertools.chain([first], rest):
            yield table
            if (size := size + table.nbytes) >= PART_BYTES:
                return

    with Outputs(overwrite=True) as outputs:
        folder = outputs.folder(name, ROWS)
        add_parts(folder, [staged_part(one_part(first), folder.staging) for first in rest])
        outputs.publish()
