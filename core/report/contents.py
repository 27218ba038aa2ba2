"""The numbers of a report."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.analysis.depth import Depth, depth_of
from sketchbound.analysis.evaluation import saved_evaluation
from sketchbound.analysis.lengths import lengths_at, typical_lengths
from sketchbound.analysis.overview import overview
from sketchbound.analysis.spectrum import spectrum
from sketchbound.analysis.top import top
from sketchbound.answers.answerer import Answerer
from sketchbound.conformal.calibration import is_conformal, is_proved
from sketchbound.conformal.evidence import Readings
from sketchbound.conformal.guarantees import GUARANTEES, NEED_A_WARMUP
from sketchbound.display.text import printable
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import Stream, derive, random_keys
from sketchbound.kernels.strings import no_strings
from sketchbound.settings.options import IntervalOptions
from sketchbound.store.reader import ResultFiles

_TOP = 25
_PER_RANGE = 2000
"""The most tokens whose intervals are measured in each range of counts."""
_DEPTH = pa.schema(
    {
        "solid_from": pa.int64(),
        "peak": pa.float64(),
        "genome_size": pa.int64(),
        "errors": pa.float64(),
        "error_occurrences": pa.float64(),
        "heterozygous": pa.bool_(),
        "mixed": pa.bool_(),
        "why_not": pa.string(),
    }
)


@dataclass(frozen=True)
class Report:
    """All that the page of one result shows."""

    title: str
    inputs: list[str]
    info: dict[str, Any]
    tables: dict[str, pa.Table]
    """The tables by name. `spectrum`, `depth` and `coverage` are left out if the result lacks
    them."""
    depth: Depth | None
    """The depth and genome size, or None unless the result has a spectrum of DNA."""


def gather_report(stored: ResultFiles) -> Report:
    answerer = stored.answerer
    info, options = overview(stored), stored.manifest.options.intervals
    tables = {
        "summary": pa.Table.from_pylist([info]),
        "lengths": _length_by_count(answerer, options),
        "guarantees": _guarantees(answerer, options),
        "top": top(answerer.counted, _TOP, options.alpha),
    }
    if info["distinct"] is not None:
        tables["spectrum"] = spectrum(answerer.counted, options.alpha)
    tokens = stored.manifest.options.tokens
    depth = None
    if "spectrum" in tables and tokens.k is not None and tokens.alphabet == "dna":
        depth = depth_of(tables["spectrum"], tokens.k, tokens.canonical)
        tables["depth"] = pa.Table.from_pylist([vars(depth)], _DEPTH)
    if (evaluation := saved_evaluation(stored)) is not None:
        tables["coverage"] = evaluation
    inputs = [file.name for file in stored.inputs]
    title = printable(str(stored.root).rpartition("/")[2])
    return Report(title, inputs, info, tables, depth)


def _length_by_count(answerer: Answerer, options: IntervalOptions) -> pa.Table:
    """Return the quantiles of the intervals' lengths, with a row for each doubling of the count.

    The row for count 0 comes from absent tokens. The others come from the tracked tokens, answered
    as the sketch would answer them.
    """
    counted, rule = answerer.counted, answerer.rule(options)
    powers = np.frexp(counted.counts)[1]
    probes = counted.probe_values[:_PER_RANGE]
    if is_conformal(options):
        absent = rule.apply(Readings(probes))
    else:  # a baseline may read the counters themselves
        keys = random_keys(derive(counted.seed, Stream.PROBES), probes.size)
        absent = rule.apply(counted.table.read(Batch.of(keys, no_strings())))
    by_power = {0: absent.upper - absent.lower + 1}
    for power in np.unique(powers[powers > 0]).tolist():
        by_power[power] = lengths_at(counted, rule, np.flatnonzero(powers == power)[:_PER_RANGE])
    rows = []
    for power, lengths in by_power.items():
        low, median, high = np.quantile(lengths, (0.1, 0.5, 0.9)).tolist()
        counts = {"count_from": (1 << power) // 2, "count_to": (1 << power) - 1}
        rows.append(counts | {"tokens": lengths.size, "p10": low, "median": median, "p90": high})
    return pa.Table.from_pylist(rows)


def _guarantees(answerer: Answerer, options: IntervalOptions) -> pa.Table:
    """Return a row for each guarantee that the result can give, with its typical lengths."""
    method = options.method if is_conformal(options) else IntervalOptions.method
    rows = []
    for name, guarantee in GUARANTEES.items():
        if name == "queries" and not answerer.counted.evidence.queries.size:
            continue
        if name in NEED_A_WARMUP and answerer.counted.merged:
            continue
        rule = answerer.rule(replace(options, guarantee=name, method=method))
        covers = guarantee.covers.format(bins=options.bins, batch=options.batch)
        if is_proved(answerer.counted.facts, replace(options, guarantee=name, method=method)):
            covers = "any fixed token, present or absent"
        lengths = typical_lengths(answerer.counted, rule)
        described = {"guarantee": name, "method": method, "covers": covers}
        rows.append(described | lengths | {"enough_points": not rule.warnings})
    return pa.Table.from_pylist(rows)
