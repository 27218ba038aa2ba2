"""Count a corpus into a sketch with calibrated intervals."""

import argparse
import shlex

from sketchbound.cells import printable
from sketchbound.cli import flags
from sketchbound.cli.flags import choices, whole
from sketchbound.cli.info import describe
from sketchbound.cli.terminal import note
from sketchbound.locations import redact
from sketchbound.options import (
    ALPHABETS,
    BOUNDARIES,
    MAX_K,
    SKETCHES,
    WARMUP_RULES,
    SketchOptions,
    TokenOptions,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, switch = parser.add_argument, argparse.BooleanOptionalAction
    add("inputs", nargs="*", metavar="INPUT", help="files, folders, globs, @lists, URLs or -")
    add("-o", "--output", metavar="DIR", help="the result's folder, or an fsspec URL")
    add("--config", metavar="FILE", help="a TOML file of these settings, or a ready config's name")
    add("--overwrite", action="store_true", help="replace an earlier result in DIR")

    tokens = TokenOptions()
    add = parser.add_argument_group(
        "tokens", "With none of -k, --ngram and --lines: -k 21 for sequences, --ngram 1 for text."
    ).add_argument
    add("-k", type=whole, metavar="K", help=f"k-mers of FASTA or FASTQ, K up to {MAX_K}")
    add("--ngram", type=whole, metavar="N", help="N words in a row")
    add("--lines", action="store_true", default=None, help="each line that is not empty")
    add("-C", "--canonical", action=switch, help="merge the two strands")
    add("--alphabet", metavar="A", help=choices(ALPHABETS, tokens.alphabet))
    add("--min-quality", type=whole, metavar="Q", help="skip bases below this Phred+33 score")
    add("--keep-case", action=switch, help="do not fold the case of words")
    add("--boundary", metavar="B", help=f"n-grams stop at: {choices(BOUNDARIES, tokens.boundary)}")
    add("--dictionary", metavar="FILE", help="keep only the words that this file lists")
    add("--encoding", metavar="NAME", help="the input's code page, if not UTF-8")
    add("--column", metavar="NAME", help="the text column of JSON Lines, CSV or Parquet")

    usual = SketchOptions()
    add = parser.add_argument_group("sketch").add_argument
    add("--sketch", metavar="S", help=choices(SKETCHES, usual.sketch))
    add("-M", "--memory", metavar="SIZE", help="the table's size (default: to fit, up to 256MiB)")
    add("--width", type=whole, metavar="W", help="columns per row, instead of --memory")
    add("--depth", type=whole, metavar="D", help=f"rows (default {usual.depth})")
    add("--seed", type=whole, metavar="S", help=f"of hashes and samples (default {usual.seed})")

    add = parser.add_argument_group("samples", "They shrink to fit a small corpus.").add_argument
    add("--warmup", type=whole, metavar="N", help="random occurrences (default 100,000)")
    add("--warmup-distinct", type=whole, metavar="N", help="warm up until N distinct tokens")
    add("--warmup-rule", metavar="R", help=choices(WARMUP_RULES, usual.warmup_rule))
    add(
        "--vocabulary-sample",
        type=whole,
        metavar="N",
        help=f"random distinct tokens (default {usual.vocabulary_sample:,})",
    )
    add(
        "--query-sample",
        type=whole,
        metavar="N",
        help=f"random distinct queries (default {usual.query_sample:,})",
    )
    add(
        "--holdout",
        type=float,
        metavar="SHARE",
        help=f"of the warm-up, kept for evaluate (default {usual.holdout})",
    )
    flags.add_intervals(parser, stored=False)
    flags.add_query_file(parser)
    flags.add_running(parser)


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.config import with_config
    from sketchbound.pipelines import build
    from sketchbound.settings import BuildSettings

    settings = flags.given(arguments, BuildSettings)
    result = build(
        arguments.inputs,
        arguments.output,
        config=arguments.config,
        overwrite=arguments.overwrite,
        progress=not arguments.quiet,
        **settings,
    )
    if arguments.quiet:
        return
    settings = with_config(arguments.config, settings)
    info = result.info()
    note("\n" + describe(info), quiet=False)
    if not settings.keys() & {"k", "ngram", "lines"}:
        assumed = "--ngram 1" if info["token"] == "word" else "-k 21"
        note(f"No kind of token was given, so {assumed} was assumed.", quiet=False)
    folder = shlex.quote(redact(arguments.output or settings["output"]))
    examples = [token for token in result.top(1)["token"].to_pylist() if len(token) <= 80]
    example = shlex.quote(examples[0]) if examples and examples[0][0] != "-" else "TOKEN"
    note(printable(f"Next: sketchbound query {folder} {example}"), quiet=False)
    note(printable(f"      sketchbound evaluate {folder}"), quiet=False)
