"""From merged stripes and exact counts to the staged result."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam

from sketchbound.answers.answerer import Answerer
from sketchbound.answers.counted import CountedCorpus
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.plan import CountingPlan
from sketchbound.counting.reading import ShardRecord, total
from sketchbound.counting.second_pass import finish_stripe, within_limit
from sketchbound.files.decoding import stray_warning
from sketchbound.files.folder import FileEntry
from sketchbound.files.locations import redact
from sketchbound.sketches.base import FinishedStripe, Part, Sketch
from sketchbound.sketches.kinds import KINDS
from sketchbound.store import tables
from sketchbound.store.manifest import HASH, HashDefinition, Manifest, StoredOptions, Totals
from sketchbound.transforms.combiners import absorb_all
from sketchbound.transforms.context import WorkerContext
from sketchbound.version import __version__

WRITING = "writing"
_FILES_NAMED = 5


@dataclass(frozen=True)
class WrittenStripe:
    index: int
    stripe: FinishedStripe
    """Without the bytes, which are in the file."""
    entry: FileEntry
    part: Part | None
    """If the stripe may have to be finished again."""


def take_census(keyed: tuple[int, Part], plan: CountingPlan, context: WorkerContext) -> Part:
    with context.channel.working("census", keyed[0]):
        census: Part = plan.sketch.census(*keyed)
    return census


def settle(census: Part, plan: CountingPlan, context: WorkerContext) -> Sketch:
    with context.channel.working("settling"):
        return plan.sketch.settled(census, context.sketch, context.intervals.alpha)


def write_stripe(
    keyed: tuple[int, Any],
    plan: CountingPlan,
    context: WorkerContext,
    settled: Sketch | None = None,
) -> WrittenStripe:
    """For a sketch that does not merge, this is the sequential stage."""
    (index, part), plan = keyed, plan.with_sketch(settled or plan.sketch)
    with context.channel.working(WRITING, index) as report:
        stripe = finish_stripe(plan, index, part)
        entry = context.staging.put(tables.part_name(tables.SKETCH, index), stripe.parquet)
        report(1, final=True, of=plan.sketch.layout.stripes)
    return WrittenStripe(index, replace(stripe, parquet=None), entry, part if settled else None)


def write_result(
    exact: ExactCounts,
    stripes: Iterable[WrittenStripe],
    plan: CountingPlan,
    context: WorkerContext,
    settled: Sketch | None = None,
) -> Manifest:
    """Check the totals, calibrate, and write all but the manifest."""
    with context.channel.working("calibrating"):
        written, staging = (
            {one.index: one for one in sorted(stripes, key=lambda one: one.index)},
            context.staging,
        )

        def again(plan: CountingPlan, index: int) -> FinishedStripe:
            written[index] = write_stripe((index, written[index].part), plan, context, plan.sketch)
            return written[index].stripe

        def load(index: int) -> bytes:
            return staging.get_checked(tables.part_name(tables.SKETCH, index), written[index].entry)

        plan = plan.with_sketch(settled or plan.sketch)
        plan, finished = within_limit(plan, [one.stripe for one in written.values()], again)
        answerer = Answerer(
            CountedCorpus.of_stripes(plan, exact, finished, load), context.tokenizer
        )
        files = {tables.part_name(tables.SKETCH, at): one.entry for at, one in written.items()}
        contents = plan.sketch.contents(finished)
        bits = int(contents.pop("counter_bits", [64])[0])
        if contents:
            files[tables.CONTENTS] = tables.write_arrays(staging, tables.CONTENTS, contents)
        if plan.sketch.model:
            files[tables.MODEL] = tables.write_arrays(staging, tables.MODEL, plan.sketch.model)
        files |= tables.write_answers(staging, answerer, context.intervals, not context.has_queries)
        manifest = _manifest(context, plan, bits, files, answerer.rule(context.intervals).warnings)
        return replace(manifest, min_count=answerer.counted.facts.floor)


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
        totals=Totals(
            tokens=read.tokens,
            warmup=warmup,
            sketched=read.tokens - warmup,
            records=read.tally.records,
            skipped_windows=read.tally.skipped_windows,
            digest=f"{read.digest:016x}",
            vocabulary_fraction=plan.vocabulary_fraction,
        ),
        warnings=(*context.notes, *_reading_warnings(read), *plan.notes),
        calibration_warnings=warnings,
        files=files,
    )


def _reading_warnings(read: ShardRecord) -> list[str]:
    strays = sorted(read.tally.stray_bytes.items())
    found = [stray_warning(name, count) for name, count in strays[:_FILES_NAMED]]
    if len(strays) > _FILES_NAMED:
        found.append(f"{len(strays) - _FILES_NAMED:,} more files hold bytes that are not UTF-8")
    if read.tally.skipped_windows > read.tokens:
        found.append(
            f"most windows ({read.tally.skipped_windows:,}) were skipped for holding another "
            "letter; check --alphabet and --min-quality"
        )
    return found


@beam.ptransform_fn
def WriteResult(counted: Any, context: WorkerContext, plan: Any) -> Any:
    """From CountTokens' two outputs to the Manifest of the staged files."""
    (exact, parts), sides = counted, [beam.pvalue.AsSingleton(plan), context]
    if empty := KINDS[context.sketch.sketch].empty_census:
        census = parts | "Take a census" >> beam.Map(take_census, *sides) | absorb_all(empty)
        sides.append(beam.pvalue.AsSingleton(census | "Settle" >> beam.Map(settle, *sides)))
    stripes = beam.pvalue.AsList(parts | "Finish stripes" >> beam.Map(write_stripe, *sides))
    return exact | "Check and calibrate" >> beam.Map(write_result, stripes, *sides)
