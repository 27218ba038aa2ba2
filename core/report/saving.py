"""Writing a report's page, and its numbers beside it."""

import os

from sketchbound.errors import InputError
from sketchbound.report.contents import TABLES, gather_report
from sketchbound.report.page import render_page
from sketchbound.store.export import check_output, replacing, write_tables
from sketchbound.store.reader import ResultFiles


def save_report(stored: ResultFiles, output: str) -> None:
    stem, ending = os.path.splitext(output)
    if ending.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: -o must end in .html")
    files = {name: f"{stem}_data/{name}.parquet" for name in TABLES}
    for name in (output, *files.values()):
        check_output(name)
    report = gather_report(stored)
    with replacing(output) as stream:
        stream.write(render_page(report).encode())
    for name, table in report.tables.items():
        write_tables([table], files[name])
