"""Add to a result a file from which its table opens at once, and is shared between processes."""

import argparse

from sketchbound.cli import flags
from sketchbound.cli.terminal import note
from sketchbound.display.sizes import format_size
from sketchbound.display.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import index

    facts = index(arguments.result, progress=not arguments.quiet)
    outcome = "written" if facts["written"] else "already there, and whole"
    sizes = f"{format_size(facts['bytes'])}, of which filter reads "
    sizes += format_size(facts["presence_bytes"])
    note(printable(f"{facts['path']}: {outcome}; {sizes}."), arguments.quiet)
