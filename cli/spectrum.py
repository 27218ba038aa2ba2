"""Estimate the number of distinct tokens, and how many have each count."""

import argparse
import sys

import sketchbound
from sketchbound.cli import flags
from sketchbound.cli.terminal import check_output, emit, note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("--alpha", type=float, metavar="A", help="for each bound (default 0.05)")
    add("--histo", action="store_true", help="two columns, as 'jellyfish histo', for GenomeScope")
    flags.add_table_output(parser)


def run(arguments: argparse.Namespace) -> None:
    result, output = sketchbound.open(arguments.result), arguments.output
    options = flags.given_by_name(arguments, "alpha")
    if arguments.histo:
        text = result.histo(output, **options)
        if output is None:
            sys.stdout.write(text)
    else:
        check_output(output)
    table = result.spectrum(**options)
    if not arguments.histo:
        emit([table], output)
    note(table.schema.metadata[b"statement"].decode(), arguments.quiet)
