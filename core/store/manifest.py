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
"""The start of the name of all unfinished work."""
STAGING = f"{HIDDEN}-"
"""The start of the name of a scratch folder, and of an output folder's staging folder."""
FORMAT = "sketchbound"
FORMAT_VERSION = 3
"""The newest version of the format that can be read."""
_COLUMNS_IN_FORMAT_2 = 1 << 29
"""The most columns that a slice can have in format 2."""
HASH = "splitmix64-chain-1"


@dataclass(frozen=True)
class StoredOptions:
    """The options of a build that bear on its result."""

    tokens: TokenOptions
    sketch: SketchOptions
    intervals: IntervalOptions
    shard_size: int | None


@dataclass(frozen=True)
class HashDefinition:
    """How tokens were hashed."""

    name: str
    seed: int
    unicode: str
    """The version of Unicode by which text was normalised."""


@dataclass(frozen=True)
class StoredInput:
    """One file of the corpus."""

    name: str
    bytes: int
    format: str
    compression: str | None
    rereadable: bool
    """Whether `name` is enough to read the file again. It is not for a pipe, for example."""
    reading: TokenOptions | None = None
    """The options that this file was read with, in a merged result whose parts were read with
    different columns or encodings."""


@dataclass(frozen=True)
class ListedInputs:
    """The number of inputs, and the size and checksum of the file that lists them."""

    count: int
    file: FileEntry


@dataclass(frozen=True, order=True)
class StoredPart:
    """A build that was merged in, known by the `digest` and `tokens` of its `Totals`."""

    digest: str
    tokens: int


@dataclass(frozen=True)
class Totals:
    """What a build counted. `tokens` is the sum of `warmup` and `sketched`."""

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
    """The content of manifest.json, which docs/format.md describes."""

    format: str = FORMAT
    format_version: int = 2
    """The oldest version of the format whose readers get this result right."""
    written_by: str
    options: StoredOptions
    hash: HashDefinition
    layout: Layout
    counter_bits: int
    min_count: int = 1
    """The floor: lower counts are not in the table."""
    layers: tuple[Layout, ...] = ()
    """The layout of each table, if a merged result has several. `layout` is the first."""
    parts: tuple[StoredPart, ...] = ()
    """The builds that a merged result was made of. It is empty for any other result."""
    inputs: tuple[StoredInput, ...]
    listed_inputs: ListedInputs | None = None
    """The file that lists the inputs if they are many, which only some commands read. `inputs` is
    then empty."""
    skipped: tuple[str, ...] = ()
    """The side files and unfinished work that were passed over in the input folders: the first few,
    and how many more."""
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
        """A checksum of the files' checksums, which is the same for results with the same files."""
        return _checksum(msgspec.to_builtins(self.files))


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def read_ours(folder: Folder) -> dict[str, Any] | None:
    """Return the folder's manifest as unchecked JSON, or None if it has no sketchbound manifest."""
    try:
        content = json.loads(folder.get(NAME))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    return content if isinstance(content, dict) and content.get("format") == FORMAT else None


def read_manifest(folder: Folder) -> Manifest:
    """Return the folder's manifest, checked, or raise an `InputError` that says what is wrong."""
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
