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
from sketchbound.pipelines.record_inputs import RecordOptions, plan_records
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
from sketchbound.settings.options import READING, BenchmarkOptions, RunOptions, TokenOptions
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
    """Finds the items of the benchmarks `against` in the documents of `inputs`. Returns what
    `summary.json` holds.

    The folder `output` gets the documents that hold no item, and `rest` the others. For one stream,
    `output` is a binary file or "-". The folder `report` gets the matches, and a page about them.
    """
    given, named = names_of(inputs), names_of(against)
    settings = checked(options, DecontaminateSettings)
    rule = apply(BenchmarkOptions(), settings)
    usual = TokenOptions(ngram=GRAM, boundary="file", split=rule.split, column=_USUAL_COLUMN)
    records, places = RecordOptions.of(usual, settings), _Places.of(output, rest, report)
    reading = records.reading(copies=output is not None or rest is not None)

    asked = settings | {"against": named, "to": places.shape}
    resume = resumable("decontaminate", places.folders, [*given, *named], asked)
    with Outputs([*given, *named], overwrite=overwrite, resume=resume) as outputs:
        destinations = places.claim(outputs, given)
        folder = None if places.report is None else outputs.folder(places.report, LEAKS)
        home = places.home(settings)
        with launcher_for(home, settings, progress, outputs) as launcher, _naming_the_flag(records):
            catalogue = Catalogue(read_items(named, rule, launcher.finder()), rule)
            corpus = plan_records(launcher, given, records, reading)
            if corpus.tokens.ids:
                raise InputError("the corpus holds token ids; name its text with --column")
            warned = _given([*catalogue.warnings(), *_matching_itself(corpus, catalogue)])
            targets = [
                target
                for destination in _told_apart(destinations, catalogue, records)
                for target in destination.targets(corpus.files, Pairing.SINGLE)
            ]
            judge = catalogue.finder(finds_spans=bool(folder), takes_excerpts=bool(folder))
            shipped = ShippedJudge(judge, Scratch(launcher.scratch.url))
            loop = Loop(shipped, reading, warns_of_mates=False)
            outcome = run_record_job(launcher, corpus, loop, targets, "searching")
            leaks = gather_matches(launcher, outcome, catalogue.names, reading, folder)
        warned += _given(_of_short_documents(outcome, usual)) + _of_reading(corpus, outcome)

        facts = {"options": _options(rule, settings), "warnings": warned}
        summary = _summarise(outcome, targets, catalogue, leaks, facts)
        if folder:
            summary = _write_report(folder, summary, catalogue, leaks)
        outputs.publish()
    return summary


@dataclasses.dataclass(frozen=True)
class _Places:
    """Where the user wants the documents and the report. None of them has to be given."""

    stream: BinaryIO | None
    clean: str | None
    rest: str | None
    report: str | None

    @classmethod
    def of(
        cls, output: PathLike | BinaryIO | None, rest: PathLike | None, report: PathLike | None
    ) -> "_Places":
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
        return [one is None for one in (self.stream, self.clean, self.rest, self.report)]

    def home(self, settings: Mapping[str, Any]) -> Folder:
        """The folder in which a cluster keeps its scratch files, unless --scratch names another."""
        if self.folders:
            return Folder(for_writing(self.folders[0]))
        if is_remote(apply(RunOptions(), settings)) and "scratch" not in settings:
            raise InputError("a cluster needs a folder that all workers reach; give --scratch")
        return Folder(tempfile.gettempdir()) / hidden_name()

    def claim(self, outputs: Outputs, given: Sequence[str]) -> list[Destination]:
        """The destinations of the clean documents and of the rest, as far as they are wanted."""
        found: list[Destination] = []
        if self.stream:
            found.append(ToStream(False, self.stream, not self.folders, "name a folder with -o"))
        for matching, name in ((False, self.clean), (True, self.rest)):
            if name is not None:
                found.append(
                    ToFolder(matching, outputs.folder(name, CLEANED, summary=False), given)
                )
        return found


def _told_apart(
    destinations: Sequence[Destination], catalogue: Catalogue, records: RecordOptions
) -> list[Destination]:
    """The folders learn what chose their documents, which a saved data set's fingerprint needs."""
    chosen_by = repr((catalogue.fingerprint, catalogue.options, records.tokens.columns))
    return [
        dataclasses.replace(each, chosen_by=chosen_by) if isinstance(each, ToFolder) else each
        for each in destinations
    ]


@contextlib.contextmanager
def _naming_the_flag(records: RecordOptions) -> Iterator[None]:
    """A user who named no column is told how to, if a table lacks the usual one."""
    try:
        yield
    except InputError as error:
        if records.tokens.columns or f"has no column '{_USUAL_COLUMN}'" not in str(error):
            raise
        raise InputError(f"{error} (name the corpus's text with --column)") from None


def _matching_itself(corpus: Corpus, catalogue: Catalogue) -> list[str]:
    benchmarks = {benchmark.file for benchmark in catalogue.items.benchmarks}
    both = [file.source.name for file in corpus.files if file.source.name in benchmarks]
    return (
        [f"benchmarks that are also in the corpus match themselves: {some_of(both)}"]
        if both
        else []
    )


def _given(warnings: list[str]) -> list[str]:
    """Gives the warnings, and returns them for the summary."""
    for message in warnings:
        warn(message)
    return warnings


def _of_short_documents(outcome: JobOutcome, tokens: TokenOptions) -> list[str]:
    if not (whole := outcome.whole).records:
        return ["the corpus has no documents, so nothing could be found"]
    return Shapes(whole.records, whole.too_short).warnings(make_tokenizer(tokens, 0))


def _of_reading(corpus: Corpus, outcome: JobOutcome) -> list[str]:
    """The warnings that planning and reading the corpus have given."""
    tally = Tally()
    for read in (each for unit in outcome.units for each in unit.inputs):
        tally.merge(read.tally)
    skipped = [f"skipped as side files: {', '.join(corpus.skipped)}"] if corpus.skipped else []
    return [*corpus.notes, *skipped, *tally.warnings()]


def _options(rule: BenchmarkOptions, settings: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: settings[name] for name in (*READING, "per", "id_column") if name in settings}
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in (dataclasses.asdict(rule) | given).items()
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
    with folder.create("items.parquet") as stream:
        write_parquet([catalogue.table(leaks)], stream)
    with folder.create("report.html") as stream:
        stream.write(render_leaks(summary, catalogue, leaks).encode(errors="replace"))
    return folder.write_summary(summary)
