"""`reproduce`, which runs one of the paper's experiments and writes its table and figure."""

import dataclasses
import os
import sys
from collections.abc import Iterable

import pyarrow as pa
from tqdm import tqdm

from sketchbound.errors import InputError
from sketchbound.experiments.figure import draw_figure
from sketchbound.experiments.spec import load_experiment
from sketchbound.experiments.trials import run_experiment
from sketchbound.settings.keywords import PathLike, name_of, names_of
from sketchbound.store.export import check_output, replacing, write_tables


def reproduce(
    experiment: PathLike,
    output: PathLike = ".",
    *,
    data: PathLike | Iterable[PathLike] = (),
    seeds: int | None = None,
    small: bool = False,
    progress: bool = False,
) -> pa.Table:
    """Run a ready experiment, or a TOML file's, and write NAME.parquet and NAME.png in `output`.

    `data` is the corpus, for an experiment on real data. `small` runs a quick version.
    """
    name, folder, corpus = name_of(experiment), name_of(output), names_of(data)
    if os.path.isfile(folder):
        raise InputError(f"{folder}: is a file; -o names a folder")
    stem = f"{folder}/{os.path.basename(name).removesuffix('.toml')}"
    for ending in ("parquet", "png"):
        check_output(f"{stem}.{ending}", *corpus)
    chosen = load_experiment(name)
    chosen = chosen.small() if small else chosen
    if seeds is not None:
        chosen = dataclasses.replace(chosen, seeds=seeds)
    hidden = not (progress and sys.stderr.isatty())
    with tqdm(total=chosen.seeds, unit="seed", disable=hidden) as bar:
        results = run_experiment(chosen, corpus, bar.update)
    write_tables([results], f"{stem}.parquet")
    with replacing(f"{stem}.png") as stream:
        stream.write(draw_figure(chosen, results))
    return results
