"""The summaries of the jobs that copy records."""

from collections.abc import Sequence
from typing import Any

from sketchbound.display import multiqc
from sketchbound.errors import InputError
from sketchbound.pipelines.destinations import Target
from sketchbound.pipelines.record_job import JobOutcome
from sketchbound.settings.keywords import PathLike, name_of
from sketchbound.store.claims import FileClaim
from sketchbound.store.outputs import Outputs


def claim_summary(
    outputs: Outputs, summary: PathLike | None
) -> tuple[FileClaim | None, FileClaim | None]:
    """The summary's own file, and MultiQC's beside it. A pipe has nothing beside it."""
    if summary is None:
        return None, None
    if (name := name_of(summary)) == "-":
        raise InputError("--summary names a file; for standard output, that is /dev/stdout")
    file = outputs.file(name)
    return file, None if file.is_direct else outputs.file(multiqc.name_beside(name))


def output_of_each(targets: Sequence[Target]) -> dict[int, str]:
    """By the number of each input, the name of the first of the targets that takes from it."""
    return {number: target.name for target in targets[::-1] for number in target.selection.inputs}


def counts_by_file(outcome: JobOutcome, targets: Sequence[Target]) -> list[dict[str, Any]]:
    """For each input: how many records it had, and how many went to the one destination's
    `targets`."""
    names = output_of_each(targets)
    matching = targets[0].selection.matching
    return [
        {
            "input": file.source.name,
            "output": names[number],
            "format": file.format,
            "compression": file.compression,
            "records_in": totals.records,
            "records_out": totals.matching if matching else totals.records - totals.matching,
            "records_without_tokens": totals.too_short,
        }
        for number, (file, totals) in enumerate(zip(outcome.files, outcome.totals, strict=True))
    ]
