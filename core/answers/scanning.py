"""From records' tokens to a row for each record, with bounds that hold for it as a whole.

A record's distinct tokens collide independently, each with a known chance, so only so many are
wrong. Those are taken to be the most repeated, and to be as wrong as can be.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.answers import record_kernels as kernels
from sketchbound.answers.answerer import Answerer
from sketchbound.answers.counted import CountedCorpus
from sketchbound.answers.noise import Noise
from sketchbound.answers.recent import RecentValues
from sketchbound.errors import InputError, warn
from sketchbound.files.inputs import Malformed
from sketchbound.formats.documents import in_chunks
from sketchbound.kernels.arrays import Flags, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.histogram import Frequencies
from sketchbound.kernels.strings import as_strings, no_strings
from sketchbound.tokens.tokenizer import Stretch

PIECE = 1 << 20
"""A longer record is bounded a piece at a time, each at its own share of alpha."""
_AT_ONCE = 1 << 20
_COLUMNS = ("tokens", "present", "present_lower", "present_upper")
_MEDIANS = ("median", "median_lower", "median_upper")
SCHEMA = pa.schema({"record": pa.string()} | dict.fromkeys((*_COLUMNS, *_MEDIANS), pa.int64()))


@dataclass(frozen=True)
class _Counts:
    """For each token: its count if it is not one of the wrong ones is from `low` to `high`."""

    hashes: Hashes
    low: Ints
    found: Ints
    high: Ints
    sure: Flags


@dataclass
class _Sums:
    """For each record or piece."""

    tokens: Ints
    hits: Ints
    lower: Ints
    upper: Ints
    wrong: Ints
    """The most occurrences that may be outside their own bounds."""


class Scanner:
    """Takes the stretches of some whole records in order, and gives their rows in order."""

    def __init__(self, counted: CountedCorpus, alpha: float) -> None:
        self._counted = counted
        exact = Noise(0, 0, 0.0, True, alpha)
        self._noise = exact if counted.complete else Noise.of(counted.evidence, alpha)
        self._space, self._recent = Workspace(), RecentValues(counted.table)

    def rows(self, stretches: Iterable[Stretch]) -> Iterator[pa.Table]:
        held, name, pieces = np.zeros(0, np.uint64), no_strings(), _Pieces()
        parts = (part for stretch in stretches for part in stretch.parts(_AT_ONCE))
        for stretch in itertools.chain(parts, [None]):
            hashes, starts, names = held, np.array([held.size]), pa.concat_arrays([name, name])
            if stretch:
                hashes, starts = np.concatenate((held, stretch.hashes)), stretch.starts + held.size
                names = pa.concat_arrays([name, stretch.names])
            edges = np.append(np.zeros(len(name), np.int64), starts)
            if not edges.size:
                continue
            yield from self._ended(hashes, edges, names, pieces)
            held, name = hashes[edges[-1] :], names[-1:]
            while held.size > PIECE:
                self._add_piece(pieces, held[:PIECE])
                held = held[PIECE:]

    def _ended(
        self, hashes: Hashes, edges: Ints, names: Strings, pieces: "_Pieces"
    ) -> Iterator[pa.Table]:
        """`pieces` are the start of the first record, if it is long."""
        is_long = np.diff(edges) > PIECE
        is_long[:1] |= bool(pieces.sums)
        start = 0
        for end in [*np.flatnonzero(is_long).tolist(), is_long.size]:
            if end > start:
                own = edges[start : end + 1]
                yield self._whole(hashes[own[0] : own[-1]], own - own[0], names[start:end])
            if end < is_long.size:
                for at in range(edges[end], edges[end + 1], PIECE):
                    self._add_piece(pieces, hashes[at : min(at + PIECE, edges[end + 1])])
                yield self._joined(pieces, names[end : end + 1])
            start = end + 1

    def _counts(self, hashes: Hashes) -> _Counts:
        counted, noise, space = self._counted, self._noise, self._space
        if counted.complete:
            low = found = high = np.zeros(hashes.size, np.int64)
        else:
            readings = self._recent.read(Batch(hashes, lambda _: no_strings()))
            found = readings.found
            low = found - noise.over if noise.over else found
            high = readings.values + noise.under if noise.under else readings.values
        sure = space.get("sure", hashes.size, np.bool_)
        kernels.overlay(counted.index.find(hashes), counted.counts, low, found, high, sure)
        return _Counts(hashes, low, found, high, sure)

    def _sums(self, counts: _Counts, edges: Ints, noise: Noise) -> _Sums:
        tokens = np.diff(edges)
        hits, upper = np.empty((2, tokens.size), np.int64)
        kernels.positives(counts.low, edges, hits)
        kernels.positives(counts.high, edges, upper)
        wanted = np.column_stack((noise.most_false(tokens - hits), noise.most_wrong(tokens)))
        weights = np.empty_like(wanted)
        kernels.heaviest(
            counts.hashes, counts.low, counts.sure, noise.bounded, edges, wanted, weights
        )
        false, wrong = weights.T
        upper = upper if noise.bounded else np.minimum(upper + wrong, tokens)
        return _Sums(tokens, hits, np.maximum(hits - false, 0), upper, wrong)

    def _ranks(self, sums: _Sums) -> Ints:
        middle = (sums.tokens - 1) // 2
        return np.column_stack(
            (middle, middle - sums.wrong, middle + sums.wrong * (not self._noise.bounded))
        )

    def _whole(self, hashes: Hashes, edges: Ints, names: Strings) -> pa.Table:
        counts = self._counts(hashes)
        sums = self._sums(counts, edges, self._noise)
        ranks = self._ranks(sums)
        medians = np.empty_like(ranks)
        kernels.ranked(counts.found, edges, ranks, medians)
        for column, values in ((1, counts.low), (2, counts.high)):
            if values is not counts.found:
                own = np.empty((len(ranks), 1), np.int64)
                kernels.ranked(values, edges, ranks[:, [column]].copy(), own)
                medians[:, column] = own[:, 0]
        return self._table(names, sums, medians)

    def _add_piece(self, pieces: "_Pieces", hashes: Hashes) -> None:
        number, counts = len(pieces.sums) + 1, self._counts(hashes)
        noise = replace(self._noise, alpha=self._noise.alpha / (number * (number + 1)))
        pieces.sums.append(self._sums(counts, np.array([0, hashes.size]), noise))
        for at, values in enumerate((counts.found, counts.low, counts.high)):
            pieces.values[at] += Frequencies.of(np.maximum(values, 0))

    def _joined(self, pieces: "_Pieces", name: Strings) -> pa.Table:
        """Empties `pieces`."""
        sums = _Sums(*np.sum([list(vars(each).values()) for each in pieces.sums], axis=0))
        ranks = self._ranks(sums)[0].clip(-1, sums.tokens[0] - 1)
        medians = [
            each.values[np.cumsum(each.times).searchsorted(rank, "right")] * (rank >= 0)
            for each, rank in zip(pieces.values, ranks, strict=True)
        ]
        vars(pieces).update(vars(_Pieces()))
        return self._table(name, sums, np.array([medians]))

    def _table(self, names: Strings, sums: _Sums, medians: Ints) -> pa.Table:
        noise = self._noise
        likeliest = (sums.tokens - sums.hits) * noise.chance / max(1 - noise.chance, 1e-9)
        present = np.where(sums.lower > 0, sums.hits - likeliest.astype(np.int64), 0)
        median, lower, upper = medians.T
        if not noise.bounded:  # too few tokens to outvote those that may be too low
            upper = np.where(self._ranks(sums)[:, 2] < sums.tokens, upper, self._counted.tokens)
        counts = (sums.tokens, present.clip(sums.lower, sums.upper), sums.lower, sums.upper)
        medians_of = [
            pa.array(each, mask=sums.tokens == 0)
            for each in (median.clip(lower, upper), lower, upper)
        ]
        return pa.table([names.cast(pa.string()), *counts, *medians_of], schema=SCHEMA)


@dataclass
class _Pieces:
    sums: list[_Sums] = field(default_factory=list)
    values: list[Frequencies] = field(default_factory=lambda: [Frequencies()] * 3)
    """Of what was found, and of the low and the high ends."""


def check_scannable(counted: CountedCorpus) -> list[str]:
    """Warnings about what a scan of this result can tell."""
    facts = counted.facts
    if counted.complete:
        return []
    if facts.name == "learned":
        raise InputError("the learned sketch bounds no count, so it cannot scan; build with packed")
    if facts.floor > 1:
        return [
            f"counts below {facts.floor:,} were dropped, so any token may be present; 'present' "
            "and the lower bounds leave such tokens out"
        ]
    over = Noise.of(counted.evidence, 0.05).over
    return [
        f"the sketch is too full to tell counts up to {over:,} from 0; 'present' and the lower "
        "bounds leave such tokens out. Build with --sketch packed and a larger -M"
    ] * bool(over)


def scan_texts(answerer: Answerer, texts: Any, alpha: float) -> pa.Table:
    """Each is named by its number, from 1."""
    strings, space = as_strings(texts).fill_null(""), Workspace()
    for message in check_scannable(answerer.counted):
        warn(message)

    def stretches() -> Iterator[Stretch]:
        for some in in_chunks(strings):
            try:
                hashes, starts = answerer.tokenizer.stretch(some, space)
            except Malformed as error:
                raise InputError(f"in a text, {error}") from None
            yield Stretch(hashes, starts, pa.nulls(len(some), pa.large_string()))

    rows = Scanner(answerer.counted, alpha).rows(stretches())
    table = pa.concat_tables([SCHEMA.empty_table(), *rows])
    numbers = pa.array(np.arange(1, len(table) + 1)).cast(pa.string())
    return table.set_column(0, "record", numbers).replace_schema_metadata({"alpha": repr(alpha)})
