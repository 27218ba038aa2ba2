"""Run one of the paper's experiments, writing Parquet and a figure."""

import argparse
import os

import sketchbound
from sketchbound.cli import flags
from sketchbound.cli.terminal import note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "experiment", nargs="?", metavar="EXPERIMENT", help="a name or a TOML file; none lists them"
    )
    add(
        "-o",
        "--output",
        default=".",
        metavar="DIR",
        help="for NAME.parquet and NAME.png (default .)",
    )
    add("--data", nargs="+", default=(), metavar="PATH", help="the corpus, for a real-data one")
    add("--seeds", type=flags.whole, metavar="N", help="repeats (default: the experiment's)")
    add("--small", action="store_true", help="a quick version, to see that it runs")


def run(arguments: argparse.Namespace) -> None:
    from sketchbound.settings.config_files import read_toml, ready_configs

    if arguments.experiment is None:
        for name in ready_configs("experiments"):
            print(f"{name:<26}{read_toml(name, 'experiments')['title']}")
        return
    sketchbound.reproduce(
        arguments.experiment,
        arguments.output,
        data=arguments.data,
        seeds=arguments.seeds,
        small=arguments.small,
        progress=not arguments.quiet,
    )
    stem = f"{arguments.output}/{os.path.basename(arguments.experiment).removesuffix('.toml')}"
    note(f"Wrote {stem}.parquet and {stem}.png", arguments.quiet)
