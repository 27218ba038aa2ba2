"""Add stored results into a new one, without their corpora."""

import argparse

from sketchbound.cli import flags
from sketchbound.cli.terminal import note
from sketchbound.settings.options import IntervalOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="+", metavar="DIR", help="two or more, built alike")
    add("-o", "--output", required=True, metavar="DIR", help="the new result's folder, or a URL")
    add("--overwrite", action="store_true", help="replace an earlier result in that folder")
    flags.add_options(parser, IntervalOptions, "intervals", "Where not given, those of the parts.")
    flags.add_table_memory(parser.add_argument)
    flags.add_running(parser)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import merge
    from sketchbound.settings.keywords import MergeSettings

    settings = flags.given(arguments, MergeSettings)
    merged = merge(
        arguments.results,
        arguments.output,
        overwrite=arguments.overwrite,
        progress=not arguments.quiet,
        **settings,
    )
    note(merged.summary(), arguments.quiet)
