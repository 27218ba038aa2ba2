"""Estimate the --memory that a wanted interval length needs."""

import argparse
import json

from sketchbound.cli import flags
from sketchbound.cli.terminal import note
from sketchbound.display.sizes import format_size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add(
        "--length",
        type=float,
        required=True,
        help="upper - lower + 1, averaged over distinct tokens",
    )
    add("--json", action="store_true", help="print JSON")
    flags.add_intervals(parser)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.result import Result
    from sketchbound.settings.keywords import IntervalSettings

    result = Result(arguments.result)
    memory = result.memory_for(arguments.length, **flags.given(arguments, IntervalSettings))
    size = format_size(memory)
    print(json.dumps({"length": arguments.length, "memory": memory}) if arguments.json else size)
    note(
        f"For a mean length of about {arguments.length:g}, build again with -M {size} "
        f"(this sketch has {format_size(result._stored.counted.table.memory)}).",
        arguments.quiet,
    )
