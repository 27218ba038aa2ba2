"""Rows as a folder of Parquet parts, which reads back in order as one data set."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager

import pyarrow as pa

from sketchbound.files.folder import Folder
from sketchbound.files.scratch import Scratch
from sketchbound.store.export import write_parquet
from sketchbound.store.output_folders import ROWS, Finished, OutputFolder, claimed, publish
from sketchbound.store.workplace import Workplace
from sketchbound.version import __version__

PART_BYTES = 1 << 26
RowPart = tuple[str, int]
"""Where it waits, and its number of rows."""


def names_a_folder(name: str) -> bool:
    return name.endswith("/")


def claimed_for_rows(
    name: str, inputs: Sequence[str], place: Workplace | None = None
) -> AbstractContextManager[OutputFolder]:
    """Earlier rows are replaced, as a file of them would be."""
    return claimed(ROWS, name, True, inputs, place)


def staged_part(tables: Iterable[pa.Table], staging: Folder) -> RowPart:
    """Of one table or more."""
    with Scratch(staging.url).create("part") as (url, stream):
        rows = write_parquet(tables, stream)
    return url, rows


def publish_parts(folder: OutputFolder, parts: Sequence[RowPart]) -> None:
    """With no rows at all, one part keeps the columns."""
    kept = [part for part in parts if part[1]] or parts[:1]
    digits = max(5, len(str(len(kept))))
    files = {f"part-{at:0{digits}d}.parquet": url for at, (url, _) in enumerate(kept)}
    summary = {"format": ROWS.format, "version": __version__, "rows": sum(n for _, n in kept)}
    folder.check_free(list(files))
    publish([Finished(folder, files, summary | {"outputs": list(files)})])


def write_parts(tables: Iterable[pa.Table], name: str) -> None:
    """In this process."""
    rest = iter(tables)

    def one_part(first: pa.Table) -> Iterator[pa.Table]:
        size = 0
        for table in itertools.chain([first], rest):
            yield table
            if (size := size + table.nbytes) >= PART_BYTES:
                return

    with claimed_for_rows(name, ()) as folder:
        publish_parts(folder, [staged_part(one_part(first), folder.staging) for first in rest])
