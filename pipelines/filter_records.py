"""The job that keeps, or drops, the reads or documents that match a result."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, BinaryIO, Unpack

from sketchbound.errors import InputError, warn
from sketchbound.files.compressors import ENDINGS
from sketchbound.formats.recognition import FORMATS
from sketchbound.matching.cautions import Shapes, check_matchable, describe_rule
from sketchbound.matching.matcher import Matcher
from sketchbound.pipelines.destinations import (
    Destination,
    Target,
    ToFiles,
    ToFolder,
    ToStream,
    as_stream,
)
from sketchbound.pipelines.launcher import launcher_for
from sketchbound.pipelines.record_inputs import RecordOptions, plan_records
from sketchbound.pipelines.record_job import JobOutcome, run_record_job
from sketchbound.pipelines.record_summaries import SummaryFiles, counts_by_file
from sketchbound.records.loop import Loop
from sketchbound.records.mates import Pairing, check_pairing
from sketchbound.records.multiqc import multiqc_table
from sketchbound.records.output_names import MULTIQC
from sketchbound.settings.keywords import (
    FilterSettings,
    PathLike,
    apply,
    checked,
    name_of,
    names_of,
)
from sketchbound.settings.options import MatchOptions, RunOptions
from sketchbound.store.claims import FILTERED, FileClaim
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import open_stored
from sketchbound.store.resume_key import resumable
from sketchbound.version import __version__

_COUNTS = ("records_in", "records_out", "records_without_tokens")


def filter_records(
    result: PathLike,
    inputs: PathLike | Iterable[PathLike],
    output: PathLike | BinaryIO | None = None,
    *,
    keep: bool = False,
    drop: bool = False,
    out1: PathLike | None = None,
    out2: PathLike | None = None,
    rest: PathLike | None = None,
    summary: PathLike | None = None,
    paired: bool = False,
    interleaved: bool = False,
    check_names: bool = True,
    overwrite: bool = False,
    progress: bool = False,
    **options: Unpack[FilterSettings],
) -> dict[str, Any]:
    """Write the records that match, with `keep`, or the others, with `drop`. Return what
    `summary.json` holds.

    `output` is a folder, which gets a file for each input; or for one stream, a binary file or "-".
    Instead of `output`, `out1` names one file, and `out2` another for second mates. The folder
    `rest` takes the records that are left. `summary` names a file for the summary, with MultiQC's
    beside it; folders then hold only data. Without `check_names`, mates are paired by their order
    alone.
    """
    given, settings = names_of(inputs), checked(options, FilterSettings)
    if keep == drop:
        raise InputError("give either --keep, for the records that match, or --drop")
    pairing, match = Pairing.of(paired, interleaved), apply(MatchOptions(), settings)
    locations = _FilterLocations.of(output, out1, out2, rest)
    stored = open_stored(result, settings.get("table_memory"))
    notes, judge = check_matchable(stored.counted, match), Matcher(stored, match)
    records = RecordOptions.of(stored.manifest.options.tokens, settings)
    reading = dataclasses.replace(records.reading(copies=True), block_size=judge.block_size)
    loop = Loop(judge, reading, pairing, check_names)

    asked = settings | {
        "keep": keep,
        "pairing": pairing,
        "names": check_names,
        "to": locations.shape,
    }
    resume = resumable("filter", locations.names, given, asked, stored)
    with Outputs(given, overwrite=overwrite, resume=resume) as outputs:
        summary_files = SummaryFiles.claim(outputs, summary)
        chosen_by = repr((stored.manifest.identity, match, settings.get("column")))
        destinations = locations.claim(outputs, keep, given, summary_files.summary, chosen_by)
        run = apply(RunOptions(), settings)
        with launcher_for(stored.root, run, progress, outputs) as launcher:
            corpus = plan_records(launcher, given, records, reading)
            check_pairing(pairing, corpus.files)
            targets = [each.targets(corpus.files, pairing) for each in destinations]
            for message in notes:
                warn(message)
            every = [target for own in targets for target in own]
            outcome = run_record_job(launcher, corpus, loop, every, "filtering")
        whole = outcome.whole
        shapes = Shapes(whole.records, whole.too_short, whole.kept_apart)
        for message in shapes.warnings(stored.tokenizer):
            warn(message)

        facts = {
            "false_rate": None if match.min_run else match.false_rate,
            "rule": describe_rule(stored.counted, stored.tokenizer, match),
            "options": {"result": str(stored.root), "keep": keep, "drop": drop}
            | {"paired": paired, "interleaved": interleaved, **dataclasses.asdict(match)}
            | dict(records.given),
        }
        told, *_ = [
            _summarise(destination, own, outcome, facts)
            for destination, own in zip(destinations, targets, strict=True)
        ]
        told = summary_files.write(told, multiqc_table)
        outputs.publish()
    return told


@dataclasses.dataclass(frozen=True)
class _FilterLocations:
    """The locations that the user named for the records: one of `stream`, `folder` and `files` for
    the chosen records, and perhaps a folder for the `rest`."""

    stream: BinaryIO | None
    folder: str | None
    files: list[str]
    rest: str | None

    @classmethod
    def of(
        cls,
        output: PathLike | BinaryIO | None,
        out1: PathLike | None,
        out2: PathLike | None,
        rest: PathLike | None,
    ) -> "_FilterLocations":
        if (output is None) == (out1 is None):
            raise InputError(
                "give either -o, for a folder or standard output, or --out1 for a file"
            )
        if out2 is not None and out1 is None:
            raise InputError("--out2 goes with --out1, in place of -o")
        files = [name_of(name) for name in (out1, out2) if name is not None]
        left = None if rest is None else name_of(rest)
        if left == "-":
            raise InputError("--rest names a folder; only -o can be standard output")
        if "-" in files:
            raise InputError("--out1 and --out2 name files; for standard output give -o -")
        stream = None if output is None else as_stream(output)
        return cls(stream, None if stream or output is None else name_of(output), files, left)

    @property
    def names(self) -> list[str]:
        return [name for name in (self.folder, *self.files, self.rest) if name]

    @property
    def shape(self) -> tuple[bool, int, bool]:
        """The kinds of output that are named. A stopped run is resumed only if they are
        unchanged."""
        return self.folder is None, len(self.files), self.rest is None

    def claim(
        self,
        outputs: Outputs,
        keep: bool,
        given: Sequence[str],
        summary: FileClaim | None,
        chosen_by: str,
    ) -> list[Destination]:
        """Claim and return the destination of the chosen records, and then any for the rest."""
        chosen: Destination
        if self.stream:
            is_alone = self.rest is None and summary is None
            chosen = ToStream(keep, self.stream, is_alone, "name a folder with -o")
        elif self.folder is None:
            claims = [outputs.file(name, by_workers=True) for name in self.files]
            chosen = ToFiles(keep, claims, ("--out1", "--out2"))
        else:
            folder = outputs.folder(self.folder, FILTERED, summary=summary or True)
            chosen = ToFolder(keep, folder, given, () if summary else (MULTIQC,), chosen_by)
            if _looks_like_a_file(self.folder):
                warn(f"-o names a folder, so {folder.root} will be one; --out1 names a file")
        if self.rest is None:
            return [chosen]
        rest = outputs.folder(self.rest, FILTERED, summary=summary or True)
        return [chosen, ToFolder(not keep, rest, given, chosen_by=chosen_by)]


def _looks_like_a_file(name: str) -> bool:
    """Return whether a folder's name ends as a file's would. The endings of typed tables do not
    count, since Parquet's data sets are folders that are named like files."""
    streamed = (form for form in FORMATS.values() if form.batches is None)
    return name.lower().endswith(
        (*ENDINGS, *(end for form in streamed for end in form.endings if end))
    )


def _summarise(
    destination: Destination, targets: list[Target], outcome: JobOutcome, facts: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the summary of one destination, and if that is a folder, write it there."""
    files = counts_by_file(outcome, targets)
    summary = {
        "format": FILTERED.format,
        "version": __version__,
        "holds": "matching" if destination.matching else "others",
        **{count: sum(file[count] for file in files) for count in _COUNTS},
        **facts,
        "files": files,
    }
    if not isinstance(destination, ToFolder):
        return summary
    if MULTIQC in destination.reserved:
        with destination.claim.create(MULTIQC) as table:
            table.write(multiqc_table(summary, str(destination.claim.root)))
    return destination.claim.write_summary(summary)
