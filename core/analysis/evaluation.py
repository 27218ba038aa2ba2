"""Coverage, length and error against recounted tokens, by population and by true count."""

import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.analysis.verdict import Promise, Row, judge
from sketchbound.answers.answerer import Answerer
from sketchbound.answers.counted import CountedCorpus
from sketchbound.conformal.calibration import is_conformal
from sketchbound.conformal.evidence import Bounds
from sketchbound.conformal.guarantees import batch_distinct
from sketchbound.counting.warmup import Role
from sketchbound.files.folder import parse_table
from sketchbound.kernels.arrays import Flags, Ints
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.hashing import random_keys
from sketchbound.settings.options import IntervalOptions
from sketchbound.store import tables
from sketchbound.store.reader import ResultFiles

_ABSENT = 20_000
_USUAL_STARTS = (0, 1, 2, *(4**power for power in range(1, 31)))
# The populations that each guarantee speaks of; the first is its headline.
_PROMISED = {
    "robust": ("vocabulary", "occurrences", "fresh-not-exact", "absent", "queries", "ranges"),
    "marginal": ("fresh",),
    "frequency": ("fresh", "ranges"),
    "distinct": ("distinct",),
    "vocabulary": ("vocabulary",),
    "queries": ("queries",),
}
SCHEMA = pa.schema(
    {
        "method": pa.string(),
        "guarantee": pa.string(),
        "conformal": pa.bool_(),
        "alpha": pa.float64(),
        "population": pa.string(),
        "promised": pa.bool_(),
        "counts": pa.string(),
        "tokens": pa.int64(),
        "coverage": pa.float64(),
        "standard_error": pa.float64(),
        "mean_length": pa.float64(),
        "mean_absolute_error": pa.float64(),
        "short": pa.bool_(),
    }
)


@dataclass(frozen=True)
class Recount:
    """The tokens that `evaluate` counted exactly, in order of hash, with their true counts."""

    batch: Batch
    counts: Ints
    samples: dict[str, Ints]
    """Each sample, as rows of `batch`: "fresh" (the draws held out by the build, in order),
    "occurrences", "more" (further occurrences, to find high counts), "vocabulary" and "queries"."""


@dataclass(frozen=True)
class _Trial:
    """The true counts and the intervals of the draws from one population."""

    population: str
    counts: Ints
    bounds: Bounds
    tokens: Ints
    """A number for each draw, which is equal for draws of the same token."""
    sketched: Ints
    """The counts outside the warm-up, by which ranges are calibrated."""


def _known_otherwise(counted: CountedCorpus) -> Flags:
    """Return which tracked tokens would still be tracked if no draw had been held out."""
    tracked = counted.tracked
    known = tracked.in_vocabulary | tracked.in_queries
    known[tracked.warmup[tracked.roles != Role.HELD_OUT]] = True
    return known


def _trials(
    answerer: Answerer, recount: Recount, options: IntervalOptions, salt: np.uint64
) -> Iterator[_Trial]:
    """Yield a trial for each population that applies. docs/guarantees.md lists them."""
    counted, rule = answerer.counted, answerer.rule(options)
    tracked_rows = counted.index.find(recount.batch.hashes)
    sketched = counted.answer(recount.batch, rule, exact=False)
    stored = counted.answer(recount.batch, rule, exact=True)
    known = np.append(_known_otherwise(counted), False)[tracked_rows] & options.exact
    outside = recount.counts - np.append(counted.warmup_counts, 0)[tracked_rows]

    def trial(population: str, rows: Ints, exact: Flags = known) -> _Trial:
        ends = ("estimate", "lower", "upper")
        chosen = [np.where(exact, getattr(stored, e), getattr(sketched, e))[rows] for e in ends]
        return _Trial(population, recount.counts[rows], Bounds(*chosen), rows, outside[rows])

    fresh = recount.samples["fresh"]
    yield trial("fresh", fresh)
    if options.exact:
        yield trial("fresh-not-exact", fresh[~known[fresh]])
    yield trial("distinct", batch_distinct(fresh, options.batch)[0])
    own = {"vocabulary": counted.tracked.in_vocabulary, "queries": counted.tracked.in_queries}
    for name in ("occurrences", "vocabulary", "queries"):
        rows = recount.samples[name]
        if name != options.guarantee or not is_conformal(options):
            yield trial(name, rows[tracked_rows[rows] < 0])
        elif options.exact:  # the promise is for the whole set, as it is answered
            yield trial(name, rows, stored.exact)
        else:
            yield trial(name, rows[~np.append(own[name], False)[tracked_rows[rows]]])
    if is_conformal(options) and options.guarantee == "frequency":
        yield trial("ranges", fresh)
    elif is_conformal(options) and options.guarantee == "robust":
        names = ("occurrences", "more", "vocabulary")
        rows = np.unique(np.concatenate([recount.samples[name] for name in names]))
        yield trial("ranges", rows[tracked_rows[rows] < 0])
    if options.exact:
        yield trial("exact", np.flatnonzero(tracked_rows >= 0), stored.exact)
    if not (options.exact and counted.complete) and recount.batch.hashes.size:
        # Random hashes stand for absent tokens. A learned sketch also reads text: lend it some.
        lent = np.arange(_ABSENT) % recount.batch.hashes.size
        absent = Batch(random_keys(salt, _ABSENT), recount.batch.take(lent).spell)
        zeros = np.zeros(_ABSENT, np.int64)
        yield _Trial(
            "absent", zeros, counted.answer(absent, rule, False), np.arange(_ABSENT), zeros
        )


def count_ranges(
    counts: Ints, starts: Sequence[int] = _USUAL_STARTS
) -> Iterator[tuple[str, Flags]]:
    """Yield the label of each range that holds any of `counts`, and which of them it holds.

    By default the ranges are 0, 1, 2-3, 4-15, 16-63 and so on.
    """
    for low, high in itertools.pairwise([*starts, max(starts[-1], counts.max(initial=0)) + 1]):
        inside = (low <= counts) & (counts < high)
        if inside.any():
            yield str(low) if high == low + 1 else f"{low}-{high - 1}", inside


def _measures(trial: _Trial, inside: Flags) -> dict[str, Any]:
    counts, bounds = trial.counts[inside], trial.bounds
    lower, upper = bounds.lower[inside], bounds.upper[inside]
    coverage = float(((lower <= counts) & (counts <= upper)).mean())
    return {
        "tokens": counts.size,
        "coverage": coverage,
        "standard_error": (coverage * (1 - coverage) / counts.size) ** 0.5,
        "mean_length": float((upper - lower + 1).mean()),
        "mean_absolute_error": float(np.abs(bounds.estimate[inside] - counts).mean()),
    }


def _rows(
    answerer: Answerer, recount: Recount, options: IntervalOptions, salt: np.uint64
) -> Iterator[Row]:
    conformal = is_conformal(options)
    promised = ("exact", *(_PROMISED[options.guarantee] if conformal else ()))
    promise = Promise.of(answerer.counted.evidence, options) if conformal else None
    for trial in _trials(answerer, recount, options, salt):
        groups = [("all", np.ones(trial.counts.size, np.bool_))] if trial.counts.size else []
        if promise and trial.population == "ranges":
            groups = list(count_ranges(trial.sketched, promise.checked_starts))
        elif trial.population not in ("absent", "exact"):
            groups += count_ranges(trial.counts)
        for label, inside in groups:
            row = {
                "method": options.method,
                "guarantee": options.guarantee if conformal else "none",
                "conformal": conformal,
                "alpha": options.alpha,
                "population": trial.population,
                "promised": trial.population in promised
                and (label == "all" or trial.population == "ranges"),
                "counts": label,
                **_measures(trial, inside),
            }
            if trial.population == "exact":
                row["chance"] = float(row["coverage"] == 1)
            elif promise and row["promised"]:
                row["chance"] = promise.chance_of(
                    row["coverage"], trial.tokens[inside], trial.sketched[inside]
                )
            yield row


def evaluation_table(
    answerer: Answerer, recount: Recount, choices: Sequence[IntervalOptions], salt: np.uint64
) -> pa.Table:
    """Return a row for each choice of options, population and range of counts. The table's metadata
    holds the verdict."""
    rows = [row for options in choices for row in _rows(answerer, recount, options, salt)]
    verdict = judge(rows)
    return pa.Table.from_pylist(rows, SCHEMA).replace_schema_metadata({"verdict": verdict})


def verdict_of(table: pa.Table) -> str | None:
    """Return an evaluation's verdict, or None if it was saved without one."""
    return (table.schema.metadata or {}).get(b"verdict", b"").decode() or None


def as_json(table: pa.Table) -> str:
    """Return an evaluation as JSON: the headline row's fields, the verdict, and every row under
    `rows`."""
    rows = table.to_pylist()
    own = [row for row in rows if row["counts"] == "all" and row["method"] == rows[0]["method"]]
    order = [*_PROMISED.get(rows[0]["guarantee"], ()), "fresh", "exact"] if rows else []
    headline: dict[str, Any] = next(
        (row for name in order for row in own if row["population"] == name), {}
    )
    verdict = {"holds": not any(row["short"] for row in rows), "verdict": verdict_of(table)}
    return json.dumps(headline | verdict | {"rows": rows}, indent=1) + "\n"


def save_evaluation(stored: ResultFiles, table: pa.Table) -> None:
    tagged = table.replace_schema_metadata(
        {**table.schema.metadata, "result": stored.manifest.identity}
    )
    stored.root.put_table(tables.EVALUATION, tagged)
    stored.root.put(tables.EVALUATION_JSON, as_json(table).encode())


def saved_evaluation(stored: ResultFiles) -> pa.Table | None:
    """Return the last saved evaluation if it was of this very result, or else None."""
    try:
        table = parse_table(stored.root.get(tables.EVALUATION))
    except FileNotFoundError:
        return None
    except pa.ArrowException:
        raise stored.root.damaged(tables.EVALUATION, "cannot be read") from None
    tag = (table.schema.metadata or {}).get(b"result", b"").decode()
    return table if tag == stored.manifest.identity else None
