"""Run one of the paper's experiments, writing Parquet and a figure."""

import argparse
import dataclasses
import os
import sys

from sketchbound.cli import flags
from sketchbound.cli.terminal import note
from sketchbound.errors import InputError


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
    from tqdm import tqdm

    from sketchbound.experiments.figure import draw_figure
    from sketchbound.experiments.running import run_experiment
    from sketchbound.experiments.spec import load_experiment
    from sketchbound.settings.config_files import ready_configs
    from sketchbound.store.export import check_output, replacing, write_tables

    if arguments.experiment is None:
        for name in ready_configs("experiments"):
            print(f"{name:<22}{load_experiment(name).title}")
        return
    if os.path.isfile(arguments.output):
        raise InputError(f"{arguments.output}: is a file; -o names a folder")
    stem = f"{arguments.output}/{os.path.basename(arguments.experiment).removesuffix('.toml')}"
    for ending in ("parquet", "png"):
        check_output(f"{stem}.{ending}", *arguments.data)
    experiment = load_experiment(arguments.experiment)
    experiment = experiment.small() if arguments.small else experiment
    if arguments.seeds is not None:
        experiment = dataclasses.replace(experiment, seeds=arguments.seeds)
    hidden = arguments.quiet or not sys.stderr.isatty()
    with tqdm(total=experiment.seeds, unit="seed", disable=hidden) as bar:
        results = run_experiment(experiment, arguments.data, bar.update)
    write_tables([results], f"{stem}.parquet")
    with replacing(f"{stem}.png") as stream:
        stream.write(draw_figure(experiment, results))
    note(f"Wrote {stem}.parquet and {stem}.png", arguments.quiet)
