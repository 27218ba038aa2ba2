"""Results on standard output: a table on a terminal, TSV in a pipe."""

import sys
from collections.abc import Iterable
from typing import Any

import sketchbound
from sketchbound.display.text import format_cell

_ROWS_TO_ALIGN = 1000


def note(text: str, quiet: bool) -> None:
    """Print a message on standard error, unless `quiet`."""
    if not quiet:
        print(text, file=sys.stderr)


def print_aligned(table: Any) -> None:
    """Print an Arrow table in aligned columns, repeating the headings for each block of rows."""
    for start in range(0, max(1, len(table)), _ROWS_TO_ALIGN):
        columns = []
        for name, values in table[start : start + _ROWS_TO_ALIGN].to_pydict().items():
            cells = [name, *map(format_cell, values)]
            pad = str.ljust if "string" in str(table[name].type) else str.rjust
            width = max(map(len, cells))
            columns.append([pad(cell, width) for cell in cells])
        print("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def check_output(output: str | None, *inputs: str | None) -> None:
    """Refuse an output that `emit` could not write, or that is one of the `inputs`. Call this
    before the work, so that none is wasted."""
    if output is not None:
        sketchbound.check_output(output, inputs=filter(None, inputs))


def emit(tables: Iterable[Any], output: str | None) -> None:
    """Write the tables to `output`, or else to standard output: aligned on a terminal, and as TSV
    in a pipe."""
    if output is not None:
        sketchbound.write_tables(tables, output)
    elif sys.stdout.isatty():
        from sketchbound.display.flat_tables import flattened

        for table in filter(len, tables):
            print_aligned(flattened(table))
    else:
        sys.stdout.flush()
        sketchbound.write_tables(tables, sys.stdout.buffer)


def print_tables(tables: Iterable[Any]) -> None:
    emit(tables, None)


def output_label(output: str | None) -> str | None:
    """Return what to call an output in a message."""
    return "standard output" if output == "-" else output
