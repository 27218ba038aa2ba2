"""Describe a result."""

import argparse
import json
from typing import Any

from sketchbound.cli import flags
from sketchbound.display.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def describe(info: dict[str, Any]) -> str:
    from sketchbound.analysis.overview import summary_lines

    lines = [f"{label:<10}{printable(text)}" for label, text in summary_lines(info)]
    return "\n".join([*lines, info["promise"]])


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.result import Result

    info = Result(arguments.result).info()
    if arguments.json:
        print(json.dumps(info, indent=1))
        return
    print(describe(info))
    for message in info["warnings"]:
        print(printable(f"Warning: {message}"))
