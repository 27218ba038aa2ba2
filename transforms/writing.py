"""From merged stripes and exact counts to the staged result."""

import unicodedata
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import pyarrow as pa

from sketchbound.answering import Answerer
from sketchbound.arrays import Array
from sketchbound.conformal.rule import TableRule
from sketchbound.corpus.decoding import stray_warning
from sketchbound.counting.counter import StripePart, StripeReading, checked_values
from sketchbound.counting.design import Design
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.reading import ShardRecord, total
from sketchbound.locations import redact
from sketchbound.store import tables
from sketchbound.store.folder import FileEntry, parse_table
from sketchbound.store.manifest import HASH, HashDefinition, Manifest, StoredOptions, Totals
from sketchbound.summary import CounterTable, Summary
from sketchbound.transforms.job import Job
from sketchbound.version import __version__

WRITING = "writing"
_FILES_NAMED = 5


@dataclass(frozen=True)
class WrittenStripe:
    reading: StripeReading
    entry: FileEntry
    counter_bits: int


def write_stripe(keyed: tuple[int, StripePart], design: Design, job: Job) -> WrittenStripe:
    """For a sketch that does not merge, this is the sequential stage."""
    index, part = keyed
    with job.channel.working(WRITING, index) as report:
        stripe = part.finish(design.sketch, index, design.seed)
        counters = stripe.compact()
        entry = tables.write_stripe(job.staging, index, counters)
        report(1, final=True, of=design.sketch.layout.stripes)
    return WrittenStripe(StripeReading.of(stripe, design), entry, 8 * counters.itemsize)


def write_result(
    exact: ExactCounts, stripes: Iterable[WrittenStripe], design: Design, job: Job, sampled: bool
) -> Manifest:
    """Check the totals, calibrate, and write all but the manifest."""
    with job.channel.working("calibrating"):
        written = sorted(stripes, key=lambda stripe: stripe.reading.stripe)
        values = checked_values(design, exact, (stripe.reading for stripe in written))
        files = {tables.part_name(tables.SKETCH, one.reading.stripe): one.entry for one in written}
        bits = max(stripe.counter_bits for stripe in written)

        def load(index: int) -> Array:
            name = tables.part_name(tables.SKETCH, index)
            return tables.stripe_from(parse_table(job.staging.get_checked(name, files[name])))

        table = CounterTable(design.sketch, bits == 64, load)
        answerer = Answerer(Summary.of(design, exact.counts, values, table), job.tokenizer)
        with ThreadPoolExecutor(1) as pool:
            samples = pool.submit(tables.write_samples, job.staging, answerer.summary)
            rule = answerer.rule(job.intervals)
            files |= samples.result()
        if isinstance(rule, TableRule):
            files[tables.CALIBRATION] = tables.write_rule(job.staging, rule)
        if design.sketch.model:
            files[tables.MODEL] = tables.write_arrays(
                job.staging, tables.MODEL, design.sketch.model
            )
        if job.tokenizer.words is not None:
            words = pa.table({"word": job.tokenizer.words})
            files[tables.DICTIONARY] = job.staging.put_table(tables.DICTIONARY, words)
        if sampled:
            intervals = answerer.sampled_table(job.intervals)
            files[tables.INTERVALS] = job.staging.put_table(tables.INTERVALS, intervals)
        return _manifest(job, design, bits, files, rule.warnings)


def _manifest(
    job: Job, design: Design, bits: int, files: dict[str, FileEntry], warnings: tuple[str, ...]
) -> Manifest:
    read = total(design.records.values())
    tokens, warmup = job.tokenizer.options, design.tracked.warmup.size
    tokens = replace(tokens, dictionary=tokens.dictionary and redact(tokens.dictionary))
    return Manifest(
        written_by=__version__,
        options=StoredOptions(tokens, job.sketch, job.intervals, job.shard_size),
        hash=HashDefinition(HASH, design.seed, unicodedata.unidata_version),
        layout=design.sketch.layout,
        counter_bits=bits,
        inputs=(),
        totals=Totals(
            tokens=read.tokens,
            warmup=warmup,
            sketched=read.tokens - warmup,
            records=read.tally.records,
            skipped_windows=read.tally.skipped_windows,
            digest=f"{read.digest:016x}",
            vocabulary_fraction=design.vocabulary_fraction,
        ),
        warnings=(*job.notes, *_reading_warnings(read), *design.notes),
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


class WriteResult(beam.PTransform):
    """From CountTokens' two outputs to the Manifest of the staged files."""

    def __init__(self, job: Job, design: Any, *, sampled_intervals: bool) -> None:
        self._job, self._design, self._sampled = job, design, sampled_intervals

    def expand(self, counted: Any) -> Any:
        exact, parts = counted
        design = beam.pvalue.AsSingleton(self._design)
        stripes = parts | "Finish stripes" >> beam.Map(write_stripe, design, self._job)
        return exact | "Check and calibrate" >> beam.Map(
            write_result, beam.pvalue.AsList(stripes), design, self._job, self._sampled
        )
