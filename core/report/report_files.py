"""Writing a report's page, and its numbers beside it."""

import os

from sketchbound.errors import InputError
from sketchbound.report.contents import gather_report
from sketchbound.report.page import render_page
from sketchbound.store.export import stage_tables
from sketchbound.store.outputs import Outputs, check_file
from sketchbound.store.reader import ResultFiles


def save_report(stored: ResultFiles, output: str) -> None:
    stem, ending = os.path.splitext(output)
    if ending.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: -o must end in .html")
    check_file(f"{stem}_data/summary.parquet")  # which other tables there are is known only later
    with Outputs() as outputs:
        page = outputs.file(output)
        report = gather_report(stored)
        with page.create() as stream:
            stream.write(render_page(report).encode())
        for name, table in report.tables.items():
            stage_tables([table], outputs.file(f"{stem}_data/{name}.parquet"))
        outputs.publish()
