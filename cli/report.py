"""Write a result's report: one HTML page that works offline.

Its numbers go beside it as Parquet, in a folder named like the page: report_data for report.html.
"""

import argparse
import os

import sketchbound
from sketchbound.cli import flags
from sketchbound.cli.terminal import note
from sketchbound.display.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("-o", "--output", default="report.html", metavar="FILE", help="(default report.html)")


def run(arguments: argparse.Namespace) -> None:
    sketchbound.open(arguments.result).report(arguments.output)
    stem = os.path.splitext(arguments.output)[0]
    note(printable(f"Wrote {arguments.output}, and its numbers in {stem}_data"), arguments.quiet)
