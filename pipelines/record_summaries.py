"""The summaries of the jobs that copy records."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sketchbound.display import multiqc
from sketchbound.errors import InputError
from sketchbound.pipelines.destinations import Target
from sketchbound.pipelines.record_job import JobOutcome
from sketchbound.settings.keywords import PathLike, name_of
from sketchbound.store.claims import FileClaim
from sketchbound.store.outputs import Outputs


@dataclass(frozen=True)
class SummaryFiles:
    """The file that --summary names, and MultiQC's table beside it. Either may be absent."""

    summary: FileClaim | None
    multiqc: FileClaim | None

    @classmethod
    def claim(cls, outputs: Outputs, summary: PathLike | None) -> "SummaryFiles":
        """Claim both files, if a `summary` is named. A pipe gets no table beside it."""
        if summary is None:
            return cls(None, None)
        if (name := name_of(summary)) == "-":
            raise InputError("--summary names a file; for standard output, that is /dev/stdout")
        file = outputs.file(name)
        return cls(file, None if file.is_direct else outputs.file(multiqc.name_beside(name)))

    def write(
        self, summary: dict[str, Any], as_table: Callable[[Mapping[str, Any], str], bytes]
    ) -> dict[str, Any]:
        """Write the files that were claimed, and return the summary as it was written.
        `as_table` makes MultiQC's table from the summary and a name for the run."""
        if self.multiqc:
            with self.multiqc.create() as table:
                table.write(as_table(summary, self.multiqc.url.removesuffix("_mqc.json")))
        return self.summary.write_summary(summary) if self.summary else summary


def output_of_each(targets: Sequence[Target]) -> dict[int, str]:
    """Return the name of the first target that takes each input's records, by the input's
    number."""
    return {number: target.name for target in targets[::-1] for number in target.selection.inputs}


def counts_by_file(outcome: JobOutcome, targets: Sequence[Target]) -> list[dict[str, Any]]:
    """Return a summary's entry for each input: how many records it had, and how many went to
    `targets`, which are those of one destination."""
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
