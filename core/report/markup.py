"""The pieces of HTML that pages are made of. All text is escaped, and a page may load nothing."""

from collections.abc import Container, Iterable, Mapping
from html import escape
from importlib import resources
from typing import Any

from sketchbound.display.text import format_cell


def tag(name: str, text: object, kind: str = "") -> str:
    """Return an element that holds this text, escaped. `kind` is its CSS class."""
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def table(
    rows: list[dict[str, Any]], headings: Mapping[str, str], numbers: Container[str] = ()
) -> str:
    """Return a table of the columns that `headings` has, each under its heading. `numbers` names
    the columns of text that are aligned as numbers are."""
    texts = {key for key in headings if not rows or isinstance(rows[0][key], str)}
    kinds = {key: "" if key in texts and key not in numbers else "number" for key in headings}
    lines = [[tag("th", heading, kinds[key]) for key, heading in headings.items()]]
    lines += [[tag("td", format_cell(row[key]), kinds[key]) for key in headings] for row in rows]
    return "<table>" + "".join(f"<tr>{''.join(cells)}</tr>" for cells in lines) + "</table>"


def section(name: str, heading: str, parts: Iterable[str]) -> str:
    """Return a section with the id `name`. The `parts` are HTML, and are not escaped."""
    return f'<section id="{name}">{tag("h2", heading)}' + "\n".join(parts) + "</section>"


def page(title: str, parts: Iterable[str]) -> str:
    """Return a whole page with its style sheet. The `parts` are HTML, and are not escaped."""
    style = resources.files("sketchbound.report").joinpath("report.css").read_text()
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; style-src 'unsafe-inline'\">",
            f"{tag('title', title)}<style>{style}</style></head><body>{tag('h1', title)}",
            *parts,
            "</body></html>\n",
        ]
    )
