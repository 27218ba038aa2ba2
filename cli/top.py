"""List the most frequent of the tokens that the build counted exactly."""

import argparse

import sketchbound
from sketchbound.cli import flags
from sketchbound.cli.terminal import check_output, emit, note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("-n", "--count", type=flags.whole, metavar="N", help="how many (default 50)")
    add("--alpha", type=float, metavar="A", help="chance of a miss (default 0.05)")
    flags.add_table_output(parser)


def run(arguments: argparse.Namespace) -> None:
    check_output(arguments.output)
    table = sketchbound.open(arguments.result).top(
        **flags.given_by_name(arguments, "count", "alpha")
    )
    emit([table], arguments.output)
    note(table.schema.metadata[b"statement"].decode(), arguments.quiet)
