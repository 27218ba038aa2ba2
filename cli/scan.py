"""Tell for each read or document how many of its tokens are present, and their median count."""

import argparse

from sketchbound.cli import flags
from sketchbound.cli.terminal import print_tables
from sketchbound.settings.options import READING, RECORDS, TokenOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="as for build")
    flags.add_table_output(parser)
    add(
        "--alpha", type=float, metavar="A", help="chance that a row is wrong (default: the build's)"
    )
    add("--id-column", metavar="PATH", help="names each document (default: its number)")
    add(
        "--per", metavar="UNIT", help=f"a record of plain text: {', '.join(RECORDS)} (default file)"
    )
    flags.add_options(parser, TokenOptions, "reading", "Tokens are the corpus's.", READING)
    flags.add_running(parser)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import scan
    from sketchbound.settings.keywords import ScanSettings

    output = print_tables if arguments.output is None else arguments.output
    settings = flags.given(arguments, ScanSettings)
    scan(arguments.result, arguments.inputs, output, progress=not arguments.quiet, **settings)
