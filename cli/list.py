"""List every token from a count up, or the most frequent: complete, and with exact counts.

It reads the corpus again.
"""

import argparse
import contextlib

from sketchbound.cli import flags
from sketchbound.cli.terminal import emit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("--min-count", type=flags.whole, metavar="C", help="every token that occurs so often")
    add("-n", "--count", type=flags.whole, metavar="N", help="the N most frequent")
    flags.add_table_output(parser)
    add("--inputs", nargs="+", default=(), metavar="INPUT", help="the corpus, if it has moved")
    flags.add_running(parser)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines.list_tokens import listed
    from sketchbound.pipelines.rereading import delivered
    from sketchbound.settings.keywords import RunSettings
    from sketchbound.store.reader import open_stored

    stored, moved = open_stored(arguments.result), list(arguments.inputs)
    settings, progress = flags.given(arguments, RunSettings), not arguments.quiet
    rows = listed(stored, arguments.min_count, arguments.count, moved, settings, progress)
    with contextlib.closing(rows):
        if arguments.output is None:
            emit(rows, None)
        else:
            delivered(rows, arguments.output, moved or (file.name for file in stored.inputs))
