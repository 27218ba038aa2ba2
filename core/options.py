"""Frozen, validated options. Light to import, so that `--help` can show their defaults."""

import difflib
import numbers
from collections.abc import Collection
from dataclasses import dataclass, replace

from sketchbound.errors import InputError

MAX_K = 256
MAX_NGRAM = 32
MAX_DEPTH = 32
MAX_WIDTH = 1 << 36
MAX_SAMPLE = 20_000_000
COUNTER_BYTES = 4

ALPHABETS = ("dna", "protein")
BOUNDARIES = ("paragraph", "line", "file")
SKETCHES = ("cu", "cms", "cs", "learned")
RUNNERS = ("direct", "flink", "spark")
WARMUP_RULES = ("two-step", "one-step-heuristic")
GUARANTEES = ("robust", "marginal", "frequency", "distinct", "vocabulary", "queries")
BIN_RULES = ("invert", "maximum")
METHODS = (
    "shortest",
    "fixed",
    "adaptive",
    "bonferroni",
    "bonferroni-bootstrap",
    "histogram",
    "classical",
    "bootstrap",
    "bootstrap-two-sided",
    "bayes",
)


def suggestion(word: str, valid: Collection[str]) -> str:
    """The end of an error message about a word that is not one of `valid`."""
    nearest = difflib.get_close_matches(word, list(valid), n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(valid)}"


def check_choice(flag: str, value: str, valid: Collection[str]) -> None:
    if value not in valid:
        raise InputError(f"{flag} cannot be '{value}'; {suggestion(str(value), valid)}")


def check_range(flag: str, value: int | None, low: int, high: int) -> None:
    if value is None:
        return
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= value <= high:
        raise InputError(f"{flag} must be a whole number from {low:,} to {high:,}, not {value!r}")


@dataclass(frozen=True)
class TokenOptions:
    """What a token is. With none of `k`, `ngram` and `lines`, the input decides."""

    k: int | None = None
    ngram: int | None = None
    lines: bool = False
    canonical: bool = False
    alphabet: str = "dna"
    min_quality: int | None = None
    keep_case: bool = False
    boundary: str = "paragraph"
    dictionary: str | None = None
    encoding: str | None = None
    column: str | None = None

    def __post_init__(self) -> None:
        check_range("-k", self.k, 1, MAX_K)
        check_range("--ngram", self.ngram, 1, MAX_NGRAM)
        check_range("--min-quality", self.min_quality, 0, 93)
        check_choice("--alphabet", self.alphabet, ALPHABETS)
        check_choice("--boundary", self.boundary, BOUNDARIES)
        if (self.k is not None) + (self.ngram is not None) + self.lines > 1:
            raise InputError("give only one of -k, --ngram and --lines")
        if self.canonical and self.alphabet == "protein":
            raise InputError("-C merges DNA strands and cannot be used with --alphabet protein")


@dataclass(frozen=True)
class SketchOptions:
    """The sketch and its samples. Sizes left as None are chosen from the corpus."""

    sketch: str = "cu"
    width: int | None = None
    depth: int = 3
    warmup: int | None = None
    warmup_distinct: int | None = None
    warmup_rule: str = "two-step"
    vocabulary_sample: int = 100_000
    query_sample: int = 20_000
    holdout: float = 0.1
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("--sketch", self.sketch, SKETCHES)
        check_choice("--warmup-rule", self.warmup_rule, WARMUP_RULES)
        check_range("--width", self.width, 1, MAX_WIDTH)
        check_range("--depth", self.depth, 1, MAX_DEPTH)
        check_range("--warmup", self.warmup, 0, MAX_SAMPLE)
        check_range("--warmup-distinct", self.warmup_distinct, 1, MAX_SAMPLE // 2)
        check_range("--vocabulary-sample", self.vocabulary_sample, 0, MAX_SAMPLE)
        check_range("--query-sample", self.query_sample, 0, MAX_SAMPLE)
        check_range("--seed", self.seed, 0, 2**63 - 1)
        if not 0 <= self.holdout < 1:
            raise InputError(f"--holdout must be at least 0 and below 1, not {self.holdout}")
        if self.warmup_rule != "two-step" and self.warmup_distinct is None:
            raise InputError("--warmup-rule applies only with --warmup-distinct")
        if self.sketch == "learned":
            if self.depth < 2 or self.width == 1:
                raise InputError("--sketch learned needs a depth and a width of at least 2")
            if self.warmup_rule != "two-step":
                raise InputError(
                    "--sketch learned trains on a first warm-up and calibrates on a second, "
                    "so it needs --warmup-rule two-step"
                )


@dataclass(frozen=True)
class IntervalOptions:
    """Which interval to give. `exact=False` answers tracked tokens from the sketch too."""

    alpha: float = 0.05
    guarantee: str = "robust"
    method: str = "shortest"
    bins: int = 5
    bin_rule: str = "invert"
    batch: int = 100
    exact: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.alpha, numbers.Real) or not 0 < self.alpha < 1:
            raise InputError(f"--alpha must lie between 0 and 1 (0.05 is 95%), not {self.alpha!r}")
        check_choice("--guarantee", self.guarantee, GUARANTEES)
        check_choice("--method", self.method, METHODS)
        check_choice("--bin-rule", self.bin_rule, BIN_RULES)
        check_range("--bins", self.bins, 1, 1000)
        check_range("--batch", self.batch, 1, MAX_SAMPLE)

    @property
    def calibration(self) -> "IntervalOptions":
        """The same for options that share a calibrated rule."""
        return replace(self, exact=True)


@dataclass(frozen=True)
class RunOptions:
    """Where and how a job runs. Of these, only `shard_size` has any effect on the result."""

    runner: str = "direct"
    workers: int | None = None
    shard_size: int | None = None
    scratch: str | None = None
    master: str | None = None
    job_server_jar: str | None = None
    worker_command: str | None = None
    beam_options: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_choice("--runner", self.runner, RUNNERS)
        check_range("--workers", self.workers, 1, 100_000)
        check_range("--shard-size", self.shard_size, 1, 1 << 60)
        if self.runner == "direct" and (self.master or self.job_server_jar or self.worker_command):
            raise InputError(
                "--master, --job-server-jar and --worker-command need --runner flink or spark"
            )
