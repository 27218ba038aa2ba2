"""Every setting, declared once: its type, default, limits and flag.

This module imports little, so that `--help` is quick.
"""

import numbers
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from sketchbound.display.sizes import parse_size
from sketchbound.errors import InputError, suggestion

MAX_K = 256
MAX_NGRAM = 128
MAX_DEPTH = 32
MAX_WIDTH = 1 << 36
MAX_SAMPLE = 20_000_000
LEAST_PACKED_MEMORY = 4 << 10
DEFAULT_ERROR_RATE = 1 / 256
SHORT_READ_SHARE = 0.7
"""The share of a read's bases that is enough for a host to claim it, even if they are fewer than
--min-bases."""
_SAMPLE = (0, MAX_SAMPLE)

ALPHABETS = ("dna", "protein")
BOUNDARIES = ("paragraph", "line", "file")
SPLITS = ("words", "whitespace", "characters")
QUOTES = ("csv", "none")
RECORDS = ("file", "paragraph", "line")
DEFAULT_RECORD = "file"
TOKEN_RULES = 2
"""The current version of the rules by which text is split into words."""
SKETCHES = ("packed", "cu", "cms", "cs", "learned")
RUNNERS = ("direct", "flink", "spark", "portable")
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


def check_choice(flag: str, value: str, valid: Collection[str]) -> None:
    if value not in valid:
        raise InputError(f"{flag} cannot be '{value}'; {suggestion(str(value), valid)}")


def check_range(flag: str, value: int | None, low: int, high: int) -> None:
    if value is None:
        return
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= value <= high:
        raise InputError(f"{flag} must be a whole number from {low:,} to {high:,}, not {value!r}")


def check_column(flag: str, name: object) -> None:
    if name == "":
        raise InputError(f"{flag} cannot be empty; give the name of a column")
    if not isinstance(name, str | None):
        raise InputError(f"{flag} must be the name of a column, not {described(name)}")


def described(value: object) -> str:
    """Describe a value for a one-line message: by its repr if that is short, or by its type."""
    shown = repr(value) if isinstance(value, str | bytes | numbers.Number | list | None) else ""
    return shown if 0 < len(shown) <= 80 and "\n" not in shown else f"this {type(value).__name__}"


@dataclass(frozen=True)
class Flag:
    """How a setting appears on the command line, and which values it takes."""

    help: str
    metavar: str | None = None
    within: tuple[int, int] | None = None
    """The least and the greatest value of a whole number."""
    choices: tuple[str, ...] | None = None
    short: str | None = None
    parse: Callable[[Any, str], Any] | None = None
    """The parser of a value that may be written as text, such as a size. It is given the value, and
    the flag for its error message."""
    repeatable: bool = False


def _parse_columns(given: str | Sequence[str], flag: str) -> str | tuple[str, ...] | None:
    """Return one column as a string, several as a tuple without repeats, and none as None."""
    names = (given,) if isinstance(given, str) else tuple(dict.fromkeys(given))
    return names[0] if len(names) == 1 else names or None


def _parse_paths(given: str | Sequence[str], flag: str) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _parse_rate(rate: str | float, flag: str) -> float:
    above, _, below = str(rate).partition("/")
    try:
        return float(above) / float(below or 1)
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f"{flag} cannot be '{rate}'; write a share such as 0.01 or 1/256"
        ) from None


def flag_for(name: str) -> str:
    """Return a setting's flag: -k for `k`, and --min-run for `min_run`."""
    return f"-{name}" if len(name) == 1 else f"--{name.replace('_', '-')}"


def _setting(default: Any, *flag: Any, **more: Any) -> Any:
    """Declare a field of an options class. The arguments after `default` are those of `Flag`."""
    return field(default=default, metadata={"flag": Flag(*flag, **more)})


def declared(options: Any) -> dict[str, Flag]:
    """Return the `Flag` of each field of an options class that has one, by the field's name."""
    return {each.name: each.metadata["flag"] for each in fields(options) if each.metadata}


def _check_declared(options: Any) -> None:
    """Check each setting against the limits and choices of its `Flag`."""
    for name, flag in declared(options).items():
        if flag.within:
            check_range(flag_for(name), getattr(options, name), *flag.within)
        if flag.choices and getattr(options, name) is not None:
            check_choice(flag_for(name), getattr(options, name), flag.choices)


READING = ("column", "encoding", "quality_offset", "quotes", "as_text")
"""The token options that say where a file's text is, and not what a token is."""


@dataclass(frozen=True)
class TokenOptions:
    """The options that say what a token is.

    With none of `k`, `ngram` and `lines`, the input decides.
    """

    k: int | None = _setting(None, f"k-mers of FASTA or FASTQ, K up to {MAX_K}", "K", (1, MAX_K))
    ngram: int | None = _setting(None, "N words in a row", "N", (1, MAX_NGRAM))
    lines: bool = _setting(False, "each line that is not empty")
    canonical: bool = _setting(False, "merge the two strands", short="-C")
    alphabet: str = _setting("dna", "the letters", "A", choices=ALPHABETS)
    min_quality: int | None = _setting(None, "skip bases below this Phred score", "Q", (0, 93))
    keep_case: bool = _setting(False, "do not fold the case of words")
    boundary: str = _setting("paragraph", "n-grams stop at", "B", choices=BOUNDARIES)
    dictionary: str | None = _setting(None, "keep only the words that this file lists", "FILE")
    encoding: str | None = _setting(None, "the input's code page, if not UTF-8", "NAME")
    column: str | tuple[str, ...] | None = _setting(
        None,
        "where the text is in JSON, CSV, Parquet or Arrow, as in messages[].content; repeatable",
        "PATH",
        parse=_parse_columns,
        repeatable=True,
    )
    split: str = _setting("words", "what a word is", "S", choices=SPLITS)
    quality_offset: int | None = _setting(
        None, "the offset of FASTQ scores: 33 (the default) or 64", "N"
    )
    quotes: str | None = _setting(None, "what quotes mean in a table", "Q", choices=QUOTES)
    as_text: bool = _setting(False, "count JSON and web archives as plain text")
    token_rules: int = _setting(
        TOKEN_RULES,
        "the version of the word rules; 1 matches a result of format 1",
        "V",
        (1, TOKEN_RULES),
    )
    verbatim: bool = False
    """Whether, with `lines`, each string is one token as it stands. This is for a corpus that is
    given as strings."""
    ids: bool = False
    """Whether, with `ngram`, the words are token ids. The corpus decides this, and not the user."""

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,) if isinstance(self.column, str) else self.column or ()

    def __post_init__(self) -> None:
        _check_declared(self)
        if (self.k is not None) + (self.ngram is not None) + self.lines > 1:
            raise InputError("give only one of -k, --ngram and --lines")
        if self.quality_offset not in (None, 33, 64):
            raise InputError(f"--quality-offset must be 33 or 64, not {self.quality_offset!r}")
        if self.as_text and self.column is not None:
            raise InputError("give only one of --as-text and --column")
        if self.canonical and self.alphabet == "protein":
            raise InputError("-C merges DNA strands and cannot be used with --alphabet protein")


@dataclass(frozen=True)
class SketchOptions:
    """The options of the sketch and its samples. Sizes left as None are chosen from the corpus."""

    sketch: str = _setting(
        "packed", "the kind; --width or --depth alone means cu", "S", choices=SKETCHES
    )
    width: int | None = _setting(None, "columns per row, instead of --memory", "W", (1, MAX_WIDTH))
    depth: int | None = _setting(None, "rows (default 3; packed has 1)", "D", (1, MAX_DEPTH))
    warmup: int | None = _setting(
        None, "random occurrences to count exactly (default 100,000)", "N", _SAMPLE
    )
    warmup_distinct: int | None = _setting(
        None, "sample occurrences until N are distinct", "N", (1, MAX_SAMPLE // 2)
    )
    warmup_rule: str = _setting(
        "two-step", "the rule for --warmup-distinct", "R", choices=WARMUP_RULES
    )
    vocabulary_sample: int = _setting(
        100_000, "random distinct tokens to count exactly", "N", _SAMPLE
    )
    query_sample: int = _setting(20_000, "random distinct queries", "N", _SAMPLE)
    holdout: float = _setting(0.1, "share of the warm-up kept for evaluate", "SHARE")
    seed: int = _setting(0, "the seed of hashes and samples", "S", (0, 2**63 - 1))
    memory: int | None = _setting(
        None,
        "the most that the table takes (default: no limit; 256MiB if not packed)",
        "SIZE",
        short="-M",
        parse=parse_size,
    )
    error_rate: float | None = _setting(
        None, "share of tokens that may share a cell (default 1/256)", "E", parse=_parse_rate
    )
    min_count: int | None = _setting(None, "drop lower counts from the table", "T", (1, 1 << 50))
    capacity: int | None = _setting(
        None, "distinct tokens to make room for: all parts' together, in a merge", "N", (1, 1 << 42)
    )

    def __post_init__(self) -> None:
        _check_declared(self)
        if not 0 <= self.holdout < 1:
            raise InputError(f"--holdout must be at least 0 and below 1, not {self.holdout}")
        if self.warmup_rule != "two-step" and self.warmup_distinct is None:
            raise InputError("--warmup-rule applies only with --warmup-distinct")
        if self.memory is not None and self.width is not None:
            raise InputError("give only one of --memory and --width")
        if self.error_rate is not None and self.width is not None:
            raise InputError("give only one of --error-rate and --width")
        if self.capacity and (self.memory or self.width or (self.min_count or 1) > 1):
            raise InputError(
                "--capacity sets the size; leave out --memory, --width and --min-count"
            )
        if self.error_rate is not None and not 1e-7 <= self.error_rate <= 0.5:
            raise InputError(f"--error-rate must be from 1e-07 to 0.5, not {self.error_rate:g}")


@dataclass(frozen=True)
class IntervalOptions:
    """The options that say which interval to give."""

    alpha: float = _setting(0.05, "share of misses allowed", "A")
    guarantee: str = _setting("robust", "for which tokens intervals hold", "G", choices=GUARANTEES)
    method: str = _setting("shortest", "the intervals' shape", "M", choices=METHODS)
    bins: int = _setting(5, "ranges for 'frequency'", "L", (1, 1000))
    bin_rule: str = _setting("invert", "how ranges combine", "R", choices=BIN_RULES)
    batch: int = _setting(100, "draws for 'distinct'", "M", (1, MAX_SAMPLE))
    exact: bool = _setting(True, "give known counts as they are (default), or all from the sketch")

    def __post_init__(self) -> None:
        if not isinstance(self.alpha, numbers.Real) or not 0 < self.alpha < 1:
            raise InputError(f"--alpha must lie between 0 and 1 (0.05 is 95%), not {self.alpha!r}")
        _check_declared(self)

    @property
    def calibration(self) -> "IntervalOptions":
        """A key that is equal for all options that share a calibrated rule: it ignores `exact`."""
        return replace(self, exact=True)


@dataclass(frozen=True)
class MatchOptions:
    """The options that say when a record matches a table."""

    false_rate: float = _setting(0.0001, "chance that a record which shares nothing matches", "A")
    min_run: int | None = _setting(
        None, "tokens in a row that match, instead of --false-rate", "R", (1, 1 << 30)
    )
    min_share: float = _setting(0.0, "share of a record that its matching runs must cover", "F")
    min_count: int = _setting(1, "only tokens counted at least C times are hits", "C", (1, 1 << 50))

    def __post_init__(self) -> None:
        _check_declared(self)
        if not isinstance(self.false_rate, numbers.Real) or not 1e-20 <= self.false_rate < 1:
            raise InputError(f"--false-rate must be from 1e-20 to below 1, not {self.false_rate!r}")
        if not 0 <= self.min_share <= 1:
            raise InputError(f"--min-share must be from 0 to 1, not {self.min_share!r}")


@dataclass(frozen=True)
class DepleteOptions:
    """The options that say when a host claims a read."""

    min_bases: int = _setting(
        50, "bases that the read must share, or 70%% of a shorter read", "N", (1, 1 << 40)
    )
    min_share: float = _setting(0.03, "share of the read that those bases must cover", "F")
    count_simple: bool = _setting(False, "take simple repeats, such as poly-A, as evidence too")
    false_rate: float = _setting(
        MatchOptions.false_rate, "chance that a read which shares nothing is claimed", "A"
    )

    def __post_init__(self) -> None:
        _check_declared(self)
        MatchOptions(self.false_rate, min_share=self.min_share)  # which checks them


@dataclass(frozen=True)
class BenchmarkOptions:
    """The options that say how benchmarks are read, and when a document holds an item."""

    question_column: tuple[str, ...] = _setting(
        (),
        "where questions are, tried before the usual names; repeatable",
        "PATH",
        parse=_parse_paths,
        repeatable=True,
    )
    answer_column: tuple[str, ...] = _setting(
        (), "the same for answers", "PATH", parse=_parse_paths, repeatable=True
    )
    min_share: float = _setting(
        0.8, "share of a question's own words that a document must hold", "F"
    )
    min_words: int = _setting(8, "the fewest shared words that make a match", "N", (5, 1 << 30))
    split: str = _setting("words", "what a word is", "S", choices=SPLITS)
    benchmark_encoding: str | None = _setting(
        None, "the benchmarks' code page, if not UTF-8", "NAME"
    )
    benchmark_quotes: str | None = _setting(
        None, "what quotes mean in a benchmark", "Q", choices=QUOTES
    )

    def __post_init__(self) -> None:
        _check_declared(self)
        for name in ("question_column", "answer_column"):
            for path in getattr(self, name):
                check_column(flag_for(name), path)
        if not 0 < self.min_share <= 1:
            raise InputError(f"--min-share must be above 0 and at most 1, not {self.min_share!r}")


@dataclass(frozen=True)
class RunOptions:
    """The options that say where and how a job runs.

    Only `shard_size` and `unpack` affect the result.
    """

    runner: str = _setting("direct", "the engine", "R", choices=RUNNERS)
    workers: int | None = _setting(
        None, "tasks at once (default: all cores)", "N", (1, 100_000), short="-t"
    )
    shard_size: int | None = _setting(
        None, "input per shard (default 1MiB to 64MiB)", "SIZE", (1, 1 << 60), parse=parse_size
    )
    task_size: int | None = _setting(
        None,
        "input that a lost worker costs (default 2GiB)",
        "SIZE",
        (1, 1 << 60),
        parse=parse_size,
    )
    unpack: bool = _setting(True, "share a large compressed file among workers, through scratch")
    scratch: str | None = _setting(None, "where scratch files go", "DIR")
    master: str | None = _setting(None, "a Flink or Spark cluster (default: embedded)", "URL")
    job_server_jar: str | None = _setting(None, "Beam's job server for that engine", "FILE")
    worker_command: str | None = _setting(None, "sketchbound-worker on the nodes", "PATH")
    beam_options: tuple[str, ...] = ()
    worker_archive: str | None = _setting(None, "a packed environment for YARN's nodes", "FILE")

    def __post_init__(self) -> None:
        _check_declared(self)
        served = any(option.startswith("--job_endpoint") for option in self.beam_options)
        elsewhere = self.master or self.job_server_jar or self.worker_command
        if self.runner == "direct" and elsewhere and not served:
            raise InputError(
                "--master, --job-server-jar and --worker-command need --runner flink or spark"
            )
