"""Write a result's report: one HTML page that works offline.

Its numbers go beside it as Parquet, in a folder named like the page: report_data for report.html.
"""

import argparse
import os

from sketchbound.cli import flags
from sketchbound.cli.terminal import note
from sketchbound.display.text import printable
from sketchbound.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("-o", "--output", default="report.html", metavar="FILE", help="(default report.html)")


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.report.contents import gather_report
    from sketchbound.report.page import render_page
    from sketchbound.store.export import replacing, write_tables
    from sketchbound.store.reader import open_stored

    stem, ending = os.path.splitext(arguments.output)
    if ending.lower() not in (".html", ".htm"):
        raise InputError(f"{arguments.output}: -o must end in .html")
    report = gather_report(open_stored(arguments.result))
    with replacing(arguments.output) as stream:
        stream.write(render_page(report).encode())
    for name, table in report.tables.items():
        write_tables([table], f"{stem}_data/{name}.parquet")
    note(printable(f"Wrote {arguments.output}, and its numbers in {stem}_data"), arguments.quiet)
