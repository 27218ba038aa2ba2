"""The edge: flags, keyword arguments and config files all become the frozen options here.

A setting has one name everywhere: `--shard-size`, `shard_size=` and `shard_size = ` in TOML.
"""

import dataclasses
import numbers
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any, TypedDict, TypeVar, get_type_hints

import msgspec

from sketchbound.errors import InputError
from sketchbound.locations import is_local
from sketchbound.options import (
    COUNTER_BYTES,
    MAX_WIDTH,
    IntervalOptions,
    RunOptions,
    SketchOptions,
    TokenOptions,
    suggestion,
)
from sketchbound.sizes import format_size, parse_size

Options = TypeVar("Options", TokenOptions, SketchOptions, IntervalOptions, RunOptions)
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


class RunSettings(TypedDict, total=False):
    runner: str
    workers: int
    shard_size: str | int
    scratch: str
    master: str
    job_server_jar: str
    worker_command: str
    beam_options: Sequence[str]


class QueryFileSettings(TypedDict, total=False):
    queries: str
    query_column: str
    query_encoding: str


class BuildSettings(SketchSettings, RunSettings, QueryFileSettings, total=False):
    min_quality: int
    dictionary: str
    encoding: str
    column: str
    query_sample: int


class EvaluateSettings(IntervalSettings, RunSettings, QueryFileSettings, total=False):
    sample: int
    seed: int


class ConfigSettings(BuildSettings, total=False):
    inputs: Sequence[str]
    output: str


_ALTERNATIVES = (("k", "ngram", "lines"), ("memory", "width"))
_PATHS = ("inputs", "output", "queries", "dictionary", "scratch", "job_server_jar")


def checked(given: Mapping[str, Any], allowed: type, where: str = "") -> dict[str, Any]:
    """`given` without its Nones, once every name and type is one of `allowed`'s."""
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
            raise InputError(f"{where}'{key}' cannot be {value!r}: {error}") from None
    return settings


def ready_configs(*folder: str) -> dict[str, Any]:
    """The configs that ship with the package, by name."""
    entries = resources.files("sketchbound.configs").joinpath(*folder or ".").iterdir()
    found = {entry.name[:-5]: entry for entry in entries if entry.name.endswith(".toml")}
    return dict(sorted(found.items()))


def read_toml(name: str, *folder: str) -> dict[str, Any]:
    """A file, or else the ready config of that name."""
    ready = ready_configs(*folder)
    try:
        if name in ready and not os.path.isfile(name):
            data = ready[name].read_bytes()
        else:
            with open(name, "rb") as stream:
                data = stream.read()
        encoding = "utf-8-sig"
        if data.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
            encoding = "utf-32"
        elif data.startswith((b"\xff\xfe", b"\xfe\xff")):
            encoding = "utf-16"
        return tomllib.loads(re.sub(r"\r\n?", "\n", data.decode(encoding)))
    except OSError as error:
        raise InputError(
            f"{name}: {error.strerror}; the ready ones are {', '.join(ready)}"
        ) from None
    except UnicodeError as error:
        raise InputError(f"{name}: is not UTF-8 ({error}); save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name}: is not valid TOML: {error}") from None


def with_config(config: PathLike | None, flags: Mapping[str, Any]) -> dict[str, Any]:
    """The config's settings, overridden by `flags`. Its paths are relative to its own folder."""
    if config is None:
        return dict(flags)
    name = os.fspath(config)
    settings = checked(read_toml(name), ConfigSettings, f"{name}: ")

    def beside(path: str) -> str:
        listed = "@" if path.startswith("@") else ""
        rest = path.removeprefix("@")
        if not is_local(rest) or rest == "-":
            return path
        return listed + os.path.join(os.path.dirname(name), os.path.expanduser(rest))

    for key in settings.keys() & _PATHS:
        value = settings[key]
        settings[key] = beside(value) if isinstance(value, str) else [beside(one) for one in value]
    for group in _ALTERNATIVES:
        if flags.keys() & group:
            settings = {key: value for key, value in settings.items() if key not in group}
    if "beam_options" in settings and "beam_options" in flags:
        flags = {**flags, "beam_options": [*settings["beam_options"], *flags["beam_options"]]}
    return settings | dict(flags)


def string_tokens(settings: Mapping[str, Any]) -> dict[str, Any]:
    """For a corpus given as strings, each is one token unless the settings split it."""
    return {"lines": not settings.keys() & {"k", "ngram"}, **settings}


def apply(defaults: Options, settings: Mapping[str, Any]) -> Options:
    """`defaults`, with those of the checked `settings` that are its own."""
    names = {field.name for field in dataclasses.fields(defaults)}
    own = {name: value for name, value in settings.items() if name in names}
    if "shard_size" in own:
        own["shard_size"] = parse_size(own["shard_size"], "--shard-size")
    if "beam_options" in own:
        own["beam_options"] = tuple(own["beam_options"])
    if isinstance(defaults, SketchOptions) and "memory" in settings:
        if "width" in own:
            raise InputError("give only one of --memory and --width")
        own["width"] = _width_for(settings["memory"], own.get("depth", defaults.depth))
    return dataclasses.replace(defaults, **own)


def _width_for(memory: str | int, depth: int) -> int:
    SketchOptions(depth=depth)
    column = COUNTER_BYTES * depth
    width = parse_size(memory, "--memory") // column
    if not 1 <= width <= MAX_WIDTH:
        most = format_size(MAX_WIDTH * column)
        raise InputError(f"--memory must be from {column}B to {most}, not '{memory}'")
    return width
