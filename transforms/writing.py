"""From merged stripes and exact counts to the staged result."""

import unicodedata
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam

from sketchbound.answers.answerer import Answerer
from sketchbound.answers.counted import CountedCorpus
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.plan import CountingPlan
from sketchbound.counting.reading import ShardRecord, total
from sketchbound.counting.second_pass import finish_stripe, within_limit
from sketchbound.files.folder import FileEntry, Folder
from sketchbound.files.scratch import Parcel
from sketchbound.files.urls import redact
from sketchbound.sketches.base import FinishedStripe, Part, Sketch
from sketchbound.sketches.kinds import KINDS
from sketchbound.store import tables
from sketchbound.store.manifest import HASH, NAME, HashDefinition, Manifest, StoredOptions, Totals
from sketchbound.transforms.combiners import Collected
from sketchbound.transforms.context import WorkerContext
from sketchbound.transforms.steps import Map
from sketchbound.version import __version__

WRITING = "writing"


@dataclass(frozen=True)
class WrittenStripe:
    index: int
    stripe: FinishedStripe
    """Without the bytes, which are in the file."""
    entry: FileEntry
    part: Parcel[Part] | None
    """If the stripe may have to be finished again."""


Keyed = tuple[int, Parcel[Any]]
"""A stripe's number and its part."""


def take_census(keyed: Keyed, planned: Parcel[CountingPlan], context: WorkerContext) -> Keyed:
    (index, part), sketch = keyed, planned.shared().sketch
    with context.channel.working("census", index, sketch.layout.stripes):
        return index, context.scratch.wrap(sketch.census(index, part.open()))


def settle(
    census: Parcel[Part], planned: Parcel[CountingPlan], context: WorkerContext
) -> Parcel[Sketch]:
    with context.channel.working("settling"):
        sketch, alpha = planned.shared().sketch, context.intervals.alpha
        return context.scratch.wrap(sketch.settled(census.open(), context.sketch, alpha))


def _write_stripe(keyed: Keyed, plan: CountingPlan, context: WorkerContext) -> WrittenStripe:
    (index, part), stripes = keyed, plan.sketch.layout.stripes
    with context.channel.working(WRITING, index, stripes) as report:
        stripe = finish_stripe(plan, index, part.open())
        entry = context.staging.put(tables.stripe_name(index), stripe.parquet)
        report(1, final=True, of=stripes)
    again = part if plan.sketch.empty_census else None
    return WrittenStripe(index, replace(stripe, parquet=None), entry, again)


def _plan_of(planned: Parcel[CountingPlan], settled: Parcel[Sketch] | None) -> CountingPlan:
    return planned.shared().with_sketch(settled.shared()) if settled else planned.shared()


def write_stripe(
    keyed: Keyed,
    planned: Parcel[CountingPlan],
    context: WorkerContext,
    settled: Parcel[Sketch] | None = None,
) -> Keyed:
    """For a sketch that does not merge, this is the sequential stage."""
    written = _write_stripe(keyed, _plan_of(planned, settled), context)
    return written.index, context.scratch.wrap(Collected({written.index: written}))


def write_result(
    counts: Parcel[ExactCounts],
    stripes: Parcel[Collected],
    planned: Parcel[CountingPlan],
    context: WorkerContext,
    settled: Parcel[Sketch] | None = None,
) -> Parcel[Manifest]:
    """Check the totals, calibrate, and write all but the manifest."""
    with context.channel.working("calibrating"):
        written: dict[int, WrittenStripe] = dict(sorted(stripes.open().items()))
        exact, plan, staging = counts.open(), _plan_of(planned, settled), context.staging

        def again(plan: CountingPlan, index: int) -> FinishedStripe:
            part = written[index].part
            assert part is not None
            written[index] = _write_stripe((index, part), plan, context)
            return written[index].stripe

        def load(index: int) -> bytes:
            return staging.get_checked(tables.stripe_name(index), written[index].entry)

        plan, finished = within_limit(plan, [one.stripe for one in written.values()], again)
        answerer = Answerer(
            CountedCorpus.of_stripes(plan, exact, finished, load), context.tokenizer
        )
        files = {tables.stripe_name(at): one.entry for at, one in written.items()}
        contents = plan.sketch.contents(finished)
        bits = int(contents.pop("counter_bits", [64])[0])
        if contents:
            files[tables.CONTENTS] = tables.write_arrays(staging, tables.CONTENTS, contents)
        if plan.sketch.model:
            files[tables.MODEL] = tables.write_arrays(staging, tables.MODEL, plan.sketch.model)
        files |= tables.write_answers(staging, answerer, context.intervals, not context.has_queries)
        manifest = _manifest(context, plan, bits, files, answerer.rule(context.intervals).warnings)
        return context.scratch.wrap(replace(manifest, min_count=answerer.counted.facts.floor))


def _manifest(
    context: WorkerContext,
    plan: CountingPlan,
    bits: int,
    files: dict[str, FileEntry],
    warnings: tuple[str, ...],
) -> Manifest:
    read = total(plan.records.values())
    tokens, warmup = context.tokenizer.options, plan.tracked.warmup.size
    tokens = replace(tokens, dictionary=tokens.dictionary and redact(tokens.dictionary))
    return Manifest(
        written_by=__version__,
        options=StoredOptions(tokens, context.sketch, context.intervals, context.shard_size),
        hash=HashDefinition(HASH, plan.seed, unicodedata.unidata_version),
        layout=plan.sketch.layout,
        counter_bits=bits,
        inputs=(),
        skipped=context.skipped,
        totals=Totals(
            tokens=read.tokens,
            warmup=warmup,
            sketched=read.tokens - warmup,
            records=read.tally.records,
            skipped_windows=read.tally.skipped_windows,
            digest=f"{read.digest:016x}",
            vocabulary_fraction=plan.vocabulary_fraction,
        ),
        warnings=(
            *context.notes,
            *_reading_warnings(read),
            *context.tokenizer.warnings(plan.tracked.tokens),
            *plan.notes,
        ),
        calibration_warnings=warnings,
        files=files,
    )


def _reading_warnings(read: ShardRecord) -> list[str]:
    found = read.tally.warnings()
    if read.tally.skipped_windows > read.tokens:
        found.append(
            f"most windows ({read.tally.skipped_windows:,}) were skipped for holding another "
            "letter; check --alphabet and --min-quality"
        )
    return found


def stage_manifest(staged: Parcel[Manifest], staging: Folder) -> Parcel[Manifest]:
    staging.put(NAME, staged.open().encode())
    return staged


@beam.ptransform_fn
def WriteResult(counted: Any, context: WorkerContext, plan: Any) -> Any:
    """From CountTokens' two outputs to the Manifest of the staged files."""
    (exact, parts), sides = counted, [beam.pvalue.AsSingleton(plan), context]
    if empty := KINDS[context.sketch.sketch].empty_census:
        censuses = parts | "Take a census" >> Map(take_census, *sides)
        census = censuses | "Add censuses" >> context.absorb_all(empty, context.stripes)
        sides.append(beam.pvalue.AsSingleton(census | "Settle" >> Map(settle, *sides)))
    written = parts | "Finish stripes" >> Map(write_stripe, *sides)
    stripes = written | "List stripes" >> context.absorb_all(Collected, context.stripes)
    calibrate = Map(write_result, beam.pvalue.AsSingleton(stripes), *sides)
    return exact | "Check and calibrate" >> calibrate
