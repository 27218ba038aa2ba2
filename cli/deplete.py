"""Remove a host's reads, and keep the others."""

import argparse
from typing import Any

from sketchbound.cli import flags
from sketchbound.cli.terminal import note, output_label
from sketchbound.display.text import plural, printable
from sketchbound.files.urls import redact
from sketchbound.settings.options import DepleteOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s HOST... READS [READS2] -o OUT [-O OUT2] [options]"
    add: flags.AddFlag = parser.add_argument
    add("host", metavar="HOST", help="a result of build -k 31 -C; more may follow")
    add("reads", nargs="+", metavar="READS", help="FASTA, FASTQ, SAM or BAM; - for standard input")
    add = parser.add_argument_group("output", "A file is compressed as its name says.").add_argument
    where = "a file; - for standard output; or NAME/ for a folder with a file for each input"
    add("-o", "--output", metavar="OUT", required=True, help=where)
    add(
        "-O", "--output2", metavar="OUT2", help="gets the second mates, which else follow the first"
    )
    add("--removed", metavar="OUT", help="the same as -o, for the hosts' reads")
    add("--removed2", metavar="OUT2", help="the same as -O, for the hosts' reads")
    add("--summary", metavar="FILE", help="gets the counts as JSON, with MultiQC's file beside it")
    add("--verdicts", metavar="FILE", help="a .tsv, .csv or .parquet of each host's reads")
    add("--overwrite", action="store_true", help="replace an earlier run's folder")
    add = parser.add_argument_group("mates", "A pair goes if either mate does.").add_argument
    add("--single", action="store_true", help="two files are not mates")
    add("--paired", action="store_true", help="more files, or a folder's, come in twos")
    flags.add_mates(add)
    add = flags.add_options(parser, DepleteOptions, "the rule", None)
    spared = "k-mers that this result has too are no evidence; repeatable"
    add("--spare", metavar="RESULT", action="append", default=[], help=spared)
    flags.add_later_groups(parser, ["encoding"])


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import deplete
    from sketchbound.settings.keywords import DepleteSettings

    summary = deplete(
        arguments.host,
        arguments.reads,
        arguments.output,
        arguments.output2,
        removed=arguments.removed,
        removed2=arguments.removed2,
        spare=arguments.spare,
        single=arguments.single,
        paired=arguments.paired,
        interleaved=arguments.interleaved,
        check_names=not arguments.no_check_names,
        summary=arguments.summary,
        verdicts=arguments.verdicts,
        overwrite=arguments.overwrite,
        progress=not arguments.quiet,
        **flags.given(arguments, DepleteSettings),
    )
    for line in _describe(summary, arguments.output, arguments.output2):
        note(printable(redact(line)), arguments.quiet)


def _describe(summary: dict[str, Any], output: str, output2: str | None) -> list[str]:
    read, kept = summary["records_in"], summary["records_out"]
    bases = 1 - summary["bases_out"] / summary["bases_in"] if summary["bases_in"] else 0
    lines = [
        summary["rule"],
        f"Removed {read - kept:,} of {plural(read, 'read')} ({(read - kept) / max(1, read):.2%}), "
        f"with {bases:.2%} of the bases.",
    ]
    for host in summary["hosts"] if len(summary["hosts"]) > 1 else ():
        lines.append(f"  {host['name']} claims {host['records']:,}, and {host['only']:,} alone.")
    location = output_label(" and ".join(filter(None, (output, output2))))
    return [*lines, f"Wrote {kept:,} to {location}."]
