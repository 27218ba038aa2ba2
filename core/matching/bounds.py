"""Bounds on how many of a record's tokens are present, and on their median count.

The bounds hold for the record as a whole. Its distinct tokens collide independently, each with a
known chance, so there is a limit to how many are likely to be wrong. The wrong tokens are taken to
be the most repeated ones, and to be as wrong as can be.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from sketchbound.kernels.arrays import Hashes, Ints
from sketchbound.kernels.histogram import Frequencies
from sketchbound.matching import bound_kernels as kernels
from sketchbound.matching.counts import Counts, Reference
from sketchbound.matching.noise import Noise

COLUMNS = (
    "tokens", "present", "present_lower", "present_upper", "median", "median_lower", "median_upper"
)  # fmt: skip


@dataclass(frozen=True)
class _Sums:
    """Numbers of occurrences. Each array has a value for each record, or for one part of a
    record."""

    tokens: Ints
    hits: Ints
    """The occurrences that seem to be present."""
    lower: Ints
    """The fewest that are present."""
    upper: Ints
    """The most that are present."""
    wrong: Ints
    """The most occurrences that may be outside their own bounds."""


@dataclass(frozen=True)
class PartBounds:
    """What must be kept of one part of a record in order to bound the whole record."""

    sums: _Sums
    values: list[Frequencies]
    """Three histograms: of the values found, of their lower ends and of their upper ends."""


def _shifted(values: Ints, counts: Counts, by: int) -> Ints:
    """Add `by` to each of the values that is not an exact count."""
    return np.where(counts.sure, values, values + by) if by else values


class RecordBounds:
    """The maker of the COLUMNS, whose bounds are at the level 1 - `alpha` for each record."""

    def __init__(self, reference: Reference, alpha: float) -> None:
        self._presence, self._noise = Noise.both(reference.evidence, alpha)
        self._most = reference.tokens

    def of_records(self, hashes: Hashes, counts: Counts, edges: Ints) -> list[pa.Array]:
        """Return the COLUMNS of some whole records, whose tokens `edges` divides among them."""
        found, low, high = self._ends(counts)
        sums = self._sums(hashes, counts, low, high, edges, 1)
        ranks = self._ranks(sums)
        medians = np.empty_like(ranks)
        kernels.ranked(found, edges, ranks, medians)
        for column, values in ((1, low), (2, high)):
            if values is not found:
                own = np.empty((len(ranks), 1), np.int64)
                kernels.ranked(values, edges, ranks[:, [column]].copy(), own)
                medians[:, column] = own[:, 0]
        return self._columns(sums, medians)

    def of_part(self, hashes: Hashes, counts: Counts, share: float) -> PartBounds:
        """Summarise one part of a record, with bounds that may fail with this `share` of alpha."""
        ends = self._ends(counts)
        sums = self._sums(hashes, counts, *ends[1:], np.array([0, hashes.size]), share)
        return PartBounds(sums, [Frequencies.of(np.maximum(values, 0)) for values in ends])

    def of_parts(self, parts: Sequence[PartBounds]) -> list[pa.Array]:
        """Return the COLUMNS of one record, given all its parts."""
        sums = _Sums(*np.sum([list(vars(part.sums).values()) for part in parts], axis=0))
        ranks, medians = self._ranks(sums)[0].clip(-1, sums.tokens[0] - 1), [0, 0, 0]
        for at in np.flatnonzero(ranks >= 0):
            each = sum((part.values[at] for part in parts), Frequencies())
            medians[at] = each.values[np.cumsum(each.times).searchsorted(ranks[at], "right")]
        return self._columns(sums, np.array([medians]))

    def _ends(self, counts: Counts) -> tuple[Ints, Ints, Ints]:
        """Return each token's value, and the least and the most that its count can be, unless it is
        one of the wrong tokens."""
        low = _shifted(counts.found, counts, -self._noise.over)
        return counts.found, low, _shifted(counts.high, counts, self._noise.under)

    def _sums(
        self, hashes: Hashes, counts: Counts, low: Ints, high: Ints, edges: Ints, share: float
    ) -> _Sums:
        presence, noise = (
            replace(one, alpha=one.alpha * share) for one in (self._presence, self._noise)
        )
        seen = (
            low if presence.over == noise.over else _shifted(counts.found, counts, -presence.over)
        )
        tokens, hits = np.diff(edges), kernels.positives(seen, edges)
        upper = hits if high is seen else kernels.positives(high, edges)
        wanted = np.column_stack((presence.most_false(tokens - hits), noise.most_wrong(tokens)))
        false, wrong = kernels.heaviest(hashes, seen, counts.sure, noise.bounded, edges, wanted).T
        upper = upper if noise.bounded else np.minimum(upper + wrong, tokens)
        return _Sums(tokens, hits, np.maximum(hits - false, 0), upper, wrong)

    def _ranks(self, sums: _Sums) -> Ints:
        """Return a row for each record, with the ranks of its median and of that median's
        bounds."""
        middle = (sums.tokens - 1) // 2
        return np.column_stack(
            (middle, middle - sums.wrong, middle + sums.wrong * (not self._noise.bounded))
        )

    def _columns(self, sums: _Sums, medians: Ints) -> list[pa.Array]:
        chance = self._presence.chance
        likeliest = (sums.tokens - sums.hits) * chance / max(1 - chance, 1e-9)
        present = np.where(sums.lower > 0, sums.hits - likeliest.astype(np.int64), 0)
        median, lower, upper = medians.T
        if not self._noise.bounded:  # too few tokens to outvote those that may be too low
            upper = np.where(self._ranks(sums)[:, 2] < sums.tokens, upper, self._most)
        counts = (sums.tokens, present.clip(sums.lower, sums.upper), sums.lower, sums.upper)
        middles = (median.clip(lower, upper), lower, upper)
        return [*map(pa.array, counts), *(pa.array(one, mask=sums.tokens == 0) for one in middles)]
