"""Describe a result."""

import argparse
import json

import sketchbound
from sketchbound.cli import flags
from sketchbound.display.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> None:
    result = sketchbound.open(arguments.result)
    info = result.info()
    if arguments.json:
        print(json.dumps(info, indent=1))
        return
    print(result.summary())
    for message in info["warnings"]:
        print(printable(f"Warning: {message}"))
