"""Where the rows of a job go."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator

import pyarrow as pa

from sketchbound.settings.keywords import PathLike, name_of
from sketchbound.store.export import check_output, check_table_name, write_tables

Output = PathLike | Callable[[Iterator[pa.Table]], object] | None
"""A file's name, or a function that is given the rows a table at a time."""


def delivered(
    tables: Generator[pa.Table, None, None], output: Output, inputs: Iterable[str]
) -> pa.Table | None:
    """As one table, if there is no `output`. A name is checked before the first is asked for."""
    with contextlib.closing(tables):
        if output is None:
            return pa.concat_tables(tables)
        if callable(output):
            output(tables)
            return None
        check_table_name(name := name_of(output))
        check_output(name, *inputs)
        write_tables(itertools.chain([next(tables)], tables), name)
    return None
