"""Estimate the number of distinct tokens, and how many have each count."""

import argparse
import sys

from sketchbound.cli import flags
from sketchbound.cli.terminal import emit, note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("--alpha", type=float, default=0.05, metavar="A", help="for each bound (default 0.05)")
    add("--histo", action="store_true", help="two columns, as 'jellyfish histo', for GenomeScope")
    flags.add_table_output(parser)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.analysis.spectrum import describe_distinct, sampling_warnings
    from sketchbound.errors import warn
    from sketchbound.result import Result
    from sketchbound.store.export import replacing

    table = Result(arguments.result).spectrum(alpha=arguments.alpha)
    if arguments.histo:
        for message in sampling_warnings(table):
            warn(message)
        rows = (row for row in table.to_pylist() if row["distinct"])
        text = "".join(f"{row['count']} {row['distinct']}\n" for row in rows)
        if arguments.output is None:
            sys.stdout.write(text)
        else:
            with replacing(arguments.output) as stream:
                stream.write(text.encode())
    else:
        emit([table], arguments.output)
    note(describe_distinct(table), arguments.quiet)
