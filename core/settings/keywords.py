"""Which settings each call takes. Flags, keywords and configs all become frozen options here.

A setting has one name everywhere: `--shard-size`, `shard_size=` and `shard_size = ` in TOML.
"""

import dataclasses
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar, get_type_hints

import msgspec

from sketchbound.errors import InputError, suggestion
from sketchbound.settings.options import (
    LEAST_PACKED_MEMORY,
    BenchmarkOptions,
    DepleteOptions,
    IntervalOptions,
    MatchOptions,
    RunOptions,
    SketchOptions,
    TokenOptions,
    check_column,
    declared,
    described,
    flag_for,
)

Options = TypeVar(
    "Options",
    BenchmarkOptions,
    TokenOptions,
    SketchOptions,
    IntervalOptions,
    MatchOptions,
    DepleteOptions,
    RunOptions,
)
PathLike = str | os.PathLike[str]


class IntervalSettings(TypedDict, total=False):
    alpha: float
    guarantee: str
    method: str
    bins: int
    bin_rule: str
    batch: int
    exact: bool


class TokenSettings(TypedDict, total=False):
    k: int
    ngram: int
    lines: bool
    canonical: bool
    alphabet: str
    keep_case: bool
    boundary: str
    split: str
    token_rules: int


class CalibrateSettings(TokenSettings, IntervalSettings, total=False):
    warmup: int
    warmup_distinct: int
    warmup_rule: str
    vocabulary_sample: int
    holdout: float
    seed: int


class SketchSettings(CalibrateSettings, total=False):
    sketch: str
    memory: str | int
    width: int
    depth: int
    error_rate: str | float
    min_count: int
    capacity: int


class RunSettings(TypedDict, total=False):
    runner: str
    workers: int
    shard_size: str | int
    task_size: str | int
    unpack: bool
    scratch: str
    master: str
    job_server_jar: str
    worker_command: str
    worker_archive: str
    beam_options: Sequence[str]


class QueryFileSettings(TypedDict, total=False):
    queries: str
    query_column: str
    query_encoding: str


class ReadingSettings(TypedDict, total=False):
    encoding: str
    column: str | Sequence[str]
    quality_offset: int
    quotes: str
    as_text: bool


class BuildSettings(SketchSettings, RunSettings, QueryFileSettings, ReadingSettings, total=False):
    min_quality: int
    dictionary: str
    query_sample: int
    skip_bad: bool


class LookupSettings(RunSettings, total=False):
    table_memory: str | int


class MergeSettings(LookupSettings, IntervalSettings, total=False):
    pass


class CompareSettings(LookupSettings, ReadingSettings, total=False):
    alpha: float


class RecordSettings(LookupSettings, ReadingSettings, total=False):
    false_rate: float
    per: str


class ScanSettings(RecordSettings, total=False):
    alpha: float
    id_column: str


class MatchSettings(RecordSettings, total=False):
    min_run: int
    min_share: float
    min_count: int


class FilterSettings(MatchSettings, total=False):
    id_column: str


class DepleteSettings(LookupSettings, total=False):
    min_bases: int
    min_share: float
    count_simple: bool
    false_rate: float
    encoding: str


class BenchmarkSettings(TypedDict, total=False):
    question_column: str | Sequence[str]
    answer_column: str | Sequence[str]
    min_share: float
    min_words: int
    split: str
    benchmark_encoding: str
    benchmark_quotes: str


class DecontaminateSettings(BenchmarkSettings, RunSettings, total=False):
    column: str | Sequence[str]
    id_column: str
    per: str
    encoding: str
    quotes: str
    as_text: bool


class EvaluateSettings(IntervalSettings, RunSettings, QueryFileSettings, total=False):
    sample: int
    seed: int


class ConfigSettings(BuildSettings, total=False):
    inputs: Sequence[str]
    output: str


def checked(given: Mapping[str, Any], allowed: type, where: str = "") -> dict[str, Any]:
    """Return the `given` settings without those that are None, after checking names and types.

    `allowed` is one of the classes above. `where` starts each error message, as a config's name
    does.
    """
    types = get_type_hints(allowed)
    settings = {}
    for key, value in given.items():
        name = key.replace("-", "_")
        if name not in types:
            hint = suggestion(name, types)
            if isinstance(value, dict):
                hint = "settings stand at the top level, in no [table]"
            raise InputError(f"{where}unknown setting '{key}'; {hint}")
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        elif isinstance(value, numbers.Real) and not isinstance(value, int | float):
            value = int(value) if isinstance(value, numbers.Integral) else float(value)
        if value is None:
            continue
        try:
            settings[name] = msgspec.convert(value, types[name])
        except msgspec.ValidationError as error:
            raise InputError(f"{where}'{key}' cannot be {described(value)}: {error}") from None
    for name in sorted(settings.keys() & {"column", "id_column", "query_column"}):
        for column in [settings[name]] if isinstance(settings[name], str) else settings[name]:
            check_column(where + flag_for(name), column)
    return settings


def name_of(location: object) -> str:
    """Return a path or URL as text, and refuse anything else."""
    name = os.fspath(location) if isinstance(location, os.PathLike) else location
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"a file or folder is named by a path or a URL, not by {described(name)}")
    return name


def names_of(locations: PathLike | Iterable[PathLike] | None) -> list[str]:
    """Return a list of names, given one path or URL, any collection of them, or None."""
    if locations is None:
        return []
    is_one = isinstance(locations, str | bytes | os.PathLike) or getattr(locations, "ndim", 1) == 0
    if is_one or not isinstance(locations, Iterable):
        return [name_of(locations)]
    # Iterating over a table or an open file would give its headings or lines, and not names.
    if any(hasattr(type(locations), sign) for sign in ("columns", "schema", "read")):
        raise InputError(
            f"files are named by paths or URLs, not by {described(locations)}; save its content "
            "to a file, such as Parquet, and give that file's name"
        )
    return list(map(name_of, locations))


def string_tokens(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings for a corpus that is given as strings.

    Each string is one token as it stands, unless the settings say how to split it.
    """
    is_split = settings.keys() & {"k", "ngram"} or settings.get("lines")
    return {**settings} if is_split else {**settings, "lines": True, "verbatim": True}


def apply(defaults: Options, settings: Mapping[str, Any]) -> Options:
    """Return `defaults` with its fields replaced by the checked `settings` of the same names.

    Other settings are ignored. If no sketch is named, a width, a depth, or too little memory for
    `packed` selects `cu`.
    """
    names = {field.name for field in dataclasses.fields(defaults)}
    own = {name: value for name, value in settings.items() if name in names}
    for name, flag in declared(defaults).items():
        if flag.parse and name in own:
            own[name] = flag.parse(own[name], flag_for(name))
    if "beam_options" in own:
        own["beam_options"] = tuple(own["beam_options"])
    tiny = own.get("memory", LEAST_PACKED_MEMORY) < LEAST_PACKED_MEMORY
    if tiny or own.keys() & {"width", "depth"}:
        own.setdefault("sketch", "cu")
    return dataclasses.replace(defaults, **own)
