"""Values as people read them, on a terminal or a page."""

import json
from collections.abc import Sequence
from typing import Any


def printable(text: str) -> str:
    """Escape control characters, so that a token or a path cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def format_cell(value: Any) -> str:
    """Format a value for a table that people read. None is a dash."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        if 0 < value < 0.001:
            return f"{value:.4f}" if value >= 1e-4 else f"{value:.0e}"
        return f"{value:.3f}" if value < 10 else f"{value:,.1f}"
    return printable(value)


def plural(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 word" or "2,000 words"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some_of(names: Sequence[str], most: int = 5) -> str:
    """Return the first few names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def json_file(content: Any) -> bytes:
    """Return the bytes of a JSON file that people may read: indented, and with a last line end."""
    return (json.dumps(content, indent=2) + "\n").encode()
