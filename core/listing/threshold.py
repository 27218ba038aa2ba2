"""Which count a list should go down to, and about how many tokens must be counted for it."""

import math
from collections.abc import Iterator

import numpy as np

from sketchbound.analysis.spectrum import spectrum
from sketchbound.answers.counted import CountedCorpus

_PER_PARTITION = 1 << 21
_MOST_PARTITIONS = 1 << 12


def thresholds_for(counted: CountedCorpus, wanted: int) -> Iterator[int]:
    """Yield falling counts, to be tried in turn as the least count of a list of the `wanted` most
    frequent tokens. The last is sure to be low enough."""
    known = np.sort(counted.counts)
    sure = max(1, int(known[-wanted])) if wanted <= known.size else 1
    if counted.distinct is not None and not counted.complete:
        table = spectrum(counted, 0.05)
        counts, times = (table[name].to_numpy()[::-1] for name in ("count", "distinct"))
        # From a sample, each token seen stands for many.
        step = 1 if counted.table.spectrum else 1 / counted.vocabulary_fraction
        enough = 1.02 * wanted + 4 * math.sqrt(wanted * step) + 4 * step
        for at in np.cumsum(times).searchsorted([enough, 4 * enough]).tolist():
            if at < counts.size and counts[at] > sure:
                yield int(counts[at])
    yield sure


def expected_candidates(counted: CountedCorpus, least: int) -> int:
    """Estimate how many distinct tokens the sketch cannot rule out of reaching the count
    `least`."""
    sampled = counted.tracked.in_vocabulary
    if not sampled.any():
        return counted.tokens // least
    passing = counted.values[sampled] >= least if counted.facts.never_underestimates else sampled
    return math.ceil((int(passing.sum()) + 3) / counted.vocabulary_fraction)


def partitions_for(candidates: int, workers: int) -> int:
    """Return the number of partitions among which this many candidates are split."""
    wanted = max(candidates // _PER_PARTITION + 1, min(workers, candidates >> 16))
    return min(wanted, _MOST_PARTITIONS)
