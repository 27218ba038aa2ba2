"""The job that removes the reads of one or more hosts."""

import dataclasses
import glob
import posixpath
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO, Unpack

import pyarrow as pa

from sketchbound.depletion import hosts as host_checks
from sketchbound.depletion import summary as summaries
from sketchbound.depletion.judge import HostJudge
from sketchbound.display.sizes import parse_size
from sketchbound.errors import InputError, warn
from sketchbound.files.folder import Folder
from sketchbound.files.inputs import InputFile
from sketchbound.files.locations import size_of
from sketchbound.files.urls import WEB, absolute, redact
from sketchbound.formats.recognition import FORMATS
from sketchbound.pipelines.destinations import Destination, ToFiles, ToFolder, ToStream, as_stream
from sketchbound.pipelines.launcher import launcher_for
from sketchbound.pipelines.record_inputs import RecordOptions, plan_records
from sketchbound.pipelines.record_job import JobOutcome, run_record_job
from sketchbound.pipelines.record_summaries import SummaryFiles, output_of_each
from sketchbound.records.loop import Loop
from sketchbound.records.mates import Pairing, check_pairing
from sketchbound.settings.keywords import (
    DepleteSettings,
    PathLike,
    apply,
    checked,
    name_of,
    names_of,
)
from sketchbound.settings.options import DepleteOptions, RunOptions
from sketchbound.store.claims import DEPLETED, FileClaim
from sketchbound.store.export import check_table_name, stage_tables
from sketchbound.store.manifest import read_ours
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import open_stored
from sketchbound.store.resume_key import resumable
from sketchbound.version import __version__

_VERDICTS = pa.schema(
    {"record": pa.string(), "host": pa.string(), "bases": pa.int64(), "length": pa.int64()}
)


def deplete(
    hosts: PathLike | Iterable[PathLike],
    reads: PathLike | Iterable[PathLike],
    output: PathLike | BinaryIO,
    output2: PathLike | None = None,
    *,
    removed: PathLike | BinaryIO | None = None,
    removed2: PathLike | None = None,
    spare: PathLike | Iterable[PathLike] = (),
    single: bool = False,
    paired: bool = False,
    interleaved: bool = False,
    check_names: bool = True,
    summary: PathLike | None = None,
    verdicts: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **options: Unpack[DepleteSettings],
) -> dict[str, Any]:
    """Write the reads that none of the `hosts` claims, and return the summary.

    Two files of reads are mates, unless `single`. `output` is a file, with `output2` for second
    mates; a name that ends in / for a folder with a file for each input; or for one stream, a
    binary file or "-". `removed` and `removed2` are the same for the hosts' reads. The k-mers of
    the results in `spare` are no evidence for a host. `verdicts` names a table with a row for each
    read and host that claims it.
    """
    settings = checked(options, DepleteSettings)
    host_paths, given = _hosts_and_reads(names_of(hosts), names_of(reads))
    if single + paired + interleaved > 1:
        raise InputError("give only one of --single, --paired and --interleaved")
    rule, table_memory = apply(DepleteOptions(), settings), settings.get("table_memory")
    judge = _open_judge(host_paths, names_of(spare), rule, table_memory, verdicts is not None)
    names = host_checks.host_names(judge.hosts)
    notes = [note for host in judge.hosts for note in host_checks.check_host(host)]
    for each in judge.spared:
        host_checks.check_spared(each, judge.hosts)
    locations = [_ReadsLocation.of(False, output, output2, ("-o", "-O"))]
    if removed is not None or removed2 is not None:
        locations.append(_ReadsLocation.of(True, removed, removed2, ("--removed", "--removed2")))
    if len(locations) == 2 and locations[0].stream and locations[0].stream is locations[1].stream:
        raise InputError("only one of -o and --removed can be standard output")
    if verdicts is not None:
        check_table_name(name_of(verdicts))
    tokens = dataclasses.replace(judge.hosts[0].manifest.options.tokens, min_quality=None)
    records = RecordOptions.of(tokens, settings)
    reading = dataclasses.replace(records.reading(copies=True), block_size=judge.block_size)

    results = [(each.root.url, each.manifest.encode()) for each in (*judge.hosts, *judge.spared)]
    mode = (single, paired, interleaved, check_names, verdicts is not None, len(judge.hosts))
    named = [each.names for each in locations]
    asked = settings | {"results": results, "mode": mode, "to": named}
    resume = resumable("deplete", [name for each in named for name in each], given, asked)
    with Outputs(given, overwrite=overwrite, resume=resume) as outputs:
        summary_files = SummaryFiles.claim(outputs, summary)
        verdicts_file = None if verdicts is None else outputs.file(name_of(verdicts))
        is_alone = len(locations) == 1 and summary is None and verdicts is None
        destinations = [
            each.claim(outputs, given, summary_files.summary, is_alone) for each in locations
        ]
        run = apply(RunOptions(), settings)
        with launcher_for(judge.hosts[0].root, run, progress, outputs) as launcher:
            corpus = plan_records(launcher, given, records, reading)
            is_paired = paired or (not (single or interleaved) and _are_two_mates(corpus.files))
            pairing = Pairing.of(is_paired, interleaved)
            check_pairing(pairing, corpus.files)
            targets = [each.targets(corpus.files, pairing) for each in destinations]
            for message in notes:
                warn(message)
            loop = Loop(judge, reading, pairing, check_names, warns_of_mates=not single)
            every = [target for own in targets for target in own]
            outcome = run_record_job(launcher, corpus, loop, every, "depleting")
        for message in summaries.too_short_warnings(outcome.whole, judge.shortest_read):
            warn(message)

        told = _summary(judge, names, loop, outcome, output_of_each(targets[0]))
        if verdicts_file:
            stage_tables(_verdict_rows(outcome, names), verdicts_file)
        told = summary_files.write(told, summaries.multiqc_table)
        outputs.publish()
    return told


def _hosts_and_reads(hosts: list[str], reads: list[str]) -> tuple[list[str], list[str]]:
    """Return the hosts and the reads. Any results at the front of `reads` are more hosts, since the
    command line cannot tell where the hosts end."""
    while reads and _is_result(reads[0]):
        hosts, reads = [*hosts, reads[0]], reads[1:]
    if not hosts:
        raise InputError(
            "name a host: the result of 'sketchbound build GENOME.fa -k 31 -C -o HOST'"
        )
    if not reads:
        raise InputError("name the reads after the hosts")
    if len(hosts) > host_checks.MOST_HOSTS:
        raise InputError(f"at most {host_checks.MOST_HOSTS} hosts go in one pass; merge some")
    if size_of(absolute(hosts[0])) is not None:
        raise InputError(
            f"{redact(hosts[0])}: is a file, and a host is a result; build one first: "
            f"sketchbound build {redact(hosts[0])} -k {host_checks.MEASURED_K} -C -o HOST"
        )
    return hosts, reads


def _is_result(name: str) -> bool:
    may_be = name not in ("", "-") and not name.startswith("@") and not glob.has_magic(name)
    if name.startswith(WEB) and "." in posixpath.basename(name):
        return False  # it is plainly a file, so the server is spared a request
    return may_be and size_of(absolute(name)) is None and bool(read_ours(Folder(absolute(name))))


def _open_judge(
    hosts: list[str],
    spared: list[str],
    rule: DepleteOptions,
    table_memory: str | int | None,
    with_findings: bool,
) -> HostJudge:
    """Open the hosts and the spared results as one judge. They share `table_memory` equally."""
    each = None
    if table_memory is not None:
        each = max(1, parse_size(table_memory, "--table-memory") // len([*hosts, *spared]))
    opened = [tuple(open_stored(name, each) for name in names) for names in (hosts, spared)]
    return HostJudge(opened[0], opened[1], rule, with_findings)


def _are_two_mates(files: Sequence[InputFile]) -> bool:
    """Return whether the inputs are taken for mates: two files that the user named, in a format
    that does not hold the mates itself."""
    are_named = all(file.source.within is None for file in files)
    return (
        len(files) == 2
        and are_named
        and not any(FORMATS[file.format].pairs_itself for file in files)
    )


@dataclasses.dataclass(frozen=True)
class _ReadsLocation:
    """The stream, folder or files that the user named for the hosts' reads or for the others."""

    matching: bool
    """Whether it takes the hosts' reads."""
    stream: BinaryIO | None
    names: list[str]
    flags: tuple[str, str]
    """The flags that name the first file and the second, for messages."""

    @classmethod
    def of(
        cls,
        matching: bool,
        first: PathLike | BinaryIO | None,
        second: PathLike | None,
        flags: tuple[str, str],
    ) -> "_ReadsLocation":
        if first is None:
            raise InputError(f"{flags[1]} goes with {flags[0]}")
        stream = as_stream(first)
        names = [name_of(each) for each in (() if stream else (first,))]
        names += [] if second is None else [name_of(second)]
        if second is not None and (
            stream or any(name == "-" or name.endswith("/") for name in names)
        ):
            raise InputError(f"with {flags[1]}, both it and {flags[0]} name files")
        return cls(matching, stream, names, flags)

    def claim(
        self, outputs: Outputs, given: Sequence[str], summary: FileClaim | None, is_alone: bool
    ) -> Destination:
        """Claim the location. `is_alone` says that it is the job's only output."""
        if self.stream:
            return ToStream(
                self.matching, self.stream, is_alone, f"name a folder with {self.flags[0]} NAME/"
            )
        if self.names[0].endswith("/"):
            return ToFolder(
                self.matching,
                outputs.folder(self.names[0], DEPLETED, summary=summary or False),
                given,
            )
        claims = [outputs.file(name, by_workers=True) for name in self.names]
        return ToFiles(self.matching, claims, self.flags)


def _summary(
    judge: HostJudge, names: list[str], loop: Loop, outcome: JobOutcome, written_to: dict[int, str]
) -> dict[str, Any]:
    files = [
        {"input": file.source.name, "output": written_to[number], "format": file.format}
        | summaries.counts_of(totals, names)
        for number, (file, totals) in enumerate(zip(outcome.files, outcome.totals, strict=True))
    ]
    options = {
        "hosts": [str(host.root) for host in judge.hosts],
        "spare": [str(each.root) for each in judge.spared],
        "pairing": loop.pairing.value,
        **dataclasses.asdict(judge.options),
    }
    return {
        "format": DEPLETED.format,
        "version": __version__,
        **summaries.counts_of(outcome.whole, names),
        "rule": summaries.describe_rule(judge.options, bool(judge.spared)),
        "options": options,
        "files": files,
    }


def _verdict_rows(outcome: JobOutcome, names: list[str]) -> Iterator[pa.Table]:
    """Yield the table of verdicts. With several inputs, a last column names the file, since two
    mates may have the same name."""
    has_files = len(outcome.files) > 1
    schema = _VERDICTS.append(pa.field("file", pa.string())) if has_files else _VERDICTS
    yield schema.empty_table()
    for file, rows in outcome.findings():
        columns = [
            rows["record"],
            pa.array(names).take(rows["host"]),
            rows["bases"],
            rows["length"],
        ]
        columns += [pa.repeat(file.source.name, len(rows))] if has_files else []
        yield pa.table(columns, schema=schema)
