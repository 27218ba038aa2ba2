"""TOML config files, and those that ship with the package."""

import functools
import glob
import os
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import Any

from sketchbound.errors import InputError
from sketchbound.files.character_sets import marked_encoding
from sketchbound.files.urls import is_local
from sketchbound.settings.keywords import ConfigSettings, PathLike, checked, name_of

_ALTERNATIVES = (("k", "ngram", "lines"), ("memory", "width"), ("error_rate", "width"))
"""Groups of settings that exclude each other. A flag for one overrides the config's whole group."""
_READ = ("inputs", "queries", "dictionary")
_PATHS = (*_READ, "output", "scratch", "job_server_jar", "worker_archive")


def ready_configs(*folder: str) -> dict[str, Any]:
    """Return the configs that ship with the package, by name. `folder` picks a sub-folder."""
    entries = resources.files("sketchbound.configs").joinpath(*folder or ".").iterdir()
    found = {entry.name[:-5]: entry for entry in entries if entry.name.endswith(".toml")}
    return dict(sorted(found.items()))


def read_toml(name: str, *folder: str) -> dict[str, Any]:
    """Read the TOML file `name`, or if there is no such file the ready config of that name."""
    ready = ready_configs(*folder)
    try:
        if name in ready and not os.path.isfile(name):
            data = ready[name].read_bytes()
        else:
            with open(name, "rb") as stream:
                data = stream.read()
        encoding = marked_encoding(data) or "utf-8-sig"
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
    """Return the config's settings, overridden by `flags`.

    Paths in a config are relative to the config's own folder.
    """
    if config is None:
        return dict(flags)
    name = name_of(config)
    settings = checked(read_toml(name), ConfigSettings, f"{name}: ")

    def beside(path: str, may_be_pattern: bool) -> str:
        listed = "@" if path.startswith("@") else ""
        rest = path.removeprefix("@")
        if not is_local(rest) or rest == "-":
            return path
        folder, rest = os.path.dirname(name), os.path.expanduser(rest)
        if may_be_pattern and not os.path.lexists(os.path.join(folder, rest)):
            folder = glob.escape(folder)  # only what the config says is a pattern
        return listed + os.path.join(folder, rest)

    for key in settings.keys() & _PATHS:
        value, resolve = settings[key], functools.partial(beside, may_be_pattern=key in _READ)
        settings[key] = resolve(value) if isinstance(value, str) else list(map(resolve, value))
    for group in _ALTERNATIVES:
        if flags.keys() & group:
            settings = {key: value for key, value in settings.items() if key not in group}
    if "beam_options" in settings and "beam_options" in flags:
        flags = {**flags, "beam_options": [*settings["beam_options"], *flags["beam_options"]]}
    return settings | dict(flags)
