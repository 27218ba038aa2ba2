"""Flags that several commands share. A flag that is not given stays None, so that the config
file's or the stored value stands."""

import argparse
import re
from typing import Any, get_type_hints

from sketchbound.options import BIN_RULES, GUARANTEES, METHODS, RUNNERS, IntervalOptions


def whole(text: str) -> int:
    """A whole number, also as 100,000 or 1e5."""
    if re.fullmatch(r"\d{1,3}(,\d{3})+", text):
        return int(text.replace(",", ""))
    if match := re.fullmatch(r"(\d+)[eE](\d{1,2})", text):
        return int(int(match[1]) * 10 ** int(match[2]))
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number") from None


def choices(names: tuple[str, ...], default: str) -> str:
    return f"{', '.join(names)} (default {default})"


def add_result(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="DIR", help="the folder that build wrote")


def add_table_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", help="write .parquet, .csv or .tsv")


def add_intervals(parser: argparse.ArgumentParser, stored: bool = True) -> None:
    note = "Where not given, those of the build." if stored else "A query may choose others."
    add, usual = parser.add_argument_group("intervals", note).add_argument, IntervalOptions()
    add("--alpha", type=float, metavar="A", help=f"share of misses allowed (default {usual.alpha})")
    add("--guarantee", metavar="G", help=f"who is covered: {choices(GUARANTEES, usual.guarantee)}")
    add("--method", metavar="M", help=f"the intervals' shape: {choices(METHODS, usual.method)}")
    add("--bins", type=whole, metavar="L", help=f"ranges for 'frequency' (default {usual.bins})")
    add("--bin-rule", metavar="R", help=f"how ranges combine: {choices(BIN_RULES, usual.bin_rule)}")
    add("--batch", type=whole, metavar="M", help=f"draws for 'distinct' (default {usual.batch})")
    add(
        "--exact",
        action=argparse.BooleanOptionalAction,
        help="give known counts as they are (default), or answer all from the sketch",
    )


def add_query_file(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("query file").add_argument
    add("--queries", metavar="FILE", help="a list, CSV, TSV, Parquet, FASTA or FASTQ; - for stdin")
    add("--query-column", metavar="NAME", help="its column of tokens (default 'token')")
    add("--query-encoding", metavar="NAME", help="its code page, if not UTF-8")


def add_running(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running", "Beam's own options go after --.").add_argument
    add("-t", "--workers", type=whole, metavar="N", help="tasks at once (default: all cores)")
    add("--shard-size", metavar="SIZE", help="bytes of input per shard (default 1MiB to 64MiB)")
    add("--scratch", metavar="DIR", help="where scratch files go")
    add("--runner", metavar="R", help=choices(RUNNERS, "direct"))
    add("--master", metavar="URL", help="a Flink or Spark cluster (default: embedded)")
    add("--job-server-jar", metavar="FILE", help="Beam's job server for that engine")
    add("--worker-command", metavar="PATH", help="sketchbound-worker on the cluster's nodes")


def given(arguments: argparse.Namespace, settings: type) -> dict[str, Any]:
    """The flags that were given, of those that `settings` names."""
    values = {name: getattr(arguments, name, None) for name in get_type_hints(settings)}
    return {name: value for name, value in values.items() if value is not None}
