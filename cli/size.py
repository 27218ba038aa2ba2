"""Estimate the --memory that a wanted interval length needs."""

import argparse
import json

import sketchbound
from sketchbound.cli import flags
from sketchbound.cli.terminal import note
from sketchbound.display.sizes import format_limit, format_size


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
    from sketchbound.settings.keywords import IntervalSettings

    result = sketchbound.open(arguments.result)
    memory = result.memory_for(arguments.length, **flags.given(arguments, IntervalSettings))
    size = format_limit(memory)
    print(json.dumps({"length": arguments.length, "memory": memory}) if arguments.json else size)
    if arguments.quiet:
        return
    info = result.info()
    note(
        f"For a mean length of about {arguments.length:g}, build again with --sketch "
        f"{info['sketch']} -M {size} (this sketch has {format_size(info['memory'])}).",
        quiet=False,
    )
