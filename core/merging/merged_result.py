"""The last step of a merge, which makes a stored result of the written stripes."""

from collections.abc import Mapping
from dataclasses import replace

from sketchbound.answers.answerer import Answerer
from sketchbound.answers.counted import CountedCorpus
from sketchbound.counting.plan import PROBES
from sketchbound.files.folder import Folder
from sketchbound.merging.agreement import (
    inputs_of,
    parts_of,
    shared_inputs,
)
from sketchbound.merging.layers import WrittenLayers, WrittenStripe
from sketchbound.merging.plan import FREQUENT_ROWS, MergePlan
from sketchbound.sketches.layers import found_at_probes
from sketchbound.store import tables
from sketchbound.store.manifest import Manifest, Totals
from sketchbound.store.reader import ResultFiles
from sketchbound.store.tables import with_inputs
from sketchbound.version import __version__


def finish_merge(
    plan: MergePlan, written: Mapping[tuple[int, int], WrittenStripe], staging: Folder
) -> Manifest:
    """Calibrate the merged table, write its other files in `staging`, and return the manifest. The
    caller writes the manifest."""
    results, known, options = plan.results, plan.known, plan.options
    first, manifests = results[0], [stored.manifest for stored in results]
    seed, tracked = first.manifest.hash.seed, known.tracked.hashes.size
    layers = WrittenLayers.of(plan.layers, plan.asked, written)
    layouts = tuple(layer.sketch.layout for layer in plan.layers)

    files, contents = layers.files, layers.contents
    bits = int(contents.pop("counter_bits", [64])[0])
    if plan.needs_histogram:
        contents |= found_at_probes((layers.values - layers.slack)[tracked:])
    if known.vocabulary_fraction < 1:
        contents[FREQUENT_ROWS] = known.frequent
    if contents:
        files[tables.CONTENTS] = tables.write_arrays(staging, tables.CONTENTS, contents)
    manifest = Manifest(
        written_by=__version__,
        options=options,
        hash=min((one.hash for one in manifests), key=lambda each: each.unicode),
        layout=layouts[0],
        counter_bits=bits,
        layers=layouts if len(layouts) > 1 else (),
        parts=tuple(sorted(part for one in manifests for part in parts_of(one))),
        inputs=(),
        damaged=dict(sorted(each for one in manifests for each in one.damaged.items())),
        totals=_totals([one.totals for one in manifests], known.vocabulary_fraction),
        warnings=(*shared_inputs(results), *plan.notes),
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
