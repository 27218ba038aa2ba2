"""Coverage after a merge that thins the samples, against a naive counter.

Exits 1 if a range of counts is covered less than chance explains, or far less in one seed.
See docs/guarantees.md.
"""

import argparse
import sys
import tempfile
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sketchbound import SketchboundWarning
from sketchbound.pipelines import build, merge

PARTS, TOKENS, LEVEL = 6, 60_000, 0.95
SAMPLES: dict[str, Any] = {"lines": True, "warmup": 5000, "vocabulary_sample": 5000, "workers": 1}
SKETCHES: dict[str, dict[str, Any]] = {
    "packed": {"width": 4_000_000},
    "cms": {"width": 20_000},
    "cs": {"width": 20_000},
    "cu": {"width": 20_000},
}
RANGES = ((0, 0), (1, 1), (2, 2), (3, 5), (6, 15), (16, 50), (51, 10**9))


def coverage(folder: Path, sketch: str, seed: int) -> Iterator[tuple[str, int, int]]:
    """Yields each population's name, covered tokens and size. No exact row takes part."""
    rng, truth = np.random.default_rng(seed), Counter[str]()
    parts = [folder / str(number) for number in range(PARTS)]
    for part in parts:
        truth.update(tokens := [f"t{value}" for value in rng.zipf(1.1, TOKENS)])
        (text := part.with_suffix(".txt")).write_text("\n".join(tokens))
        settings: dict[str, Any] = SAMPLES | SKETCHES[sketch] | {"sketch": sketch, "seed": seed}
        build(text, part, **settings)
    result = merge(parts, folder / "sum", workers=1)
    asked = [*truth, *(f"absent {number}" for number in range(20_000))]
    counts = np.array([truth[token] for token in asked])
    for guarantee, ranges in (("robust", RANGES), ("vocabulary", ((1, 10**9),))):
        table = result.query(asked, guarantee=guarantee)
        lower, upper, exact = (table[name].to_numpy() for name in ("lower", "upper", "exact"))
        for low, high in ranges:
            held = ((lower <= counts) & (counts <= upper))[
                ~exact & (low <= counts) & (counts <= high)
            ]
            yield f"{guarantee}, counts from {low}", int(held.sum()), held.size


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, missed = range(parser.parse_args().seeds), False
    warnings.simplefilter("ignore", SketchboundWarning)
    for sketch in SKETCHES:
        found = defaultdict(list)
        for seed in seeds:
            with tempfile.TemporaryDirectory() as folder:
                for name, held, size in coverage(Path(folder), sketch, seed):
                    found[name].append((held, size))
        for name, each in found.items():
            hits, sizes = np.array(each).T
            shares = hits / sizes
            error = shares.std(ddof=1) / len(shares) ** 0.5
            missed |= bool(shares.mean() + 4 * error < LEVEL or shares.min() < LEVEL - 0.1)
            print(
                f"{sketch:<7}{name:<28}{shares.mean():.3f} ± {error:.3f}, "
                f"worst seed {shares.min():.3f}, of {sizes.mean():,.0f} tokens",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
