"""What a merge will write, from the parts' manifests and samples alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchbound.conformal.calibration import is_conformal
from sketchbound.conformal.guarantees import NEED_A_WARMUP
from sketchbound.counting.plan import PROBES
from sketchbound.kernels.arrays import Hashes
from sketchbound.kernels.hashing import Stream, derive, random_keys
from sketchbound.merging.agreement import in_common, parts_of
from sketchbound.merging.exact import Known, add_known
from sketchbound.merging.layers import Layer, foreseen_loss, layers_of
from sketchbound.settings.keywords import apply
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.layers import ONE_ROW_PROBES
from sketchbound.sketches.stored import StoredTable
from sketchbound.store import tables
from sketchbound.store.manifest import Manifest, StoredOptions
from sketchbound.store.reader import ResultFiles

FREQUENT_ROWS = "frequent_rows"
"""The name of `Known.frequent` in a merged result's contents. Only a later merge reads it."""
_ENOUGH_SAMPLED = 1000


@dataclass(frozen=True)
class MergePlan:
    results: Sequence[ResultFiles]
    known: Known
    layers: Sequence[Layer]
    options: StoredOptions
    notes: Sequence[str]
    """Warnings about interval options of the parts that the merged result does not keep."""
    loss: str | None
    """A warning of the accuracy that the merge will cost, and of what would have spared it."""

    @property
    def needs_histogram(self) -> bool:
        """Whether many probes must stand in for the histogram of cells, which a sum of packed
        layers does not have."""
        return self.options.sketch.sketch == "packed" and len(self.layers) > 1

    @property
    def asked(self) -> Hashes:
        """The hashes at which the merged table is read: the tracked tokens, and then the probes."""
        stream = derive(self.results[0].manifest.hash.seed, Stream.PROBES)
        probes = random_keys(stream, ONE_ROW_PROBES if self.needs_histogram else PROBES)
        return np.concatenate((self.known.tracked.hashes, probes))


def plan_merge(results: Sequence[ResultFiles], settings: Mapping[str, Any]) -> MergePlan:
    """Plan the merge of `results`.

    `settings` holds only the interval options that the user gave. The others are those that all the
    parts share.
    """
    results = sorted(results, key=lambda stored: parts_of(stored.manifest))
    sketch = _sketch_options([stored.manifest.options.sketch for stored in results])
    known = add_known(lambda: map(_known_of, results), sketch)
    addends, at_most = _tables(results)
    sampled, is_exact = int(known.tracked.in_vocabulary.sum()), known.vocabulary_fraction == 1
    distinct = sampled / known.vocabulary_fraction if sampled >= _ENOUGH_SAMPLED else math.inf
    layers = layers_of(addends, distinct := min(distinct, at_most))
    options, notes = _options([stored.manifest for stored in results], sketch, known, settings)
    may_lose = options.sketch.sketch == "packed" and not is_exact
    loss = foreseen_loss(layers, distinct) if may_lose else None
    return MergePlan(results, known, layers, options, notes, loss)


def _known_of(stored: ResultFiles) -> Known:
    """Return a result's exact counts. It is opened afresh, so that its samples are freed together
    with what is returned."""
    opened, contents = ResultFiles(stored.root, stored.manifest), {}
    if stored.manifest.parts and tables.CONTENTS in stored.manifest.files:
        contents = tables.arrays_from(opened.table(tables.CONTENTS))
    known = Known.of(opened.counted, contents.get(FREQUENT_ROWS))
    opened.forget_samples()
    return known


def _tables(results: Sequence[ResultFiles]) -> tuple[list[StoredTable], int]:
    """Return the results' tables, and the sum of their numbers of distinct tokens."""
    addends, distinct = [], 0
    for stored in results:
        opened = ResultFiles(stored.root, stored.manifest)
        addends += opened.whole_layers()
        distinct += opened.counted.distinct or opened.counted.tokens
        opened.forget_samples()
    return addends, distinct


def _sketch_options(each: Sequence[SketchOptions]) -> SketchOptions:
    """Return the merged result's sketch options.

    It gets the smallest of the vocabulary samples, the only size that any grouping of the parts can
    fill.
    """
    settled: dict[str, Any] = {
        "memory": None,
        "warmup_rule": SketchOptions.warmup_rule,
        "vocabulary_sample": min(one.vocabulary_sample for one in each),
    }
    return in_common([replace(one, **settled) for one in each])


def _options(
    manifests: list[Manifest], sketch: SketchOptions, known: Known, settings: Mapping[str, Any]
) -> tuple[StoredOptions, list[str]]:
    """Return the merged result's options, and a note on each that could not be kept."""
    each = [manifest.options for manifest in manifests]
    intervals, notes = in_common([one.intervals for one in each]), []
    if len({one.intervals for one in each}) > 1 and settings.keys().isdisjoint(vars(intervals)):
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
    return StoredOptions(tokens, sketch, apply(intervals, settings), None), notes
