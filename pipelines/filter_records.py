"""The job that keeps, or drops, the reads or documents that match a result."""

import contextlib
import dataclasses
import functools
import io
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, BinaryIO, Unpack, cast

from sketchbound.display import multiqc
from sketchbound.errors import InputError, warn
from sketchbound.files.inputs import InputFile, Shard
from sketchbound.formats.corpus import Corpus
from sketchbound.matching.cautions import check_matchable, describe_rule
from sketchbound.pipelines.filter_steps import JUDGING, WRITING, Filtered, Filtering, Side, dataflow
from sketchbound.pipelines.launcher import Launcher, launcher_for
from sketchbound.pipelines.progress import Meter
from sketchbound.pipelines.record_inputs import plan_records
from sketchbound.pipelines.runners import is_remote
from sketchbound.records.mates import Pairing, check_pairing
from sketchbound.records.multiqc import multiqc_table
from sketchbound.records.naming import MULTIQC, output_names
from sketchbound.records.one_stream import check_one_stream, write_stream
from sketchbound.records.routing import MATCHING, OTHERS
from sketchbound.settings.keywords import (
    FilterSettings,
    PathLike,
    apply,
    checked,
    name_of,
    names_of,
)
from sketchbound.settings.options import READING, MatchOptions
from sketchbound.store.claims import FILTERED, FileClaim, FolderClaim
from sketchbound.store.dataset_files import dataset_files
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import open_stored
from sketchbound.store.resuming import resumable
from sketchbound.version import __version__

_COUNTS = ("records_in", "records_out", "records_without_tokens")


def filter_records(
    result: PathLike,
    inputs: PathLike | Iterable[PathLike],
    output: PathLike | BinaryIO,
    *,
    keep: bool = False,
    drop: bool = False,
    rest: PathLike | None = None,
    summary: PathLike | None = None,
    paired: bool = False,
    interleaved: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    **options: Unpack[FilterSettings],
) -> dict[str, Any]:
    """Writes the records that match, with `keep`, or else the others, with `drop`; `rest` takes
    what is left. Returns what `summary.json` holds.

    `output` is a folder, which gets a file for each input; or for one stream, a binary file or "-".
    `summary` names a file for the summary, with MultiQC's beside it; folders then hold only data.
    """
    given, settings = names_of(inputs), checked(options, FilterSettings)
    if keep == drop:
        raise InputError("give either --keep, for the records that match, or --drop")
    pairing, match = _pairing(paired, interleaved), apply(MatchOptions(), settings)
    chosen, left = (MATCHING, OTHERS) if keep else (OTHERS, MATCHING)
    stream, places = _destinations(output, chosen, rest, left)
    stored = open_stored(result, settings.get("table_memory"))
    notes, per = check_matchable(stored.counted, match), settings.get("per", "file")

    with contextlib.ExitStack() as stack:
        asked = settings | {"routes": (chosen, *places), "pairing": pairing, "stream": bool(stream)}
        named = list(filter(None, places.values()))
        resume = resumable("filter", named, given, asked, stored)
        outputs = stack.enter_context(Outputs(given, overwrite=overwrite, resume=resume))
        summary_file, multiqc_file = _claim_summary(outputs, summary)
        folders = {
            route: outputs.folder(name, FILTERED, summary=summary_file or True)
            for route, name in places.items()
        }
        launcher = stack.enter_context(launcher_for(stored.root, settings, progress, outputs))
        corpus = plan_records(stored, launcher, given, settings, may_be_empty=True)
        check_pairing(pairing, corpus.files)
        names = output_names(corpus.files, given) if folders else []
        for route, folder in folders.items():
            chosen_by = repr(
                (stored.manifest.identity, route, match, pairing, settings.get("column"))
            )
            beside = dataset_files(corpus.files, names, chosen_by) if summary_file else {}
            folder.expect([*names, *beside] if summary_file else [*names, MULTIQC])
            for name, content in beside.items():
                with folder.create(name) as side_file:
                    side_file.write(content)
        if stream:
            check_one_stream(corpus.files, pairing)
        for message in notes:
            warn(message)

        sides = [_side(route, folders.get(route), launcher) for route in {chosen, *folders}]
        how = Filtering(match, per, pairing, tuple(sides))
        job = functools.partial(dataflow, stored=stored, corpus=corpus, how=how)
        writing = Meter(WRITING, f"pass 2: {WRITING}", corpus.size)
        found = launcher.read(_with_a_shard(corpus), job, [JUDGING], [writing])
        for message in found.warnings:
            warn(message)

        facts = {
            "false_rate": None if match.min_run else match.false_rate,
            "rule": describe_rule(stored.counted, stored.tokenizer, match),
            "options": {"result": str(stored.root), "keep": keep, "drop": drop}
            | {"paired": paired, "interleaved": interleaved, **dataclasses.asdict(match)}
            | {name: settings[name] for name in (*READING, "per", "id_column") if name in settings},
        }
        told = _summary(corpus.files, ["-"] * len(corpus.files), found, chosen, facts)
        for route, folder in folders.items():
            for name, one in zip(names, found.written, strict=True):
                folder.add(name, one.parts[route][0].url, one.parts[route][0].size)
            own = _summary(corpus.files, names, found, route, facts)
            if route == chosen and not summary_file:
                with folder.create(MULTIQC) as table:
                    table.write(multiqc_table(own, str(folder.root)))
            own = folder.write_summary(own)
            told = own if route == chosen else told
        if multiqc_file:
            with multiqc_file.create() as table:
                table.write(multiqc_table(told, multiqc_file.url.removesuffix("_mqc.json")))
        told = summary_file.write_summary(told) if summary_file else told
        with outputs.published():
            if stream:
                parts = [one.parts[chosen] for one in found.written]
                write_stream(list(zip(corpus.files, parts, strict=True)), pairing, per, stream)
                stream.flush()
    return told


def _claim_summary(
    outputs: Outputs, summary: PathLike | None
) -> tuple[FileClaim | None, FileClaim | None]:
    """The summary's own file, and MultiQC's beside it. A pipe has nothing beside it."""
    if summary is None:
        return None, None
    if (name := name_of(summary)) == "-":
        raise InputError("--summary names a file; for standard output, that is /dev/stdout")
    file = outputs.file(name)
    return file, None if file.is_direct else outputs.file(multiqc.name_beside(name))


def _pairing(paired: bool, interleaved: bool) -> Pairing:
    if paired and interleaved:
        raise InputError("give only one of --paired and --interleaved")
    return Pairing.PAIRED if paired else Pairing.INTERLEAVED if interleaved else Pairing.SINGLE


def _destinations(
    output: PathLike | BinaryIO, chosen: int, rest: PathLike | None, left: int
) -> tuple[BinaryIO | None, dict[int, str]]:
    """Any stream, and the folders by route."""
    places = {} if rest is None else {left: name_of(rest)}
    if places.get(left) == "-":
        raise InputError("--rest names a folder; only -o can be standard output")
    if hasattr(output, "write"):
        if isinstance(output, io.TextIOBase):
            raise InputError("the output must be a folder's name, or a file that is open for bytes")
        return cast(BinaryIO, output), places
    if (folder := name_of(output)) == "-":
        sys.stdout.flush()
        return sys.stdout.buffer, places
    return None, {chosen: folder, **places}


def _with_a_shard(corpus: Corpus) -> Corpus:
    """A job needs a task, even if every input is empty."""
    return dataclasses.replace(corpus, shards=corpus.shards or (Shard(0, ()),))


def _side(route: int, folder: FolderClaim | None, launcher: Launcher) -> Side:
    """Parts are written where they will stay, unless they would have to come back to be joined."""
    if folder is None:
        return Side(route, launcher.scratch / "parts", None)
    is_near = folder.is_local or is_remote(launcher.options)
    return Side(route, folder.staging if is_near else launcher.scratch / "parts", folder.staging)


def _summary(
    files: Sequence[InputFile],
    names: Sequence[str],
    found: Filtered,
    route: int,
    facts: Mapping[str, Any],
) -> dict[str, Any]:
    each: list[dict[str, Any]] = [
        {
            "input": file.source.name,
            "output": name,
            "format": file.format,
            "compression": file.compression,
            "records_in": judged.records,
            "records_out": one.matching if route == MATCHING else judged.records - one.matching,
            "records_without_tokens": judged.without_tokens,
        }
        for file, name, judged, one in zip(
            files, names, found.ledger.files, found.written, strict=True
        )
    ]
    return {
        "format": FILTERED.format,
        "version": __version__,
        "holds": "matching" if route == MATCHING else "others",
        **{count: sum(file[count] for file in each) for count in _COUNTS},
        **facts,
        "files": each,
    }
