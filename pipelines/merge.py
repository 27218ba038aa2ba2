"""Adding stored results. It reads no corpus, and so needs no pipeline."""

from collections.abc import Iterable
from typing import Unpack

from sketchbound.merging.stored_results import merge_results
from sketchbound.result import Result
from sketchbound.settings.keywords import IntervalSettings, PathLike, checked, name_of, names_of


def merge(
    results: Iterable[PathLike],
    output: PathLike,
    *,
    overwrite: bool = False,
    **options: Unpack[IntervalSettings],
) -> Result:
    """Add two or more stored `results` into a new one at `output`, and open it.

    The options become its defaults for queries.
    """
    settings = checked(options, IntervalSettings)
    merged = merge_results(names_of(results), name_of(output), overwrite, settings)
    return Result._written(merged)
