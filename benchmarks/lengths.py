"""Interval length and coverage against bits per distinct token. Draws the figure in docs/packed.md.

All figures are of rows that are not exact, against the naive counter. Exits 1 on a missed target.
"""

import argparse
import itertools
import sys
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import corpora
import numpy as np
from workloads import ROOT

from sketchbound.analysis.evaluation import count_ranges
from sketchbound.answers.in_memory import count_in_memory
from sketchbound.conformal.calibration import calibrate
from sketchbound.display import figures
from sketchbound.kernels.batch import Batch
from sketchbound.settings.options import IntervalOptions, SketchOptions
from sketchbound.sketches.packed.table import PackedTable

TITLES = {"reads": "reads at 30×, 21-mers", "books": "books, 2-grams", "books 5": "books, 5-grams"}
# Bits per token (None: no limit), the longest mean length, and the least coverage.
TARGETS = ((None, 1.01, 0.99), (11, 1.05, 0.95), (3.5, 3, 0.95), (1, None, 0.95))
CURVES = {
    "packed": (0.25, 0.5, 1, 2, 3.5, 6, 8, 9.5, 10.5, 11, None),
    "cu": (1, 3.5, 11, 30, 100, 300),
}
_ABSENT, _FEWEST = 100_000, 200


@dataclass(frozen=True)
class Measured:
    loaded: float
    stored: float
    """Both in bits per distinct token."""
    floor: int
    populations: dict[str, tuple[int, float, float]]
    """Tokens, coverage and mean length."""

    @property
    def length(self) -> float:
        return self.populations["vocabulary"][2]


def measure(name: str, sketch: str, bits: float | None, seed: int) -> Measured:
    corpus = corpora.whole(name)
    vocabulary, counts = corpus.hashed(seed), corpus.counts
    memory = int(bits * counts.size / 8) if bits else None
    options = SketchOptions(sketch, seed=seed, memory=memory, error_rate=None if bits else 1 / 256)
    if name == "genomes":  # the default sample would hold every token
        options = replace(options, warmup=5000, vocabulary_sample=5000)
    counted = count_in_memory(vocabulary.take(corpus.tokens), options)
    absent = np.random.default_rng(seed).integers(0, 2**64, _ABSENT, np.uint64)
    asked = Batch(np.append(vocabulary.hashes, absent), vocabulary.spell)
    truth = np.append(counts, np.zeros(_ABSENT, np.int64))
    answers = counted.answer(asked, calibrate(counted.evidence, IntervalOptions()), True)
    assert (counted.table.read(asked).values >= truth)[~answers.exact].all()
    covered = (answers.lower <= truth) & (truth <= answers.upper)
    lengths = answers.upper - answers.lower + 1
    populations = {}
    for label, inside in (("vocabulary", truth > 0), *count_ranges(truth)):
        if (rows := np.flatnonzero(inside & ~answers.exact)).size:
            populations[label] = (rows.size, covered[rows].mean(), lengths[rows].mean())
    table = counted.table
    loaded = stored = 8 * table.memory / counts.size  # `cu` is shown at its loaded size
    if isinstance(table, PackedTable):
        stored = 8 * sum(len(table.load(at)) for at in range(table.layout.stripes)) / counts.size
    return Measured(loaded, stored, counted.facts.floor, populations)


def report(
    name: str, bits: float | None, runs: list[Measured], longest: float, least: float
) -> bool:
    """A mean of fewer than _FEWEST tokens over all seeds is too rough to judge."""
    means = {}
    for label in {label for run in runs for label in run.populations}:
        tokens, coverage, length = np.array(
            [run.populations[label] for run in runs if label in run.populations]
        ).T
        if tokens.sum() >= _FEWEST:
            means[label] = (
                np.average(coverage, weights=tokens),
                np.average(length, weights=tokens),
            )
    worst = min(means, key=lambda label: means[label][0])
    size = max(max(run.loaded, run.stored) for run in runs)
    # A floor lengthens the rare ranges by design, so a quarter of cu's is asked of the vocabulary.
    length = (
        max(run.length for run in runs)
        if bits == 1
        else max(
            max(run.populations[label][2] for run in runs if label in run.populations)
            for label in means
        )
    )
    met = size <= (bits or 16) and length <= longest and means[worst][0] >= least
    loaded, stored = np.mean([(run.loaded, run.stored) for run in runs], axis=0)
    present, absent = means["vocabulary"], means["0"]
    print(
        f"{name}, limit {bits}: {loaded:.2f} bits loaded, {stored:.2f} stored, floor "
        f"{max(run.floor for run in runs)}; length {present[1]:.2f} (absent {absent[1]:.2f}, worst "
        f"{length:.2f}, target {longest:.2f}); coverage {present[0]:.4f} (absent {absent[0]:.4f}, "
        f"worst range {worst} {means[worst][0]:.4f}, worst seed "
        f"{min(run.populations['vocabulary'][1] for run in runs):.4f}){'' if met else ' MISSED'}",
        flush=True,
    )
    return bool(met)


def draw(points: dict[tuple[str, str], list[Measured]]) -> None:
    figure, [panels] = figures.grid(1, len(TITLES), (10, 3.3), sharey=True)
    for panel, (name, title) in zip(panels, TITLES.items(), strict=True):
        for colour, sketch in zip(figures.COLOURS, CURVES, strict=False):
            runs = points[name, sketch]
            sizes = [max(run.loaded, run.stored) for run in runs]
            print(
                name, sketch, *(f"{a:.1f}:{b.length:.2f}" for a, b in zip(sizes, runs, strict=True))
            )
            panel.plot(sizes, [run.length for run in runs], "o-", ms=4, color=colour, label=sketch)
        panel.set(title=title, xlabel="bits per distinct token")
        figures.log_scale(panel, "x")
    panels[0].set_ylabel("mean length of a 95% interval")
    figures.log_scale(panels[0], "y")
    panels[0].legend(frameon=False)
    (ROOT / "docs" / "figures" / "length-by-size.png").write_bytes(figures.render(figure, "png"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, met = range(parser.parse_args().seeds), []
    for name in (*TITLES, "genomes"):
        corpora.whole(name)
    with ProcessPoolExecutor(2) as pool:

        def runs(
            name: str, sketch: str, sizes: Iterable[float | None], seeds: range
        ) -> list[Measured]:
            cases = [(name, sketch, bits, seed) for bits in sizes for seed in seeds]
            return list(pool.map(measure, *zip(*cases, strict=True)))

        for name, (bits, longest, least) in (
            *itertools.product(TITLES, TARGETS),
            ("genomes", (15, 1.05, 0.95)),
        ):
            longest = (
                longest
                or float(np.mean([run.length for run in runs(name, "cu", [bits], seeds)])) / 4
            )
            met.append(report(name, bits, runs(name, "packed", [bits], seeds), longest, least))
        draw(
            {
                (name, sketch): runs(name, sketch, sizes, range(1))
                for name in TITLES
                for sketch, sizes in CURVES.items()
            }
        )
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
