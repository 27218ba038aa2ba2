"""List every token from a count up, or the most frequent, with exact counts.

It reads the corpus again.
"""

import argparse

from sketchbound.cli import flags
from sketchbound.cli.terminal import print_tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("--min-count", type=flags.whole, metavar="C", help="every token that occurs so often")
    add("-n", "--count", type=flags.whole, metavar="N", help="the N most frequent")
    flags.add_table_output(parser)
    flags.add_moved_corpus(add)
    flags.add_table_memory(parser.add_argument)
    flags.add_running(parser)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import list_tokens
    from sketchbound.settings.keywords import LookupSettings

    list_tokens(
        arguments.result,
        print_tables if arguments.output is None else arguments.output,
        min_count=arguments.min_count,
        n=arguments.count,
        inputs=arguments.inputs,
        progress=not arguments.quiet,
        **flags.given(arguments, LookupSettings),
    )
