"""The tokens that averages hide, calls, verdicts and the spectrum's tail, at full size.

Exits 1 on a missed target. See docs/guarantees.md.
"""

import argparse
import functools
import importlib
import itertools
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import corpora
import numpy as np

from sketchbound.analysis.evaluation import evaluation_table
from sketchbound.analysis.spectrum import spectrum
from sketchbound.answers.answerer import Answerer
from sketchbound.answers.counted import CountedCorpus
from sketchbound.settings.options import IntervalOptions

cases: Any = importlib.import_module("cases")

SKETCHES = ("packed", "cu", "cms")
Figures = dict[str, tuple[float, float]]
"""By name, a total and the weight to divide it by."""


@functools.cache
def _case(name: str) -> Any:
    if name in ("element", "bursts", "tandem"):
        return getattr(cases, name)()
    corpus = corpora.whole(name)
    return cases.Case(corpus.tokens, (corpus.counts >= 800) & (corpus.counts < 860))


def _alarm(case: Any, counted: CountedCorpus) -> tuple[float, float]:
    options, salt = [IntervalOptions()], np.uint64(counted.seed)
    table = evaluation_table(Answerer(counted, None), case.recount(counted), options, salt)  # type: ignore[arg-type]
    return any(table["short"].to_pylist()), 1


def coverage(name: str, sketch: str, seed: int) -> Figures:
    case = _case(name)
    options: dict[str, Any] = {
        "element": {"width": case.counts.size // 100},
        "bursts": {"memory": 6 << 20},
        "genomes": {"width": 15_000, "warmup": 5000, "vocabulary_sample": 5000},
    }[name]
    if sketch == "packed":
        options.pop("width", None)
    counted = case.counted(seed, sketch=sketch, **options)
    held = case.covered(counted)
    return {"coverage": (held.sum(), held.size), "alarms": _alarm(case, counted)}


def calls(name: str, sketch: str, seed: int) -> Figures:
    case, found = _case(name), {}
    counted = case.counted(seed, sketch=sketch, warmup=20_000)
    for least, share in itertools.product((1, 10), (0.01, 0.2, 0.8)):
        false, called = cases.false_discoveries(case, counted, least, share, 20_000)
        found[f"false, {least} at {share:.0%}"] = (false, 1.0)
        found[f"found, {least} at {share:.0%}"] = (called, 1.0)
    return found | {"alarms": _alarm(case, counted)}


def tail(name: str, sketch: str, seed: int) -> Figures:
    case = _case(name)
    table = spectrum(case.counted(seed, sketch=sketch, memory=1 << 20), 0.05)
    counts, distinct, lower, upper = (
        table[key].to_numpy() for key in ("count", "distinct", "lower", "upper")
    )
    truth = np.bincount(case.counts, minlength=counts.max() + 1)[counts]
    held, high = (lower <= truth) & (truth <= upper), counts > 300
    return {
        "occurrences off": (abs(counts @ distinct / case.tokens.size - 1), 1),
        "bounds": (held[~high].sum(), (~high).sum()),
        "bounds in the tail": (held[high].sum(), high.sum()),
    }


SECTIONS: dict[str, tuple[Callable[[str, str, int], Figures], tuple[str, ...], tuple[str, ...]]] = {
    "coverage": (coverage, ("element", "bursts", "genomes"), SKETCHES),
    "calls": (calls, ("books",), (*SKETCHES, "cs")),
    "tail": (tail, ("tandem",), ("packed", "cms")),
}


def _is_met(name: str, sketch: str, mean: float, worst: float) -> bool:
    if name == "occurrences off":
        return worst <= 0.02
    if name.startswith("found"):
        return mean >= 0.95 or (name, sketch) != ("found, 1 at 20%", "packed")
    return mean <= 0.05 if name.startswith("false") else name == "alarms" or mean >= 0.94


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS))
    parser.add_argument("--seeds", type=int, default=10)
    arguments, met, alarms = parser.parse_args(), [], []
    for measure, names, sketches in map(SECTIONS.__getitem__, arguments.sections):
        for name in names:
            _case(name)  # before the workers are forked
            with ProcessPoolExecutor(2) as pool:
                for sketch in sketches:
                    runs = list(
                        pool.map(functools.partial(measure, name, sketch), range(arguments.seeds))
                    )
                    alarms += [run["alarms"][0] for run in runs if "alarms" in run]
                    for figure in runs[0]:
                        totals, weights = np.array([run[figure] for run in runs], float).T
                        mean, each = totals.sum() / weights.sum(), totals / weights
                        met.append(_is_met(figure, sketch, mean, each.max()))
                        seeds = f"(seeds {each.min():.3f} to {each.max():.3f})"
                        seeds += "" if met[-1] else " MISSED"
                        print(f"{name}, {sketch}, {figure}: {mean:.4f} {seeds}", flush=True)
    print(f"evaluate raised an alarm on {sum(alarms)} of {len(alarms)} builds")
    sys.exit(not all(met) or 20 * sum(alarms) > len(alarms))


if __name__ == "__main__":
    main()
