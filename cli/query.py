"""Give intervals for tokens, in the order asked."""

import argparse

import sketchbound
from sketchbound.cli import flags
from sketchbound.cli.terminal import check_output, emit
from sketchbound.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    parser.add_argument("tokens", nargs="*", metavar="TOKEN", help="quote one of several words")
    parser.add_argument(
        "--at-least",
        type=flags.whole,
        metavar="C",
        help="call the tokens that occur C times or more, with a false discovery rate of --alpha",
    )
    flags.add_table_output(parser)
    flags.add_table_memory(parser.add_argument)
    flags.add_query_file(parser)
    flags.add_intervals(parser)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.settings.keywords import IntervalSettings

    if bool(arguments.tokens) == (arguments.queries is not None):
        raise InputError("give either tokens or --queries FILE (- for standard input)")
    check_output(arguments.output, arguments.queries)
    result = sketchbound.open(arguments.result, table_memory=arguments.table_memory)
    options = flags.given(arguments, IntervalSettings)
    options["at_least"] = arguments.at_least
    if arguments.tokens:
        # As bytes, since under an ASCII locale Python has not decoded them.
        tokens = [token.encode(errors="surrogateescape") for token in arguments.tokens]
        emit([result.query(tokens, **options)], arguments.output)
        return
    column, encoding = arguments.query_column, arguments.query_encoding
    tables = result.query_file(arguments.queries, column=column, encoding=encoding, **options)
    emit(tables, arguments.output)
