"""Show intervals beside true counts, or write the tutorial's files."""

import argparse
import os
import random
import tempfile
from collections import Counter
from typing import Any

from sketchbound.cli import flags
from sketchbound.cli.demo_files import write_files
from sketchbound.cli.terminal import print_aligned

_GENOMES, _LENGTH, _MUTATIONS, _K = 250, 8000, 12, 21
_CHECKED, _SHOWN = 20_000, 8
_BUILDS: dict[str, Any] = {
    "With room: no limit is given": {},
    "Starved: -M 32KiB": {"memory": "32KiB"},
}
_NEXT = """
On your own files:
  sketchbound build reads.fq.gz -k 21 -C -o counts
  sketchbound build books/ --ngram 2 -o bigrams
  sketchbound query bigrams "of the" "white whale"
  sketchbound evaluate bigrams"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=flags.whole, default=0, metavar="S", help="(default 0)")
    parser.add_argument("--files", metavar="DIR", help="instead, write the tutorial's files there")


def related_genomes(rng: random.Random) -> list[str]:
    """Simulate genomes, each of which is an earlier one with a few letters changed."""
    genomes = ["".join(rng.choices("ACGT", k=_LENGTH))]
    while len(genomes) < _GENOMES:
        letters = list(rng.choice(genomes))
        for position in rng.sample(range(_LENGTH), _MUTATIONS):
            letters[position] = rng.choice("ACGT".replace(letters[position], ""))
        genomes.append("".join(letters))
    return genomes


def _show(result: Any, asked: list[str], truth: Counter[str]) -> None:
    """Print the result's summary, some of its intervals beside the `truth`, and their coverage."""
    import pyarrow as pa

    print(result.summary())
    answers = result.query(asked).to_pylist()
    rows = [row | {"true": truth[row["token"]]} for row in answers if not row.pop("exact")]
    for row in rows:
        row["covered"] = row["lower"] <= row["true"] <= row["upper"]
    one_of_each_count = sorted({row["true"]: row for row in rows}.items())
    last = len(one_of_each_count) - 1
    shown = dict.fromkeys(round(last * (step / (_SHOWN - 1)) ** 2) for step in range(_SHOWN))
    print("\nSome k-mers that were answered from the sketch, beside a naive exact count:\n")
    print_aligned(pa.Table.from_pylist([one_of_each_count[at][1] for at in shown]))
    coverage = sum(row["covered"] for row in rows) / len(rows)
    print(
        f"\nMeasured coverage: {coverage:.1%} of {len(rows):,} such intervals hold the count.",
        flush=True,
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.files is not None:
        print("\n".join(write_files(arguments.files, arguments.seed)))
        return
    from sketchbound.pipelines import build

    rng = random.Random(arguments.seed)
    genomes = related_genomes(rng)
    print(f"Counting the {_K}-mers of {_GENOMES} simulated genomes that share an ancestor.")
    truth = Counter(genome[i : i + _K] for genome in genomes for i in range(_LENGTH - _K + 1))
    asked = rng.sample(sorted(truth), _CHECKED)
    with tempfile.TemporaryDirectory(prefix="sketchbound-demo-") as folder:
        corpus = os.path.join(folder, "genomes.fa")
        with open(corpus, "w") as stream:
            stream.writelines(f">genome{i}\n{genome}\n" for i, genome in enumerate(genomes))
        for title, limit in _BUILDS.items():
            print(f"\n== {title}\n", flush=True)
            result = build(
                corpus,
                os.path.join(folder, "counts"),
                overwrite=True,
                k=_K,
                warmup=5000,
                vocabulary_sample=5000,
                seed=arguments.seed,
                progress=not arguments.quiet,
                **limit,
            )
            _show(result, asked, truth)
    print(_NEXT)
