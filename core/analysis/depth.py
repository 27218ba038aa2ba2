"""What the spectrum of a set of reads says of its genome."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

_DEEPEST = 1 << 17
_LEAST_SOLID = 1 / 3
"""Of all occurrences. An assembly's repeats make smaller peaks."""
_DEVIATIONS = 4


@dataclass(frozen=True)
class Depth:
    solid_from: int
    """The first trough. Lower counts look like sequencing errors."""
    peak: float
    genome_size: int
    errors: float
    """Their share of the distinct k-mers."""
    error_occurrences: float


def depth_of(spectrum: pa.Table) -> Depth | None:
    """None if no peak follows a trough."""
    counts, distinct = (spectrum[name].to_numpy() for name in ("count", "distinct"))
    low = counts < _DEEPEST
    heights = np.bincount(counts[low], distinct[low], 2)[1:]
    rises = np.flatnonzero(np.diff(heights) >= 0)
    if not rises.size:
        return None
    trough = int(rises[0])
    top = trough + int(heights[trough:].argmax())
    solid, occurrences = counts > trough, counts * distinct.astype(float)
    if (
        heights[top] - heights[trough] <= _DEVIATIONS * np.sqrt(heights[top] + heights[trough])
        or occurrences[solid].sum() < _LEAST_SOLID * occurrences.sum()
    ):
        return None
    peak = top + 1.0
    for _ in range(3):  # with Poisson counts, (c + 1) h(c + 1) / h(c) is their mean at every c
        near, after = (
            (counts > trough + step) & (abs(counts - step - peak) <= max(3, peak / 3))
            for step in (0, 1)
        )
        peak = float(occurrences[after].sum() / distinct[near].sum())
    return Depth(
        trough + 1,
        peak,
        round(occurrences[solid].sum() / peak),
        float(distinct[~solid].sum() / distinct.sum()),
        float(occurrences[~solid].sum() / occurrences.sum()),
    )
