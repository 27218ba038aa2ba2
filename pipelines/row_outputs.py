"""Where the rows of a job go: into a file, a folder of parts, a function, or one table."""

from collections.abc import Callable, Iterator

import pyarrow as pa

from sketchbound.settings.keywords import PathLike, name_of
from sketchbound.store.claims import FileClaim
from sketchbound.store.export import stage_tables

Output = PathLike | Callable[[Iterator[pa.Table]], object] | None


def output_name(output: Output) -> str | None:
    """Return the name of the output's file or folder, or None if the rows go to neither."""
    return None if output is None or callable(output) else name_of(output)


def delivered(
    tables: Iterator[pa.Table], output: Output, file: FileClaim | None
) -> pa.Table | None:
    """Give the rows to the `file` that was claimed for them, or to a function, or return them."""
    if file:
        stage_tables(tables, file)
    elif callable(output):
        output(tables)
    else:
        return pa.concat_tables(tables)
    return None
