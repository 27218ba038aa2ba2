"""Flags that several commands share. A flag that is not given stays None, so that the config
file's or the stored value stands."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, get_args, get_type_hints

from sketchbound.settings.options import (
    DEFAULT_RECORD,
    READING,
    RECORDS,
    IntervalOptions,
    RunOptions,
    TokenOptions,
    declared,
    flag_for,
)

AddFlag = Callable[..., object]
"""The `add_argument` of a parser, or of one of its groups."""
_LOCAL_RUNNING = ("workers", "scratch")
_ODD_READING = tuple(name for name in READING if name != "column")


def whole(text: str) -> int:
    """Parse a whole number, which may also be written as 100,000 or 1e5."""
    if re.fullmatch(r"\d{1,3}(,\d{3})+", text):
        return int(text.replace(",", ""))
    if match := re.fullmatch(r"(\d+)[eE](\d{1,2})", text):
        return int(int(match[1]) * 10 ** int(match[2]))
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number") from None


def add_result(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="DIR", help="the folder that build wrote")


def add_table_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write .parquet, .csv or .tsv; or with NAME/, a folder of parts",
    )


def add_table_memory(add: AddFlag) -> None:
    text = "the most of the table that a process holds at once (default: half of what is spare)"
    add("--table-memory", metavar="SIZE", help=text)


def add_moved_corpus(add: AddFlag, dest: str = "inputs") -> None:
    text = "the corpus, if it has moved"
    add("--inputs", dest=dest, nargs="+", default=(), metavar="INPUT", help=text)


def add_options(
    parser: argparse.ArgumentParser,
    options: type,
    title: str,
    note: str | None,
    only: Sequence[str] = (),
) -> AddFlag:
    """Add a group with a flag for each setting of the class `options`, or for `only` those named.
    Return the group's `add_argument`, for adding more."""
    add, types = parser.add_argument_group(title, note).add_argument, get_type_hints(options)
    for name, flag in declared(options).items():
        if only and name not in only:
            continue
        names, default = filter(None, (flag.short, flag_for(name))), getattr(options, name)
        kind = str if flag.parse else (get_args(types[name]) or [types[name]])[0]
        if kind is bool:
            add(*names, action=argparse.BooleanOptionalAction, help=flag.help)
            continue
        text = flag.help + (f": {', '.join(flag.choices)}" if flag.choices else "")
        if default not in (None, ()):
            text += f" (default {default:,})" if kind is int else f" (default {default})"
        how: dict[str, Any] = {"action": "append"} if flag.repeatable else {}
        add(*names, type=whole if kind is int else kind, metavar=flag.metavar, help=text, **how)
    return add


def add_summary(add: AddFlag) -> None:
    text = "gets the summary, with MultiQC's file beside it; a folder then holds only data"
    add("--summary", metavar="FILE", help=text)


def add_mates(add: AddFlag) -> None:
    add("--interleaved", action="store_true", help="mates follow each other in one file")
    add("--no-check-names", action="store_true", help="pair mates by their order alone")


def add_documents(parser: argparse.ArgumentParser, id_help: str) -> None:
    add = add_options(parser, TokenOptions, "documents", None, ["column"])
    add_record_flags(add, id_help)


def add_record_flags(add: AddFlag, id_help: str) -> None:
    """Add the flags that say what names a document, and what a record of plain text is."""
    add("--id-column", metavar="PATH", help=id_help)
    units = ", ".join(RECORDS)
    add("--per", metavar="UNIT", help=f"a record of plain text: {units} (default {DEFAULT_RECORD})")


def add_later_groups(
    parser: argparse.ArgumentParser, odd: Sequence[str] = _ODD_READING, has_table: bool = True
) -> None:
    """Add the flags that most users of a command on records never need: those for running, for
    clusters, and the `odd` settings for reading unusual files."""
    add = add_options(parser, RunOptions, "running", None, _LOCAL_RUNNING)
    _promise_resuming(parser)
    if has_table:
        add_table_memory(add)
    add_options(parser, TokenOptions, "odd files", None, odd)
    others = [name for name in declared(RunOptions) if name not in _LOCAL_RUNNING]
    add_options(parser, RunOptions, "clusters", "Beam's own options go after --.", others)


def add_intervals(parser: argparse.ArgumentParser) -> None:
    add_options(parser, IntervalOptions, "intervals", "Where not given, those of the build.")


def add_query_file(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("query file").add_argument
    add("--queries", metavar="FILE", help="a list, a table, JSON Lines or sequences; - for stdin")
    add("--query-column", metavar="NAME", help="its column of tokens (default 'token')")
    add("--query-encoding", metavar="NAME", help="its code page, if not UTF-8")


def add_running(parser: argparse.ArgumentParser, resumes: bool = False) -> None:
    add_options(parser, RunOptions, "running", "Beam's own options go after --.")
    if resumes:
        _promise_resuming(parser)


def _promise_resuming(parser: argparse.ArgumentParser) -> None:
    """Add to the help of --scratch that a stopped run can be resumed."""
    scratch = parser._option_string_actions["--scratch"]
    scratch.help = f"{scratch.help}; a stopped run goes on from there"


def given(arguments: argparse.Namespace, settings: type) -> dict[str, Any]:
    """Return the flags that were given, of those that the TypedDict `settings` names."""
    return given_by_name(arguments, *get_type_hints(settings))


def given_by_name(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the flags with these `names` that were given, so that the rest keep the defaults of
    the function that they are passed to."""
    values = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}
