"""Keep, or drop, the reads or documents that match a result."""

import argparse
from typing import Any

from sketchbound.cli import flags
from sketchbound.cli.terminal import note, output_label
from sketchbound.display.text import plural, printable
from sketchbound.files.urls import redact
from sketchbound.settings.options import MatchOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_result(parser)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="as for build")
    add("--keep", action="store_true", help="write the records that match")
    add("--drop", action="store_true", help="write the records that do not match")
    add = parser.add_argument_group("output", "Give -o or --out1.").add_argument
    where = "gets a file for each input; - for one stream on standard output"
    add("-o", "--output", metavar="FOLDER", help=where)
    add("--out1", metavar="FILE", help="gets the records, compressed as its name says")
    add("--out2", metavar="FILE", help="gets the second mates")
    add("--rest", metavar="FOLDER", help="gets the other records")
    flags.add_summary(add)
    add("--overwrite", action="store_true", help="replace an earlier filter's folder")
    add = parser.add_argument_group("mates", "A pair matches if either mate does.").add_argument
    add("--paired", action="store_true", help="inputs come in twos")
    flags.add_mates(add)
    flags.add_options(parser, MatchOptions, "matching", None)
    flags.add_documents(parser, "names each document; mates must agree in it")
    flags.add_later_groups(parser)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import filter_records
    from sketchbound.settings.keywords import FilterSettings

    summary = filter_records(
        arguments.result,
        arguments.inputs,
        arguments.output,
        keep=arguments.keep,
        drop=arguments.drop,
        out1=arguments.out1,
        out2=arguments.out2,
        rest=arguments.rest,
        summary=arguments.summary,
        paired=arguments.paired,
        interleaved=arguments.interleaved,
        check_names=not arguments.no_check_names,
        overwrite=arguments.overwrite,
        progress=not arguments.quiet,
        **flags.given(arguments, FilterSettings),
    )
    output = arguments.output or " and ".join(filter(None, (arguments.out1, arguments.out2)))
    for line in _describe(summary, output, arguments.rest):
        note(printable(redact(line)), arguments.quiet)


def _describe(summary: dict[str, Any], output: str, rest: str | None) -> list[str]:
    read, written = summary["records_in"], summary["records_out"]
    matched = written if summary["options"]["keep"] else read - written
    location = output_label(output)
    others = f", and {read - written:,} to {rest}" if rest else ""
    return [
        summary["rule"],
        f"{matched:,} of {plural(read, 'record')} matched ({matched / max(1, read):.2%}).",
        f"Wrote {written:,} to {location}{others}.",
    ]
