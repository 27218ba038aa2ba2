"""An experiment, as its TOML file describes it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

import msgspec

from sketchbound.errors import InputError
from sketchbound.settings.config_files import read_toml
from sketchbound.settings.keywords import checked
from sketchbound.settings.options import IntervalOptions, SketchOptions, check_choice, check_range

SOURCES = ("zipf", "pitman-yor", "heavy-hitters", "corpus")
POPULATIONS = {
    "all": "all queries",
    "rare": "count below the median",
    "frequent": "count from the median up",
    "distinct": "distinct queries",
    "batches": "distinct among each 100",
    "heaviest": "the most frequent token",
    **{f"quintile-{number}": f"quintile {number} of true count" for number in range(1, 6)},
}
MEASURES = {"coverage": "coverage", "length": "mean length", "error": "mean absolute error"}


@dataclass(frozen=True)
class Trial:
    """The settings for one point of one curve. The defaults are the paper's."""

    source: str = "zipf"
    a: float = 1.5
    """The exponent of the Zipf source."""
    sigma: float = 0.0
    """The discount of the Pitman-Yor source."""
    k: int = 0
    ngram: int = 0
    tokens: int = 100_000
    queries: int = 10_000
    shift: float = 0.0
    """The share of queries that are replaced by tokens never seen."""

    sketch: str = "cu"
    width: int = 1000
    depth: int = 3
    warmup: int = 5000
    warmup_distinct: int = 0
    warmup_rule: str = "two-step"
    vocabulary_sample: int = 5000

    alpha: float = 0.05
    method: str = "fixed"
    guarantee: str = "marginal"
    bins: int = 5
    bin_rule: str = "maximum"
    batch: int = 100

    label: str = ""

    @property
    def intervals(self) -> IntervalOptions:
        shape = (self.alpha, self.guarantee, self.method, self.bins, self.bin_rule, self.batch)
        return IntervalOptions(*shape, exact=False)

    def sketch_options(self, seed: int, warms_up: bool) -> SketchOptions:
        bare = SketchOptions(self.sketch, self.width, self.depth, 0, holdout=0, seed=seed)
        if not warms_up:
            return replace(bare, vocabulary_sample=0)
        sampled = replace(bare, vocabulary_sample=self.vocabulary_sample)
        if not self.warmup_distinct:
            return replace(sampled, warmup=self.warmup)
        adaptive = {"warmup_distinct": self.warmup_distinct, "warmup_rule": self.warmup_rule}
        return replace(sampled, warmup=None, **adaptive)  # type: ignore[arg-type]


OURS = (
    {"label": "ours: shortest, marginal", "method": "shortest", "guarantee": "marginal"},
    {"label": "ours: default", "method": "shortest", "guarantee": "robust", "bin_rule": "invert"},
)
"""The two series that are added to every experiment, beside the paper's own."""


@dataclass(frozen=True)
class Experiment:
    title: str
    grid: dict[str, list[Any]]
    """The settings that vary. The first runs along the x axis, and each value of the others gets
    its own panels."""
    series: list[dict[str, Any]]
    """The settings of each curve."""
    common: dict[str, Any] = field(default_factory=dict)
    populations: list[str] = field(default_factory=lambda: ["all"])
    measures: list[str] = field(default_factory=lambda: ["coverage", "length"])
    seeds: int = 10

    def __post_init__(self) -> None:
        if not self.grid or not all(self.grid.values()):
            raise InputError("[grid] must list the values of at least one setting")
        check_range("seeds", self.seeds, 1, 10_000)
        for name in self.populations:
            check_choice("populations", name, POPULATIONS)
        for name in self.measures:
            check_choice("measures", name, MEASURES)
        for trial in self.trials():
            check_choice("source", trial.source, SOURCES)
            check_range("tokens", trial.tokens, 1, 10**9)
            check_range("queries", trial.queries, 1, 10**8)
            if trial.a <= 1 or not 0 <= trial.sigma < 1 or not 0 <= trial.shift <= 1:
                raise InputError("a must be above 1, and sigma and shift between 0 and 1")

    def trials(self) -> Iterator[Trial]:
        for values in itertools.product(*self.grid.values()):
            point = dict(zip(self.grid, values, strict=True))
            for series in (*self.series, *OURS):
                yield Trial(**checked(self.common | point | series, Trial))

    def small(self) -> "Experiment":
        """Return a quick version: one seed, the ends of each grid, at most a fifth of the tokens,
        and 1,000 queries."""
        trial = next(self.trials())
        common = self.common | {"tokens": min(trial.tokens // 5, 20_000), "queries": 1000}
        grid = {name: list(dict.fromkeys((all_[0], all_[-1]))) for name, all_ in self.grid.items()}
        return replace(self, grid=grid, common=common, seeds=1)


def load_experiment(name: str) -> Experiment:
    content = read_toml(name, "experiments")
    for key in content.keys() - {each.name for each in fields(Experiment)}:
        check_choice(f"{name}: a key", key, [each.name for each in fields(Experiment)])
    try:
        return msgspec.convert(content, Experiment)
    except msgspec.ValidationError as error:
        raise InputError(f"{name}: {error}") from None
