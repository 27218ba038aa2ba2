"""Where the rows of a job go."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

import pyarrow as pa

from sketchbound.settings.keywords import PathLike, name_of
from sketchbound.store.export import check_output, check_table_name, write_tables
from sketchbound.store.output_folders import OutputFolder
from sketchbound.store.row_parts import claimed_for_rows, names_a_folder
from sketchbound.store.workplace import Workplace

Output = PathLike | Callable[[Iterator[pa.Table]], object] | None


def output_name(output: Output) -> str | None:
    return None if output is None or callable(output) else name_of(output)


def prepared(
    output: Output, inputs: Sequence[str], place: Workplace | None = None
) -> contextlib.AbstractContextManager[OutputFolder | None]:
    """Before the work: refuse a bad name, and hold a folder, whose parts the workers write."""
    if (name := output_name(output)) is None:
        return contextlib.nullcontext()
    if names_a_folder(name):
        return claimed_for_rows(name, inputs, place)
    check_table_name(name)
    check_output(name, *inputs)
    return contextlib.nullcontext()


def delivered(tables: Iterator[pa.Table], output: Output) -> pa.Table | None:
    """To anything but a folder. As one table, if there is no `output`."""
    if output is None:
        return pa.concat_tables(tables)
    if callable(output):
        output(tables)
    else:
        write_tables(tables, name_of(output))
    return None
