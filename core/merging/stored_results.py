"""From stored results to the stored result of their sum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sketchbound.answers.answerer import Answerer
from sketchbound.answers.counted import CountedCorpus
from sketchbound.conformal.calibration import is_conformal
from sketchbound.conformal.guarantees import NEED_A_WARMUP
from sketchbound.counting.plan import PROBES
from sketchbound.errors import InputError
from sketchbound.files.folder import Folder
from sketchbound.files.locations import identity
from sketchbound.kernels.hashing import Stream, derive, random_keys
from sketchbound.merging.agreement import (
    check_mergeable,
    in_common,
    inputs_of,
    parts_of,
    shared_inputs,
)
from sketchbound.merging.exact import Known
from sketchbound.merging.layering import write_layers
from sketchbound.settings.keywords import apply
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.layers import ONE_ROW_PROBES, found_at_probes
from sketchbound.sketches.stored import StoredTable
from sketchbound.store import tables
from sketchbound.store.destination import Destination
from sketchbound.store.manifest import Manifest, StoredOptions, Totals
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.store.tables import with_inputs
from sketchbound.version import __version__


def merge_results(
    locations: Sequence[str], output: str, overwrite: bool, settings: Mapping[str, Any]
) -> ResultFiles:
    """`settings` are interval options. Any others are those that all the parts share."""
    if len(locations) < 2:
        raise InputError("name two or more results to merge")
    results = [open_stored(location) for location in locations]
    check_mergeable(results)
    for stored in results:
        if identity(stored.root.url) == identity(output or "."):
            raise InputError(
                f"{stored.root}: is read by this command, and would be written over; "
                "merge into a new folder"
            )
    results.sort(key=lambda stored: parts_of(stored.manifest))
    destination = Destination.at(output, overwrite)
    with destination.claimed(destination.scratch_in(None)):
        manifest = _write(results, destination.staging, settings)
        destination.publish(manifest)
    return ResultFiles(destination.root, manifest)


def _write(results: list[ResultFiles], staging: Folder, settings: Mapping[str, Any]) -> Manifest:
    first, manifests = results[0], [stored.manifest for stored in results]
    known, addends = _gather(results)
    seed, tracked = first.manifest.hash.seed, known.tracked.hashes.size
    one_row = first.filled.facts(0).collisions is not None
    probes = random_keys(derive(seed, Stream.PROBES), ONE_ROW_PROBES if one_row else PROBES)
    layers = write_layers(addends, np.concatenate((known.tracked.hashes, probes)), staging)

    files, contents = layers.files, layers.contents
    bits = int(contents.pop("counter_bits", [64])[0])
    if one_row and len(layers.layouts) > 1:
        contents |= found_at_probes((layers.values - layers.slack)[tracked:])
    if contents:
        files[tables.CONTENTS] = tables.write_arrays(staging, tables.CONTENTS, contents)
    options, notes = _options(manifests, known, settings)
    manifest = Manifest(
        written_by=__version__,
        options=options,
        hash=min((one.hash for one in manifests), key=lambda each: each.unicode),
        layout=layers.layouts[0],
        counter_bits=bits,
        layers=tuple(layers.layouts) * (len(layers.layouts) > 1),
        parts=tuple(sorted(part for one in manifests for part in parts_of(one))),
        inputs=(),
        damaged=dict(sorted(each for one in manifests for each in one.damaged.items())),
        totals=_totals([one.totals for one in manifests], known.vocabulary_fraction),
        warnings=(*shared_inputs(results), *notes),
        calibration_warnings=(),
        files=files,
    )
    counted = CountedCorpus(
        ResultFiles(staging, manifest).filled,
        known.tracked,
        known.counts,
        layers.values[:tracked],
        layers.values[tracked:][:PROBES],
        manifest.totals.tokens,
        known.vocabulary_fraction,
        seed,
        merged=True,
        slack=layers.slack[:tracked] if layers.slack.any() else None,
    )
    answerer = Answerer(counted, first.tokenizer)
    manifest = replace(
        manifest,
        min_count=counted.facts.floor,
        calibration_warnings=answerer.rule(options.intervals).warnings,
        files=files | tables.write_answers(staging, answerer, options.intervals, True),
    )
    return with_inputs(manifest, inputs_of(results, options.tokens), staging)


def _gather(results: list[ResultFiles]) -> tuple[Known, list[StoredTable]]:
    """One result's samples are held at a time."""
    known, addends = None, []
    for stored in results:
        opened = ResultFiles(stored.root, stored.manifest)
        own = Known.of(opened.counted)
        known = own if known is None else known.plus(own)
        addends += opened.whole_layers()
        opened.forget_samples()
    assert known is not None
    return known, addends


def _options(
    manifests: list[Manifest], known: Known, settings: Mapping[str, Any]
) -> tuple[StoredOptions, list[str]]:
    each = [manifest.options for manifest in manifests]
    intervals, notes = in_common([one.intervals for one in each]), []
    if len({one.intervals for one in each}) > 1 and not settings:
        notes.append("where the parts' interval options differ, the merged result has the defaults")
    no_queries = intervals.guarantee == "queries" and not known.tracked.in_queries.any()
    if (intervals.guarantee in NEED_A_WARMUP or no_queries) and "guarantee" not in settings:
        notes.append(
            f"--guarantee {intervals.guarantee} does not survive a merge; it is now robust"
        )
        intervals = replace(intervals, guarantee="robust")
    if not is_conformal(intervals) and "method" not in settings:
        notes.append(
            f"--method {intervals.method} is not conformal; the merged result has shortest"
        )
        intervals = replace(intervals, method="shortest")
    tokens = replace(in_common([one.tokens for one in each]), dictionary=each[0].tokens.dictionary)
    unused: dict[str, Any] = {"memory": None, "warmup_rule": SketchOptions.warmup_rule}
    sketch = in_common([replace(one.sketch, **unused) for one in each])
    return StoredOptions(tokens, sketch, apply(intervals, settings), None), notes


def _totals(each: list[Totals], vocabulary_fraction: float) -> Totals:
    tokens = sum(one.tokens for one in each)
    return Totals(
        tokens=tokens,
        warmup=0,
        sketched=tokens,
        records=sum(one.records for one in each),
        skipped_windows=sum(one.skipped_windows for one in each),
        digest=f"{sum(int(one.digest, 16) for one in each) % 2**64:016x}",
        vocabulary_fraction=vocabulary_fraction,
    )
