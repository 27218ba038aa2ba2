"""Values as people read them, on a terminal or a page."""

from collections.abc import Sequence
from typing import Any


def printable(text: str) -> str:
    """Control characters as escapes, so that a token or a path cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def format_cell(value: Any) -> str:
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
    return f"{number:,} {noun}{'s' * (number != 1)}"


def some_of(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
