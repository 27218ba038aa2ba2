"""The last steps of a build, which turn summed stripes and exact counts into the staged result."""

import unicodedata
from dataclasses import dataclass, replace

from sketchbound.answers.answerer import Answerer
from sketchbound.answers.stripes import assemble, finish_stripe, settle, take_census
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.plan import CountingPlan
from sketchbound.counting.shard_totals import ShardRecord, total
from sketchbound.files.folder import FileEntry
from sketchbound.files.scratch import Saved
from sketchbound.files.urls import redact
from sketchbound.sketches.kinds import BUILDERS
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.sketch import StripePart
from sketchbound.sketches.stored import FinishedStripe
from sketchbound.store import tables
from sketchbound.store.manifest import HASH, HashDefinition, Manifest, StoredOptions, Totals
from sketchbound.store.reader import ResultFiles
from sketchbound.transforms.combiners import Collected, Sum
from sketchbound.transforms.job import ItemCollection, Job, Work, transform
from sketchbound.transforms.passes import Build
from sketchbound.transforms.steps import Step
from sketchbound.version import __version__

WRITING = "writing"


@dataclass(frozen=True)
class StagedStripe:
    """A finished stripe whose file has been written to staging."""

    stripe: FinishedStripe
    """The stripe without its Parquet bytes, which are in the file."""
    entry: FileEntry
    part: Saved[StripePart] | None
    """The stripe as it was before finishing, kept only if it may have to be finished again."""


def _take_census(part: StripePart, work: Work, plan: CountingPlan) -> StripePart:
    return take_census(plan, work.index, part)


def _settle(census: StripePart, _: Work, plan: CountingPlan, build: Build) -> CountingPlan:
    return settle(plan, census, build.sketch, build.intervals.alpha)


def write_stripe(
    part: StripePart, work: Work, plan: CountingPlan, build: Build
) -> Collected[int, StagedStripe]:
    """Finish one stripe and write its file. For a sketch whose tables do not add up, this is the
    sequential stage."""
    stripe = finish_stripe(plan, work.index, part)
    entry = build.staging.put(tables.stripe_name(work.index), stripe.parquet)
    work.report(1)
    again = work.scratch.save(part) if plan.sketch.takes_census(build.sketch) else None
    return Collected({work.index: StagedStripe(replace(stripe, parquet=None), entry, again)})


def write_result(
    written: Collected[int, StagedStripe],
    work: Work,
    exact: ExactCounts,
    plan: CountingPlan,
    build: Build,
) -> ResultFiles:
    """Check the totals, calibrate, and write every file but the stripes and the manifest."""
    staging, order = build.staging, sorted(written)

    def again(plan: CountingPlan, index: int) -> FinishedStripe:
        part = written[index].part
        assert part is not None
        written.update(write_stripe(part.load(), replace(work, index=index), plan, build))
        return written[index].stripe

    def load(index: int) -> bytes:
        return staging.get_checked(tables.stripe_name(index), written[index].entry)

    done = assemble(plan, exact, [written[index].stripe for index in order], again, load)
    answerer, contents = Answerer(done.counted, build.tokenizer), dict(done.stored.contents)
    files = {tables.stripe_name(index): written[index].entry for index in order}
    bits = int(contents.pop("counter_bits", [64])[0])
    if contents:
        files[tables.CONTENTS] = tables.write_arrays(staging, tables.CONTENTS, contents)
    if model := done.stored.sketch.model:
        files[tables.MODEL] = tables.write_arrays(staging, tables.MODEL, model)
    files |= tables.write_answers(staging, answerer, build.intervals, not build.has_queries)
    layout, warnings = done.stored.sketch.layout, answerer.rule(build.intervals).warnings
    manifest = _manifest(build, plan, layout, bits, files, warnings)
    return ResultFiles(staging, replace(manifest, min_count=done.counted.facts.floor))


def _manifest(
    build: Build,
    plan: CountingPlan,
    layout: Layout,
    bits: int,
    files: dict[str, FileEntry],
    warnings: tuple[str, ...],
) -> Manifest:
    read = total(plan.records.values())
    tokens, warmup = build.tokenizer.options, plan.tracked.warmup.size
    tokens = replace(tokens, dictionary=tokens.dictionary and redact(tokens.dictionary))
    return Manifest(
        written_by=__version__,
        options=StoredOptions(tokens, build.sketch, build.intervals, build.shard_size),
        hash=HashDefinition(HASH, plan.seed, unicodedata.unidata_version),
        layout=layout,
        counter_bits=bits,
        inputs=(),
        skipped=build.skipped,
        damaged=build.damaged,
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
            *build.notes,
            *_reading_warnings(read),
            *build.tokenizer.warnings(plan.tracked.tokens),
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


@transform
def WriteResult(
    stripes: ItemCollection[StripePart],
    job: Job,
    build: Build,
    exact: ItemCollection[ExactCounts],
    plan: ItemCollection[CountingPlan],
) -> ItemCollection[ResultFiles]:
    """Finish and write each stripe, then calibrate, and return the staged result. A sketch that
    takes a census of its stripes first settles its size from that."""
    if BUILDERS[build.sketch.sketch].takes_census(build.sketch):
        censuses = stripes | Step(job, "census", _take_census, plan)
        census = censuses | "Add censuses" >> Sum(job, build.stripes)
        plan = census | Step(job, "settling", _settle, plan, build)
    each = stripes | Step(job, WRITING, write_stripe, plan, build)
    written = each | "List stripes" >> Sum(job, build.stripes)
    return written | Step(job, "calibrating", write_result, exact, plan, build)
