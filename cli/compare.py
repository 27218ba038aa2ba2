"""Tell what two corpora share, or judge an assembly by its reads."""

import argparse
import json
import math
import sys
from typing import Any

from sketchbound.cli import flags
from sketchbound.cli.terminal import note, print_tables
from sketchbound.display.text import format_cell, printable
from sketchbound.settings.options import READING, TokenOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    each = "a result; or a file, folder or pattern, which is read by DIR's rules"
    add("others", nargs="+", metavar="OTHER", help=each)
    add("--assembly", action="store_true", help="DIR holds reads: add QV and completeness")
    solid = "the least count of a solid k-mer (default: one above the spectrum's trough)"
    add("--solid-from", type=flags.whole, metavar="C", help=solid)
    add("--together", action="store_true", help="add a row for the assemblies as one genome")
    add("-o", "--output", metavar="FOLDER", help="gets the summary, the spectra and a report")
    add("--overwrite", action="store_true", help="replace an earlier comparison's files")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--alpha", type=float, metavar="A", help="chance that an interval misses (default: DIR's)")
    flags.add_table_memory(parser.add_argument)
    flags.add_options(parser, TokenOptions, "reading", "Tokens are DIR's.", READING)
    flags.add_running(parser)


def run(arguments: argparse.Namespace) -> None:
    import pyarrow as pa

    from sketchbound.pipelines import compare
    from sketchbound.settings.keywords import CompareSettings

    summary = compare(
        arguments.result,
        arguments.others,
        arguments.output,
        assembly=arguments.assembly,
        solid_from=arguments.solid_from,
        together=arguments.together,
        overwrite=arguments.overwrite,
        progress=not arguments.quiet,
        **flags.given(arguments, CompareSettings),
    )
    if arguments.json:
        print(json.dumps(summary, indent=2))
    else:
        each = summary["comparisons"]
        rows = _for_a_screen(each) if sys.stdout.isatty() else list(map(_row, each))
        print_tables([pa.Table.from_pylist(rows)])
    for one in summary["comparisons"]:
        note(printable(_describe(one, summary)), arguments.quiet)


def _row(comparison: dict[str, Any]) -> dict[str, Any]:
    """Flatten a comparison into a row of a table. A figure that is left out keeps its columns,
    which are empty."""
    row: dict[str, Any] = {}
    for name, value in comparison.items():
        if name == "completeness" and value is None:
            row |= dict.fromkeys((name, f"{name}_lower", f"{name}_upper"))
        elif isinstance(value, dict):
            for key, end in value.items():
                column = name if key == "estimate" else f"{name}_{key}"
                row[column] = math.inf if end is None else end
        elif name != "warnings":
            row[name] = value
    return row


def _for_a_screen(comparisons: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return rows that fit a terminal: for one comparison, a row for each figure; for several, a
    row for each comparison, without the bounds."""
    rows = list(map(_row, comparisons))
    names = [name for name in rows[0] if f"{name}_lower" in rows[0]]
    if len(rows) > 1:
        return [{name: row[name] for name in ("second", *names)} for row in rows]
    ends = {"estimate": "", "lower": "_lower", "upper": "_upper"}
    return [
        {"figure": name} | {key: format_cell(rows[0][name + end]) for key, end in ends.items()}
        for name in names
    ]


def _describe(comparison: dict[str, Any], summary: dict[str, Any]) -> str:
    """Return one sentence that gives a comparison's main figures."""
    row = _row(comparison)

    def figure(name: str, style: str) -> str:
        ends = (format(row[name + end], style) for end in ("", "_lower", "_upper"))
        return "{} ({} to {})".format(*ends)

    if "qv" in row:
        found = f"has QV {figure('qv', '.2f')}"
        if row["completeness"] is not None:
            found += f" and is {figure('completeness', '.2%')} complete"
    else:
        found = (
            f"shares {figure('shared', ',')} distinct {summary['token']}s: "
            f"{figure('second_in_first', '.2%')} of its own"
        )
    return f"{row['second']} {found}, with {100 * (1 - summary['alpha']):.10g}% confidence."
