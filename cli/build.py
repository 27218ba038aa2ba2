"""Count the tokens of a corpus, its k-mers or n-grams, into a result."""

import argparse
import shlex

import sketchbound
from sketchbound.cli import flags
from sketchbound.cli.terminal import note
from sketchbound.display.text import printable
from sketchbound.files.urls import redact
from sketchbound.settings.options import (
    IntervalOptions,
    SketchOptions,
    TokenOptions,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="*", metavar="INPUT", help="files, folders, globs, @lists, URLs or -")
    add("-o", "--output", metavar="DIR", help="the result's folder, or an fsspec URL")
    add("--config", metavar="FILE", help="a TOML file of these settings, or a ready config's name")
    add("--overwrite", action="store_true", help="replace an earlier result in DIR")
    add(
        "--skip-bad",
        action=argparse.BooleanOptionalAction,
        help="leave out whole any file that cannot be read, and list it",
    )

    usual = "With none of -k, --ngram and --lines: -k 21 for sequences, --ngram 1 for text."
    flags.add_options(parser, TokenOptions, "tokens", usual)
    flags.add_options(parser, SketchOptions, "sketch", "Samples shrink to fit a small corpus.")
    flags.add_options(parser, IntervalOptions, "intervals", "A query may choose others.")
    flags.add_query_file(parser)
    flags.add_running(parser, resumes=True)


def _holds_reads(result: "sketchbound.Result", alphabet: str) -> bool:
    """Return whether the corpus seems to be DNA reads: it is in a format that only reads have, or
    it has many short records."""
    info = result.info()
    if info["skipped_windows"] is None or alphabet != "dna":  # only k-mers have windows
        return False
    has_reads = result.inputs().schema.metadata[b"has_reads"] == b"true"
    many = max(50, info["tokens"] / 500)
    return bool(has_reads or info["records"] > many)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.pipelines import build
    from sketchbound.settings.config_files import with_config
    from sketchbound.settings.keywords import ConfigSettings, checked

    given = {
        name: value for name, value in flags.given(arguments, ConfigSettings).items() if value != []
    }
    settings = with_config(arguments.config, checked(given, ConfigSettings))
    result = build(**settings, overwrite=arguments.overwrite, progress=not arguments.quiet)
    if arguments.quiet:
        return
    note("\n" + result.summary(), quiet=False)
    if not any(map(settings.get, ("k", "ngram", "lines"))):
        assumed = "--ngram 1" if result.info()["token"] == "word" else "-k 21"
        note(f"No kind of token was given, so {assumed} was assumed.", quiet=False)
    alphabet = settings.get("alphabet", TokenOptions.alphabet)
    if "canonical" not in settings and _holds_reads(result, alphabet):
        note("Reads come from both strands: -C counts a k-mer with its complement.", quiet=False)
    folder = shlex.quote(redact(settings["output"]))
    examples = [token for token in result.top(1)["token"].to_pylist() if len(token) <= 80]
    example = shlex.quote(examples[0]) if examples and examples[0][0] != "-" else "TOKEN"
    note(printable(f"Next: sketchbound query {folder} {example}"), quiet=False)
    note(printable(f"      sketchbound evaluate {folder}"), quiet=False)
