"""The entry point: parsing, logging, and turning errors into one line and an exit status."""

import argparse
import gc
import importlib
import logging
import sys
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from sketchbound.cli.patches import import_beam_lightly
from sketchbound.cli.process import run_alone
from sketchbound.display.text import printable
from sketchbound.errors import (
    NO_ROOM,
    OUT_OF_MEMORY,
    InputError,
    ReaderGone,
    SketchboundError,
    SketchboundWarning,
    no_room,
    suggestion,
)
from sketchbound.files.urls import redact
from sketchbound.version import __version__

_EXAMPLES = {
    "count and query": {
        "build": "reads.fq.gz -k 21 -C -o counts",
        "query": "counts ACGTACGTACGTACGTACGTA",
        "merge": "lane1 lane2 -o counts",
        "list": "counts --min-count 100 -o frequent.tsv",
        "top": "counts -n 10",
        "spectrum": "counts --histo -o reads.histo",
    },
    "filter reads or documents": {
        "deplete": "host reads_1.fq.gz reads_2.fq.gz -o clean_1.fq.gz -O clean_2.fq.gz",
        "filter": "host reads_1.fq.gz reads_2.fq.gz --paired --drop -o clean",
        "decontaminate": "train/ --against benchmarks/ -o clean --report leaks",
        "index": "host",
        "scan": "counts genes.fa -o genes.tsv",
    },
    "compare": {"compare": "counts assembly.fa --assembly -o quality"},
    "check a result": {
        "info": "counts",
        "report": "counts -o report.html",
        "evaluate": "counts",
        "size": "counts --length 3",
    },
    "learn and set up": {
        "demo": "--files tutorial",
        "reproduce": "zipf --small -o figures",
        "job-server": "flink",
        "compile": "--level x86-64-v3",
    },
}
"""The commands, grouped by the user's job, each with the arguments of its example in the help."""
COMMANDS = {name: given for job in _EXAMPLES.values() for name, given in job.items()}
_ALWAYS_ON_BEAM = ("build", "evaluate", "scan", "compare", "list", "merge")
_TAKE_BEAM_OPTIONS = (*_ALWAYS_ON_BEAM, "filter", "deplete", "decontaminate")


class _CommandParser(argparse.ArgumentParser):
    """A parser that raises InputError where argparse would print its usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


class _RedactingFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


def make_parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Return the program's parser, and each command's parser by name."""
    parser = _CommandParser(
        prog="sketchbound",
        description="Count k-mers or word n-grams, and answer with intervals.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"sketchbound {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True, help="one of those below")
    parsers: dict[str, argparse.ArgumentParser] = {}
    for name in COMMANDS:
        module = importlib.import_module(f"sketchbound.cli.{name.replace('-', '_')}")
        example = f"example:\n  sketchbound {name} {COMMANDS[name]}"
        # No abbreviations: a new flag would break a script that relied on one.
        command = parsers[name] = commands.add_parser(
            name,
            description=module.__doc__,
            epilog=example,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.add_argument("-q", "--quiet", action="store_true", help="no progress or summary")
        command.add_argument("-v", "--verbose", action="store_true", help="show Beam's log")
        command.set_defaults(run=module.run)
    parser.epilog = "\n".join(_by_job(parsers))
    return parser, parsers


def _by_job(parsers: dict[str, argparse.ArgumentParser]) -> Iterator[str]:
    """Yield the lines of the help that list the commands, each with its purpose and an example."""
    for job, examples in _EXAMPLES.items():
        yield f"{job}:"
        for name, given in examples.items():
            yield f"  {name:<15}{(parsers[name].description or '').splitlines()[0]}"
            yield f"{'':<19}sketchbound {name} {given}"
        yield ""


def _overridden(command: argparse.ArgumentParser, words: list[str]) -> list[str]:
    """Return the flags that `words` gives more than once, where the last overrides the others."""
    known = command._option_string_actions
    flags = (word.partition("=")[0] if word.startswith("--") else word[:2] for word in words)
    given = Counter(known[flag] for flag in flags if flag in known)
    return [
        action.option_strings[0] if action.nargs == 0 else action.option_strings[-1]
        for action, times in given.items()
        if times > 1
        and not isinstance(action, argparse._AppendAction)
        and (action.nargs != 0 or {*action.option_strings[-2:]} <= {*words})
        and action.const is None
    ]


def _parse(argv: list[str]) -> argparse.Namespace:
    """Parse a command line. What follows `--` is Beam's options, or for `query` more tokens."""
    parser, parsers = make_parsers()
    if not argv or argv[0] not in parsers:
        if argv and not argv[0].startswith("-"):
            raise InputError(f"there is no command '{argv[0]}'; {suggestion(argv[0], COMMANDS)}")
        return parser.parse_args(argv)
    name, command = argv[0], parsers[argv[0]]
    cut = argv.index("--") if "--" in argv else len(argv)
    own, rest = argv[1:cut], argv[cut + 1 :]
    arguments, unknown = command.parse_known_intermixed_args(own)
    if unknown:
        flags = [flag for action in command._actions for flag in action.option_strings]
        hint = suggestion(unknown[0].partition("=")[0], flags)
        command.error(f"unknown argument {unknown[0]}" + (f"; {hint}" if "?" in hint else ""))
    for flag in _overridden(command, own):
        _say("warning", f"{flag} is given more than once, and only the last counts")
    if rest and name in _TAKE_BEAM_OPTIONS:
        arguments.beam_options = rest
    elif rest and name == "query":
        arguments.tokens += rest
    elif rest:
        command.error(f"unknown argument {rest[0]}")
    return arguments


def _say(kind: str, message: object) -> None:
    print(f"sketchbound: {kind}: {printable(redact(str(message)))}", file=sys.stderr)


@contextmanager
def _reporting(verbose: bool) -> Iterator[None]:
    """Print our warnings as single lines. Show other libraries' warnings and logs only if
    verbose."""

    def show(message: Any, category: type[Warning], *_: Any) -> None:
        if verbose or issubclass(category, SketchboundWarning):
            _say("warning", message)

    root = logging.getLogger()
    handler: logging.Handler = logging.StreamHandler() if verbose else logging.NullHandler()
    handler.setFormatter(_RedactingFormatter("%(levelname)s %(name)s: %(message)s"))
    level = root.level
    root.addHandler(handler)
    root.setLevel(logging.INFO if verbose else logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", SketchboundWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    finally:
        root.removeHandler(handler)
        root.setLevel(level)


def _tell_of_compiling() -> None:
    """Print a line on standard error when kernels have to be compiled."""
    logger = logging.getLogger("sketchbound.compiling")
    logger.addHandler(handler := logging.StreamHandler())
    handler.setFormatter(logging.Formatter("sketchbound: %(message)s"))
    logger.setLevel(logging.INFO)
    logger.propagate = False


def main(argv: Sequence[str], own_process: bool = False) -> int:
    """Run a command, and return its exit status: 0, 2 for a fault in the input, or 1 for any other
    failure. `own_process` says that the process runs nothing else, and so may be tuned for it."""
    verbose = False
    try:
        arguments = _parse(list(argv))
        verbose = arguments.verbose
        with _reporting(verbose):
            if own_process and not arguments.quiet:
                _tell_of_compiling()
            if own_process and argv[0] in _ALWAYS_ON_BEAM:
                import_beam_lightly()
                gc.freeze()
            arguments.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        _say("error", error)
        return 2
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 1
    except ReaderGone:
        return 0
    except Exception as error:
        if verbose:
            print(redact(traceback.format_exc()), file=sys.stderr)
        if isinstance(error, SketchboundError):
            _say("error", error)
        elif isinstance(error, MemoryError):
            _say("error", OUT_OF_MEMORY)
        elif isinstance(error, OSError) and error.errno in NO_ROOM:
            _say("error", no_room(error))
        else:
            _say("error", f"{type(error).__name__}: {error} (--verbose shows where)")
        return 1
    return 0


def run() -> NoReturn:
    """Run the command in `sys.argv` as the whole process. This is the `sketchbound` program."""
    run_alone(lambda argv: main(argv, own_process=True), sys.argv[1:])
