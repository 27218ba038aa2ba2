"""Tables that MultiQC finds and shows, in its format for custom content."""

from collections.abc import Mapping
from dataclasses import dataclass

from sketchbound.display.text import json_file


@dataclass(frozen=True)
class Column:
    """How MultiQC heads and formats one column."""

    title: str
    description: str
    format: str = "{:,.0f}"
    suffix: str = ""


def file_name(command: str) -> str:
    return f"sketchbound_{command}_mqc.json"


def name_beside(summary: str) -> str:
    """Return the name of the table that goes beside a summary file.

    Each sample's name differs, so that all the samples may share a folder.
    """
    return f"{summary.removesuffix('.json')}_mqc.json"


def custom_table(
    command: str,
    description: str,
    columns: Mapping[str, Column],
    rows: Mapping[str, Mapping[str, float | None]],
) -> bytes:
    """Return the JSON of a table with a row for each sample.

    MultiQC joins the tables of all runs of one command.
    """
    name = f"sketchbound_{command}"
    content = {
        "id": name,
        "section_name": f"sketchbound {command}",
        "description": description,
        "plot_type": "table",
        "pconfig": {"id": f"{name}_table", "title": f"sketchbound: {command}"},
        "headers": {key: vars(column) for key, column in columns.items()},
        "data": {
            sample: {key: value for key, value in row.items() if value is not None}
            for sample, row in rows.items()
        },
    }
    return json_file(content)
