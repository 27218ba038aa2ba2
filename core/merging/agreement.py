"""What results must share to be merged, and the options of their sum."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from sketchbound.errors import InputError
from sketchbound.files.inputs import EMPTY
from sketchbound.settings.options import (
    IntervalOptions,
    SketchOptions,
    TokenOptions,
)
from sketchbound.sketches.kinds import STORAGES
from sketchbound.store.definition import first_difference
from sketchbound.store.manifest import Manifest, StoredInput, StoredPart
from sketchbound.store.reader import ResultFiles

Options = TypeVar("Options", TokenOptions, SketchOptions, IntervalOptions)


def parts_of(manifest: Manifest) -> tuple[StoredPart, ...]:
    """Return the builds that a result is made of. A result that was not merged is its own part."""
    return manifest.parts or (StoredPart(manifest.totals.digest, manifest.totals.tokens),)


def check_mergeable(results: Sequence[ResultFiles]) -> None:
    """Refuse results that are defined differently, that share a part, or whose sketch cannot be
    added."""
    holders: dict[StoredPart, ResultFiles] = {}
    for stored in results:
        if difference := first_difference(results[0], stored):
            raise InputError(f"cannot merge: {difference}; build one of them again to match")
        for part in parts_of(stored.manifest):
            if part in holders:
                raise InputError(
                    f"cannot merge: {holders[part].root} already holds {part.tokens:,} tokens that "
                    f"{stored.root} holds too, and they would count twice; leave one out"
                )
            holders[part] = stored
    if not STORAGES[name := results[0].manifest.options.sketch.sketch].merges:
        raise InputError(f"{name} sketches cannot be added; build the parts with --sketch packed")


def shared_inputs(results: Sequence[ResultFiles]) -> list[str]:
    """Return a warning if two results read a file of the same name and size.

    It is not an error, since the file may have been rewritten in between.
    """
    seen = Counter(
        (file.name, file.bytes)
        for stored in results
        for file in set(stored.inputs)
        if file.rereadable and file.format != EMPTY
    )
    twice = sorted(name for (name, _), times in seen.items() if times > 1)
    more = f" (as are {len(twice) - 1:,} more)" if len(twice) > 1 else ""
    return [
        f"{name} is an input of two of the merged results{more}; unless it was rewritten in "
        "between, its tokens count twice"
        for name in twice[:1]
    ]


def in_common(each: Sequence[Options]) -> Options:
    """Return options that have each value on which all agree, and otherwise the default.

    The outcome is the same in any order and grouping of merges.
    """
    agreed = {
        name: value
        for name, value in vars(each[0]).items()
        if all(getattr(other, name) == value for other in each)
    }
    return type(each[0])(**agreed)


def inputs_of(results: Sequence[ResultFiles], tokens: TokenOptions) -> tuple[StoredInput, ...]:
    """Return the input files of all the results, sorted. A file that was read with other options
    than `tokens` records them."""
    found = []
    for stored in results:
        for file in stored.inputs:
            own = replace(
                file.reading or stored.manifest.options.tokens, dictionary=tokens.dictionary
            )
            found.append(replace(file, reading=None if own == tokens else own))
    return tuple(sorted(found, key=lambda file: (file.name, file.bytes)))
