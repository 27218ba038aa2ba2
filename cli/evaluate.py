"""Check how often the intervals hold, by recounting a new sample of your tokens.

--method may list several, with commas.
"""

import argparse
import os
import sys
from typing import Any

import sketchbound
from sketchbound.cli import flags
from sketchbound.cli.terminal import check_output, emit, note
from sketchbound.errors import warn
from sketchbound.files.urls import absolute, is_local


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("--json", action="store_true", help="print JSON")
    flags.add_table_output(parser)
    add("--sample", type=flags.whole, metavar="N", help="tokens per population (default 20,000)")
    add("--seed", type=flags.whole, metavar="S", help="of that sample (default 0)")
    flags.add_moved_corpus(add)
    flags.add_intervals(parser)
    flags.add_query_file(parser)
    flags.add_running(parser)


def _location(name: str) -> str:
    """Return a form of a path or URL that is the same for all names of one file."""
    return os.path.realpath(absolute(name)) if is_local(name) else absolute(name)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import evaluate
    from sketchbound.settings.keywords import EvaluateSettings

    output, saved = arguments.output, f"{absolute(arguments.result)}/evaluation.parquet"
    if output is not None and _location(output) == _location(saved):
        output = None  # it is saved there anyway
    if output is not None:
        corpus = arguments.inputs or sketchbound.open(arguments.result).inputs()["name"].to_pylist()
        check_output(output, arguments.queries, *corpus)
    settings = flags.given(arguments, EvaluateSettings)
    table = evaluate(
        arguments.result, inputs=arguments.inputs, progress=not arguments.quiet, **settings
    )
    if output is not None:
        emit([table], output)
    if arguments.json:
        sys.stdout.write(sketchbound.evaluation_json(table))
    elif arguments.output is None:
        emit([_readable(table)], None)
    sys.stdout.flush()
    verdict = table.schema.metadata[b"verdict"].decode()
    if any(table["short"].to_pylist()):
        warn(verdict)
    else:
        note(verdict, arguments.quiet)


def _readable(table: Any) -> Any:
    """Return the table with its numbers rounded. For a terminal, keep only the rows of whole
    populations and of the calibrated ranges of counts."""
    import pyarrow.compute as pc

    for name in ("coverage", "standard_error", "mean_length", "mean_absolute_error"):
        digits = 2 if name.startswith("mean") else 4
        rounded = [[round(value, digits) for value in table[name].to_pylist()]]
        table = table.set_column(table.column_names.index(name), table.field(name), rounded)
    if not sys.stdout.isatty():
        return table
    shown = table.filter(pc.or_(table["promised"], pc.equal(table["counts"], "all")))
    return shown.drop_columns(["alpha", "conformal", "guarantee"])
