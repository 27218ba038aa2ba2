"""The job that finds benchmarks' items in a corpus, and writes the documents that hold none."""

import contextlib
import dataclasses
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, BinaryIO, Unpack

from sketchbound.decontamination.catalogue import Catalogue
from sketchbound.decontamination.index import GRAM
from sketchbound.decontamination.items import read_items
from sketchbound.decontamination.leaks import Leaks
from sketchbound.decontamination.shipped_judge import ShippedJudge
from sketchbound.display.text import some_of
from sketchbound.errors import InputError, warn
from sketchbound.files.folder import Folder
from sketchbound.files.inputs import Tally
from sketchbound.files.locations import for_writing
from sketchbound.files.scratch import Scratch
from sketchbound.formats.corpus import Corpus
from sketchbound.matching.cautions import Shapes
from sketchbound.pipelines.decontaminate_matches import gather_matches
from sketchbound.pipelines.destinations import Destination, Target, ToFolder, ToStream, as_stream
from sketchbound.pipelines.launcher import launcher_for
from sketchbound.pipelines.record_inputs import RecordOptions, plan_records, planning_warnings
from sketchbound.pipelines.record_job import JobOutcome, run_record_job
from sketchbound.pipelines.record_summaries import output_of_each
from sketchbound.pipelines.runner_options import is_remote
from sketchbound.records.loop import Loop
from sketchbound.records.mates import Pairing
from sketchbound.report.leaks_page import render_leaks
from sketchbound.settings.keywords import (
    DecontaminateSettings,
    PathLike,
    apply,
    checked,
    name_of,
    names_of,
)
from sketchbound.settings.options import BenchmarkOptions, RunOptions, TokenOptions
from sketchbound.store.claims import CLEANED, LEAKS, FolderClaim
from sketchbound.store.export import write_parquet
from sketchbound.store.outputs import Outputs
from sketchbound.store.resume_key import resumable
from sketchbound.store.workplace import hidden_name
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.version import __version__

_USUAL_COLUMN = "text"


def decontaminate(
    inputs: PathLike | Iterable[PathLike],
    against: PathLike | Iterable[PathLike],
    output: PathLike | BinaryIO | None = None,
    *,
    rest: PathLike | None = None,
    report: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **options: Unpack[DecontaminateSettings],
) -> dict[str, Any]:
    """Find the items of the benchmarks `against` in the documents of `inputs`, and return what
    `summary.json` holds.

    The folder `output` gets the documents that hold no item, and `rest` the others. For one stream,
    `output` is a binary file or "-". The folder `report` gets the matches, and a page about them.
    """
    given, named = names_of(inputs), names_of(against)
    settings = checked(options, DecontaminateSettings)
    rule = apply(BenchmarkOptions(), settings)
    usual = TokenOptions(ngram=GRAM, boundary="file", split=rule.split, column=_USUAL_COLUMN)
    records, locations = (
        RecordOptions.of(usual, settings),
        _DecontaminateLocations.of(output, rest, report),
    )
    reading = records.reading(copies=output is not None or rest is not None)

    asked = settings | {"against": named, "to": locations.shape}
    resume = resumable("decontaminate", locations.folders, [*given, *named], asked)
    with Outputs([*given, *named], overwrite=overwrite, resume=resume) as outputs:
        destinations = locations.claim(outputs, given)
        folder = None if locations.report is None else outputs.folder(locations.report, LEAKS)
        run = apply(RunOptions(), settings)
        home = locations.home(run)
        with launcher_for(home, run, progress, outputs) as launcher, _suggesting_column(records):
            catalogue = Catalogue(read_items(named, rule, launcher.finder()), rule)
            corpus = plan_records(launcher, given, records, reading)
            if corpus.tokens.ids:
                raise InputError("the corpus holds token ids; name its text with --column")
            warned = _warn_all([*catalogue.warnings(), *_self_match_warnings(corpus, catalogue)])
            targets = [
                target
                for destination in _with_chosen_by(destinations, catalogue, records)
                for target in destination.targets(corpus.files, Pairing.SINGLE)
            ]
            judge = catalogue.finder(finds_spans=bool(folder), takes_excerpts=bool(folder))
            shipped = ShippedJudge(judge, Scratch(launcher.scratch.url))
            loop = Loop(shipped, reading, warns_of_mates=False)
            outcome = run_record_job(launcher, corpus, loop, targets, "searching")
            leaks = gather_matches(launcher, outcome, catalogue.names, reading, folder)
        warned += _warn_all(_short_document_warnings(outcome, usual)) + _reading_warnings(
            corpus, outcome
        )

        facts = {"options": _summary_options(rule, records), "warnings": warned}
        summary = _summarise(outcome, targets, catalogue, leaks, facts)
        if folder:
            summary = _write_report(folder, summary, catalogue, leaks)
        outputs.publish()
    return summary


@dataclasses.dataclass(frozen=True)
class _DecontaminateLocations:
    """The locations that the user named for the documents and the report. All are optional."""

    stream: BinaryIO | None
    clean: str | None
    rest: str | None
    report: str | None

    @classmethod
    def of(
        cls, output: PathLike | BinaryIO | None, rest: PathLike | None, report: PathLike | None
    ) -> "_DecontaminateLocations":
        stream = None if output is None else as_stream(output)
        names = [None if one is None else name_of(one) for one in (rest, report)]
        if "-" in names:
            raise InputError("--rest and --report name folders; only -o can be standard output")
        return cls(stream, None if stream or output is None else name_of(output), *names)

    @property
    def folders(self) -> list[str]:
        return [name for name in (self.clean, self.rest, self.report) if name]

    @property
    def shape(self) -> list[bool]:
        """Which of the outputs are absent. A stopped run is resumed only if that is unchanged."""
        return [one is None for one in (self.stream, self.clean, self.rest, self.report)]

    def home(self, run: RunOptions) -> Folder:
        """Return the folder in which a cluster keeps its scratch files, unless --scratch is
        given."""
        if self.folders:
            return Folder(for_writing(self.folders[0]))
        if is_remote(run) and run.scratch is None:
            raise InputError("a cluster needs a folder that all workers reach; give --scratch")
        return Folder(tempfile.gettempdir()) / hidden_name()

    def claim(self, outputs: Outputs, given: Sequence[str]) -> list[Destination]:
        """Claim and return the destinations that were named for the clean documents and the
        rest."""
        found: list[Destination] = []
        if self.stream:
            found.append(ToStream(False, self.stream, not self.folders, "name a folder with -o"))
        for matching, name in ((False, self.clean), (True, self.rest)):
            if name is not None:
                found.append(
                    ToFolder(matching, outputs.folder(name, CLEANED, summary=False), given)
                )
        return found


def _with_chosen_by(
    destinations: Sequence[Destination], catalogue: Catalogue, records: RecordOptions
) -> list[Destination]:
    """Tell each folder what chose its documents, which a saved data set's fingerprint needs."""
    chosen_by = repr((catalogue.fingerprint, catalogue.options, records.tokens.columns))
    return [
        dataclasses.replace(each, chosen_by=chosen_by) if isinstance(each, ToFolder) else each
        for each in destinations
    ]


@contextlib.contextmanager
def _suggesting_column(records: RecordOptions) -> Iterator[None]:
    """Add a hint of --column to the error for a table that lacks the usual column of text."""
    try:
        yield
    except InputError as error:
        if records.tokens.columns or f"has no column '{_USUAL_COLUMN}'" not in str(error):
            raise
        raise InputError(f"{error} (name the corpus's text with --column)") from None


def _self_match_warnings(corpus: Corpus, catalogue: Catalogue) -> list[str]:
    benchmarks = {benchmark.file for benchmark in catalogue.items.benchmarks}
    both = [file.source.name for file in corpus.files if file.source.name in benchmarks]
    if not both:
        return []
    return [f"benchmarks that are also in the corpus match themselves: {some_of(both)}"]


def _warn_all(warnings: list[str]) -> list[str]:
    """Give the warnings, and return them for the summary."""
    for message in warnings:
        warn(message)
    return warnings


def _short_document_warnings(outcome: JobOutcome, tokens: TokenOptions) -> list[str]:
    if not (whole := outcome.whole).records:
        return ["the corpus has no documents, so nothing could be found"]
    return Shapes(whole.records, whole.too_short).warnings(make_tokenizer(tokens, 0))


def _reading_warnings(corpus: Corpus, outcome: JobOutcome) -> list[str]:
    """Return the warnings that planning and reading the corpus have already given."""
    tally = Tally()
    for read in (each for parcel in outcome.parcels for each in parcel.inputs):
        tally.merge(read.tally)
    return [*planning_warnings(corpus), *tally.warnings()]


def _summary_options(rule: BenchmarkOptions, records: RecordOptions) -> dict[str, Any]:
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in (dataclasses.asdict(rule) | dict(records.given)).items()
    }


def _summarise(
    outcome: JobOutcome,
    targets: Sequence[Target],
    catalogue: Catalogue,
    leaks: Leaks,
    facts: Mapping[str, Any],
) -> dict[str, Any]:
    names = output_of_each(targets)
    files = [
        {
            "input": file.source.name,
            "output": names.get(number),
            "format": file.format,
            "columns": list(file.columns),
            "records_in": totals.records,
            "records_out": totals.records - totals.matching,
            "records_matching": totals.matching,
            "records_without_tokens": totals.too_short,
        }
        for number, (file, totals) in enumerate(zip(outcome.files, outcome.totals, strict=True))
    ]
    counts = ("records_in", "records_out", "records_matching", "records_without_tokens")
    return {
        "format": LEAKS.format,
        "version": __version__,
        **{count: sum(file[count] for file in files) for count in counts},
        "benchmarks": catalogue.descriptions(leaks),
        "rule": catalogue.rule,
        **facts,
        "files": files,
    }


def _write_report(
    folder: FolderClaim, summary: Mapping[str, Any], catalogue: Catalogue, leaks: Leaks
) -> dict[str, Any]:
    """Write the items, the page and the summary, and return the summary as it was written."""
    with folder.create("items.parquet") as stream:
        write_parquet([catalogue.table(leaks)], stream)
    with folder.create("report.html") as stream:
        stream.write(render_leaks(summary, catalogue, leaks).encode(errors="replace"))
    return folder.write_summary(summary)
