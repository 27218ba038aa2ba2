"""Find benchmarks' items in documents, and say which they were."""

import argparse
from collections.abc import Iterator
from typing import Any

from sketchbound.cli import flags
from sketchbound.cli.terminal import note, output_label, print_tables
from sketchbound.display.text import plural, printable
from sketchbound.files.urls import redact
from sketchbound.settings.options import BenchmarkOptions

_COUNTS = ("items", "too_short", "items_found", "documents")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="the corpus, as for build")
    add(
        "--against",
        nargs="+",
        action="extend",
        required=True,
        metavar="BENCHMARK",
        help="files or folders; each file is a benchmark, and each row an item",
    )
    add = parser.add_argument_group("output", "With none, it only prints a table.").add_argument
    add("-o", "--output", metavar="FOLDER", help="gets the clean documents; - for standard output")
    add("--rest", metavar="FOLDER", help="gets the documents that hold an item")
    add("--report", metavar="FOLDER", help="gets the matches, the items, a summary and a page")
    add("--overwrite", action="store_true", help="replace an earlier run's folders")
    flags.add_options(parser, BenchmarkOptions, "benchmarks", None)
    flags.add_documents(parser, "names each document (default: its number)")
    flags.add_later_groups(parser, ("encoding", "quotes", "as_text"), has_table=False)


def run(arguments: argparse.Namespace) -> None:
    import pyarrow as pa

    from sketchbound.pipelines import decontaminate
    from sketchbound.settings.keywords import DecontaminateSettings

    summary = decontaminate(
        arguments.inputs,
        arguments.against,
        arguments.output,
        rest=arguments.rest,
        report=arguments.report,
        overwrite=arguments.overwrite,
        progress=not arguments.quiet,
        **flags.given(arguments, DecontaminateSettings),
    )
    benchmarks = summary["benchmarks"]
    for line in _columns_taken(summary):
        note(printable(redact(line)), arguments.quiet)
    if arguments.output != "-":
        rows = [
            {"benchmark": one["name"]} | {key: one[key] for key in _COUNTS} for one in benchmarks
        ]
        print_tables([pa.Table.from_pylist(rows)])
    for line in _outcome(summary, arguments):
        note(printable(redact(line)), arguments.quiet)


def _columns_taken(summary: dict[str, Any]) -> Iterator[str]:
    """Yield lines that say which columns of the benchmarks and the corpus were read."""
    for one in summary["benchmarks"]:
        answers = f"answers from '{one['answer_column']}'" if one["answer_column"] else "no answers"
        names = f"names from '{one['id_column']}'" if one["id_column"] else "named by row"
        yield f"{one['name']}: questions from '{one['question_column']}', {answers}, {names}."
    if columns := dict.fromkeys(name for file in summary["files"] for name in file["columns"]):
        yield f"The corpus: text from {' and '.join(map(repr, columns))}."


def _outcome(summary: dict[str, Any], arguments: argparse.Namespace) -> Iterator[str]:
    """Yield lines that say how much was found, and what was written where."""
    read, held, clean = (summary[f"records_{count}"] for count in ("in", "matching", "out"))
    items, short, found = (sum(one[key] for one in summary["benchmarks"]) for key in _COUNTS[:3])
    yield (
        f"Found {found:,} of {plural(items, 'item')}, in {held:,} of {plural(read, 'document')} "
        f"({held / max(1, read):.2%}). Too short to find: {plural(short, 'item')}."
    )
    locations = {
        plural(clean, "clean document"): output_label(arguments.output),
        f"{held:,} with an item": arguments.rest,
        "the report": arguments.report,
    }
    if written := [f"{what} to {location}" for what, location in locations.items() if location]:
        yield f"Wrote {', '.join(written)}."
