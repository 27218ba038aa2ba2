"""Tables that MultiQC finds and shows, in its format for custom content."""

import json
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    title: str
    description: str
    format: str = "{:,.0f}"
    suffix: str = ""


def file_name(command: str) -> str:
    return f"sketchbound_{command}_mqc.json"


def name_beside(summary: str) -> str:
    """The table's name beside a summary. Each sample's differs, so that all may share a folder."""
    return f"{summary.removesuffix('.json')}_mqc.json"


def custom_table(
    command: str,
    description: str,
    columns: Mapping[str, Column],
    rows: Mapping[str, Mapping[str, float | None]],
) -> bytes:
    """A row for each sample. MultiQC joins the tables of all runs of one command."""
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
    return (json.dumps(content, indent=2) + "\n").encode()
