"""Compile the kernels once, into the installation, for a container or a cluster."""

import argparse

from sketchbound.cli.terminal import note
from sketchbound.display.sizes import format_size
from sketchbound.display.text import plural, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--level",
        help="the processors that can run the code: x86-64-v2, x86-64-v3, x86-64-v4 or generic "
        "(default x86-64-v3, or generic where that is not the architecture)",
    )


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import compile_kernels

    facts = compile_kernels(arguments.level, progress=not arguments.quiet)
    stored = f"{plural(facts['kernels'], 'kernel')} for {facts['level']}"
    location = f"{facts['path']} ({format_size(facts['bytes'])})"
    note(printable(f"Stored {stored} in {location}."), arguments.quiet)
