"""Tell how much of each read or document is in the corpus."""

import argparse

from sketchbound.cli import flags
from sketchbound.cli.terminal import print_tables
from sketchbound.settings.options import READING, MatchOptions, TokenOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="as for build")
    flags.add_table_output(parser)
    add(
        "--alpha", type=float, metavar="A", help="chance that a row is wrong (default: the build's)"
    )
    flags.add_record_flags(add, "names each document (default: its number)")
    add("--spans", metavar="FILE", help="write the matching runs as .bed, .parquet, .csv or .tsv")
    add("--verify", action="store_true", help="read the corpus again, so that all is exact")
    flags.add_moved_corpus(add, dest="corpus")
    flags.add_table_memory(parser.add_argument)
    flags.add_options(
        parser, MatchOptions, "matching", "A record is judged by its runs.", ["false_rate"]
    )
    flags.add_options(parser, TokenOptions, "reading", "Tokens are the corpus's.", READING)
    flags.add_running(parser, resumes=True)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import scan
    from sketchbound.settings.keywords import ScanSettings

    output = print_tables if arguments.output is None else arguments.output
    settings = flags.given(arguments, ScanSettings)
    scan(
        arguments.result,
        arguments.inputs,
        output,
        spans=arguments.spans,
        verify=arguments.verify,
        corpus=arguments.corpus,
        progress=not arguments.quiet,
        **settings,
    )
