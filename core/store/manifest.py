"""manifest.json: what a result is, and the checksum of everything in it."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

import msgspec

from sketchbound.errors import InputError
from sketchbound.files.folder import FileEntry, Folder
from sketchbound.settings.options import IntervalOptions, SketchOptions, TokenOptions
from sketchbound.sketches.layout import Layout

NAME = "manifest.json"
HIDDEN = ".sketchbound"
"""How the names of all unfinished work start."""
STAGING = f"{HIDDEN}-"
"""How those of scratch folders, and of the staging folders of whole folders, start."""
FORMAT = "sketchbound"
FORMAT_VERSION = 3
"""The newest that can be read."""
_COLUMNS_IN_FORMAT_2 = 1 << 29
HASH = "splitmix64-chain-1"


@dataclass(frozen=True)
class StoredOptions:
    tokens: TokenOptions
    sketch: SketchOptions
    intervals: IntervalOptions
    shard_size: int | None


@dataclass(frozen=True)
class HashDefinition:
    name: str
    seed: int
    unicode: str
    """The version of Unicode by which text was normalised."""


@dataclass(frozen=True)
class StoredInput:
    name: str
    bytes: int
    format: str
    compression: str | None
    rereadable: bool
    reading: TokenOptions | None = None
    """In a merged result whose parts were read with different columns or encodings."""


@dataclass(frozen=True)
class ListedInputs:
    count: int
    file: FileEntry


@dataclass(frozen=True, order=True)
class StoredPart:
    """A build that was merged in, known by its tokens as in `Totals`."""

    digest: str
    tokens: int


@dataclass(frozen=True)
class Totals:
    tokens: int
    warmup: int
    sketched: int
    records: int
    skipped_windows: int
    digest: str
    """The sum of all tokens' hashes modulo 2^64, in hexadecimal."""
    vocabulary_fraction: float
    queries: int | None = None
    invalid_queries: int | None = None


@dataclass(frozen=True, kw_only=True)
class Manifest:
    format: str = FORMAT
    format_version: int = 2
    """The oldest whose readers get this result right."""
    written_by: str
    options: StoredOptions
    hash: HashDefinition
    layout: Layout
    counter_bits: int
    min_count: int = 1
    """The floor: lower counts are not in the table."""
    layers: tuple[Layout, ...] = ()
    """Of a merged result that has several tables. `layout` is the first."""
    parts: tuple[StoredPart, ...] = ()
    """Of a merged result."""
    inputs: tuple[StoredInput, ...]
    listed_inputs: ListedInputs | None = None
    """Many inputs are listed in a file of their own, which only some commands read."""
    skipped: tuple[str, ...] = ()
    """Side files and unfinished work in the input folders: the first few, and how many more."""
    damaged: dict[str, str] = field(default_factory=dict)
    """The files that --skip-bad left out, with what is wrong with each."""
    totals: Totals
    warnings: tuple[str, ...]
    calibration_warnings: tuple[str, ...]
    files: dict[str, FileEntry]
    staged_in: str | None = None
    """The sub-folder that holds the files, for the moment in which a result is replaced."""

    def __post_init__(self) -> None:
        each = (self.layout, *self.layers)
        is_new = any(one.nested or one.width > one.slices * _COLUMNS_IN_FORMAT_2 for one in each)
        if self.options.tokens.verbatim or is_new:
            object.__setattr__(self, "format_version", max(3, self.format_version))

    def encode(self) -> bytes:
        content = msgspec.to_builtins(self)
        return (json.dumps(content | {"checksum": _checksum(content)}, indent=1) + "\n").encode()

    @property
    def input_count(self) -> int:
        return self.listed_inputs.count if self.listed_inputs else len(self.inputs)

    @property
    def identity(self) -> str:
        """The same for two results that hold the same."""
        return _checksum(msgspec.to_builtins(self.files))


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def read_ours(folder: Folder) -> dict[str, Any] | None:
    """The folder's manifest, unchecked, if it has one that says it is ours."""
    try:
        content = json.loads(folder.get(NAME))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    return content if isinstance(content, dict) and content.get("format") == FORMAT else None


def read_manifest(folder: Folder) -> Manifest:
    content = read_ours(folder)
    if content is None:
        names = folder.names()
        if NAME in names:
            raise InputError(f"{folder}/{NAME} is damaged, or is not a sketchbound manifest")
        if names:
            raise InputError(
                f"{folder}: has no {NAME}: not a sketchbound result, or an incomplete one"
            )
        raise InputError(f"{folder}: no such result; name the folder that build wrote with -o")
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{folder}/{NAME} has format version {version}, newer than the {FORMAT_VERSION} "
            "that this sketchbound reads; upgrade sketchbound"
        )
    if content.pop("checksum", None) != _checksum(content):
        raise folder.damaged(NAME, "does not match its checksum")
    try:
        if version == 1 and content["options"]["tokens"]["ngram"]:
            content["options"]["tokens"]["token_rules"] = 1
        return msgspec.convert(content, Manifest)
    except (msgspec.ValidationError, KeyError, TypeError) as error:
        raise folder.damaged(NAME, f"cannot be read ({error})") from None
