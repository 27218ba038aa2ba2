"""Keep, or drop, the reads or documents that match a result."""

import argparse
from typing import Any

from sketchbound.cli import flags
from sketchbound.cli.terminal import note
from sketchbound.display.text import plural, printable
from sketchbound.files.urls import redact
from sketchbound.settings.options import READING, RECORDS, MatchOptions, TokenOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="as for build")
    add("--keep", action="store_true", help="write the records that match")
    add("--drop", action="store_true", help="write the records that do not match")
    where = "gets a file for each input; - for one stream on standard output"
    add("-o", "--output", metavar="FOLDER", required=True, help=where)
    add("--rest", metavar="FOLDER", help="gets the other records")
    beside = "gets the summary, with MultiQC's file beside it; a folder then holds only data"
    add("--summary", metavar="FILE", help=beside)
    add("--overwrite", action="store_true", help="replace an earlier filter's files")
    add("--paired", action="store_true", help="inputs come in twos, and mates stay together")
    add("--interleaved", action="store_true", help="mates follow each other, and stay together")
    add("--id-column", metavar="PATH", help="names each document; mates must agree in it")
    add(
        "--per", metavar="UNIT", help=f"a record of plain text: {', '.join(RECORDS)} (default file)"
    )
    flags.add_table_memory(parser)
    flags.add_options(parser, MatchOptions, "matching", "A pair matches if either mate does.")
    flags.add_options(parser, TokenOptions, "reading", "Tokens are the corpus's.", READING)
    flags.add_running(parser, resumes=True)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import filter_records
    from sketchbound.settings.keywords import FilterSettings

    summary = filter_records(
        arguments.result,
        arguments.inputs,
        arguments.output,
        keep=arguments.keep,
        drop=arguments.drop,
        rest=arguments.rest,
        summary=arguments.summary,
        paired=arguments.paired,
        interleaved=arguments.interleaved,
        overwrite=arguments.overwrite,
        progress=not arguments.quiet,
        **flags.given(arguments, FilterSettings),
    )
    for line in _describe(summary, arguments.output, arguments.rest):
        note(printable(redact(line)), arguments.quiet)


def _describe(summary: dict[str, Any], output: str, rest: str | None) -> list[str]:
    read, written = summary["records_in"], summary["records_out"]
    matched = written if summary["options"]["keep"] else read - written
    place = "standard output" if output == "-" else output
    return [
        summary["rule"],
        f"{matched:,} of {plural(read, 'record')} matched ({matched / max(1, read):.2%}).",
        f"Wrote {written:,} to {place}" + (f", and {read - written:,} to {rest}." if rest else "."),
    ]
