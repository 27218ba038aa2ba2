"""Checks `size` on the real data, and exact counts and `spectrum` against Jellyfish."""

import subprocess
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import corpora
import numpy as np
import pyarrow.parquet as pq
import workloads
from workloads import DATA, WORK

from sketchbound import SketchboundWarning
from sketchbound.analysis.spectrum import population_bounds
from sketchbound.counting.samplers import DistinctSampler
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.inputs import Tally
from sketchbound.formats.corpus import plan_corpus
from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.batch import in_batches
from sketchbound.pipelines import build
from sketchbound.settings.options import SketchOptions, TokenOptions
from sketchbound.tokens.kinds import make_tokenizer

SPECTRUM_SEEDS, TOTAL_SEEDS = 40, 400
REAL: dict[str, tuple[str, dict[str, Any], tuple[int, ...]]] = {
    "books": ("gutenberg", {"ngram": 2}, (1, 3, 10, 30, 100)),
    "genomes": ("dna", {"k": 16}, (1, 3, 10, 30, 100, 300)),
}


def sizing() -> None:
    for name, (folder, tokens, wanted) in REAL.items():
        vocabulary = corpora.real_files(name)[0]
        options: dict[str, Any] = tokens | {
            "warmup": 5000,
            "vocabulary_sample": 5000,
            "overwrite": True,
        }
        first = build(DATA / folder, WORK / "first", memory="20KiB", **options)
        for length in wanted:
            memory = first.memory_for(length)
            table = build(DATA / folder, WORK / "out", memory=memory, **options).query(vocabulary)
            lower, upper, exact = (
                table[column].to_numpy() for column in ("lower", "upper", "exact")
            )
            got = (upper - lower + 1)[~exact].mean()
            missed = " MISSED" if got > 1.5 * length else " (shorter)" if 1.5 * got < length else ""
            print(
                f"{name}: asked {length}, advised {memory:,} bytes, got {got:.1f}{missed}",
                flush=True,
            )


def against_jellyfish() -> None:
    reads, database = workloads.reads(100_000), str(WORK / "small.jf")
    subprocess.run(
        ["jellyfish", "count", "-m21", "-C", "-s20M", "-t2", "-o", database, reads], check=True
    )
    dump = subprocess.run(
        ["jellyfish", "dump", "-c", database], capture_output=True, text=True, check=True
    )
    truth = {line[:21]: int(line[22:]) for line in dump.stdout.splitlines()}
    histogram = Counter(truth.values())
    some = list(truth)[::20]

    errors, bins_held = [], []
    for seed in range(SPECTRUM_SEEDS):
        sketch = ("packed", "cu", "cms", "cs")[seed % 4]
        result = build(
            reads,
            WORK / "out",
            overwrite=True,
            canonical=True,
            memory="16MiB",
            sketch=sketch,
            seed=seed,
        )
        exact = pq.read_table(WORK / "out" / "exact.parquet").to_pydict()
        assert exact["count"] == [truth[token] for token in exact["token"]]
        assert result.info()["tokens"] == sum(truth.values())
        if sketch != "cs" and seed < 2:
            upper = result.query(some, method="fixed", guarantee="marginal", exact=False)["upper"]
            assert (upper.to_numpy() >= [truth[token] for token in some]).all()
        spectrum = result.spectrum()
        facts = {key.decode(): float(value) for key, value in spectrum.schema.metadata.items()}
        errors.append(abs(facts["distinct"] / len(truth) - 1))
        bins = spectrum.to_pylist()
        bins_held += [row["lower"] <= histogram[row["count"]] <= row["upper"] for row in bins]
    print(f"every exact count equals Jellyfish's, over {SPECTRUM_SEEDS} builds")
    print(f"distinct k-mers: {len(truth):,}; largest error {max(errors):.2%}")
    print(f"95% bounds held for {np.mean(bins_held):.3f} of the histogram's bins")
    print(f"95% bounds held for {totals_held(reads, len(truth)):.3f} of {TOTAL_SEEDS} totals")


def totals_held(reads: Path, distinct: int) -> float:
    """A build gives one total, so this takes more seeds. It runs only the sampling."""
    options = TokenOptions(k=21, canonical=True)
    shards = plan_corpus([str(reads)], options, SourceFinder(str(WORK)), 1 << 30).shards
    size, held, space = SketchOptions.vocabulary_sample, 0, Workspace()
    for seed in range(TOTAL_SEEDS):
        sampler = DistinctSampler(size + 1)
        for batch in in_batches(
            make_tokenizer(options, seed).read_all(shards[0].pieces, Tally(), space)
        ):
            sampler.add(batch)
        fraction = float(sampler.result().keys[-1]) / 2**64
        lower, upper = population_bounds(np.array([size]), fraction, 0.05)
        held += bool(lower[0] <= distinct <= upper[0])
    return held / TOTAL_SEEDS


if __name__ == "__main__":
    warnings.simplefilter("ignore", SketchboundWarning)
    sizing()
    against_jellyfish()
