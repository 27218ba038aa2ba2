"""The guarantees. Each says which points calibrate, and so which population is covered.

A guarantee's function takes the evidence, the options, and the `share` of the points that the
method wants to train on. It returns a `Split`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sketchbound.conformal.evidence import Evidence, Points
from sketchbound.conformal.quantile import points_needed
from sketchbound.conformal.thresholds import ranges_of
from sketchbound.errors import InputError
from sketchbound.kernels.arrays import Ints
from sketchbound.kernels.hashing import Stream, derive, mix_all, random_keys
from sketchbound.settings.options import IntervalOptions

NEED_A_WARMUP = ("marginal", "frequency", "distinct")
_SHARE_FOR_RANGES = 0.25
"""The share of the points that chooses the ranges of counts, if the method needs no training."""
_AMPLE_BATCHES = 200
_RANGE_RATIO, _MOST_RANGES, _BUNCH = 1.05, 32, 3
_POINTS_PER_RANGE = 3  # times the fewest that give a finite threshold


@dataclass(frozen=True)
class Split:
    """Points to train on, other points to calibrate on, and the ranges of Y that are calibrated
    apart. `range_starts` and `any_mix` are as in `Training`."""

    training: Points
    calibration: Points
    range_starts: Ints = field(default_factory=lambda: np.zeros(1, np.int64))
    any_mix: bool = False

    @property
    def range_points(self) -> Ints:
        """The number of calibration points in each range."""
        starts = self.range_starts
        return np.bincount(ranges_of(self.calibration, starts), minlength=starts.size)

    @property
    def beyond_data(self) -> int:
        """The value of U from which Y may be larger than any count that calibration speaks for.

        For one population, that is just past the values seen. For any mix of tokens, it is the
        start of the highest range, which has no end.
        """
        if self.any_mix:
            return int(self.range_starts[-1])
        return int((self.training + self.calibration).values.max(initial=0)) + 1


def _points(evidence: Evidence, rows: Ints) -> Points:
    return Points(evidence.values[rows], evidence.counts[rows], rows)


def _halves(points: Points, share: float) -> tuple[Points, Points]:
    """Cut points that are in random order into the first `share` of them, and the rest."""
    cut = int(len(points) * share)
    return points[:cut], points[cut:]


def _distinct_tokens(evidence: Evidence, rows: Ints) -> Points:
    """Return the points of the tracked tokens at `rows`, in a random order fixed by the seed."""
    keys = mix_all(evidence.hashes[rows] ^ derive(evidence.seed, Stream.CALIBRATION))
    return _points(evidence, rows[np.argsort(keys)])


def _marginal(evidence: Evidence, options: IntervalOptions, share: float) -> Split:
    """Calibrate on the warm-up's occurrences, for a query that is exchangeable with them."""
    return Split(*_halves(_points(evidence, evidence.draws), share))


def _frequency(evidence: Evidence, options: IntervalOptions, share: float) -> Split:
    """Calibrate on the warm-up's occurrences, apart in up to `bins` ranges of Y. The ranges are cut
    at quantiles of the training counts."""
    if options.bins == 1:
        return _marginal(evidence, options, share)
    training, calibration = _halves(_points(evidence, evidence.draws), share or _SHARE_FOR_RANGES)
    counts = np.sort(training.counts)
    starts = (
        counts[np.arange(options.bins) * counts.size // options.bins] if counts.size else counts
    )
    return Split(training, calibration, np.union1d([0], starts[starts > starts[:1]]))


def batch_distinct(draws: Ints, batch: int) -> tuple[Ints, Ints]:
    """Return the distinct tokens of each whole batch of `draws`, one batch after another, and the
    number that each batch has."""
    batches = np.sort(draws[: draws.size // batch * batch].reshape(-1, batch), axis=1)
    first = np.diff(batches, axis=1, prepend=-1) != 0
    return batches[first], first.sum(axis=1)


def _distinct(evidence: Evidence, options: IntervalOptions, share: float) -> Split:
    """Calibrate on one token from each batch of the warm-up, drawn uniformly from the batch's
    distinct tokens."""
    # A whole batch makes one calibration point, so those are the scarce ones.
    spare = evidence.draws.size - _AMPLE_BATCHES * options.batch
    cut = int(np.clip(spare, evidence.draws.size * share * 0.4, evidence.draws.size * share))
    taught, _ = batch_distinct(evidence.draws[:cut], options.batch)
    tokens, sizes = batch_distinct(evidence.draws[cut:], options.batch)
    keys = random_keys(derive(evidence.seed, Stream.CALIBRATION, 1), sizes.size)
    picks = np.cumsum(sizes) - sizes + (keys % sizes.astype(np.uint64)).astype(np.int64)
    return Split(_points(evidence, taught), _points(evidence, tokens[picks]))


def _vocabulary(evidence: Evidence, options: IntervalOptions, share: float) -> Split:
    """Calibrate on the uniform sample of the corpus's distinct tokens."""
    return Split(*_halves(_distinct_tokens(evidence, evidence.vocabulary), share))


def _queries(evidence: Evidence, options: IntervalOptions, share: float) -> Split:
    """Calibrate on the uniform sample of the query set's distinct tokens."""
    if not evidence.queries.size:
        raise InputError(
            "--guarantee queries calibrates on the query set given to build, and there was none"
            f"{' that all the merged parts shared' if evidence.merged else ''}; "
            "build with --queries FILE, or choose another guarantee"
        )
    return Split(*_halves(_distinct_tokens(evidence, evidence.queries), share))


def _narrow_ranges(counts: Ints, enough: float) -> Ints:
    """Cut the counts into ranges, and return the lowest count of each. Count 0 has its own.

    They are cut from the top, so that the highest counts are not lost in a crowd of lower ones.
    Each holds at least `enough` of `counts` if there are that many, and is otherwise as narrow as
    is useful.
    """
    values, times = np.unique(counts, return_counts=True)
    starts: list[int] = []
    held, end, above = 0, math.inf, 0
    for value, more in zip(values[::-1].tolist(), times[::-1].tolist(), strict=True):
        if held and starts and more >= max(enough, _BUNCH * held):
            # The few above would be lost among this count's tokens, so they join those above them.
            starts[-1] = end = above
            held = 0
        held, above = held + more, value
        if held >= enough and (value * _RANGE_RATIO <= end or held * _MOST_RANGES >= counts.size):
            starts.append(value)
            held, end = 0, value
    return np.array([0, 1, *starts[-2::-1]])  # what is left joins the lowest


def _robust(evidence: Evidence, options: IntervalOptions, share: float) -> Split:
    """Calibrate apart in narrow ranges of Y: count 0 on probes, the others on distinct tokens."""
    share = share or _SHARE_FOR_RANGES
    sampled = np.zeros(evidence.counts.size, np.bool_)
    sampled[evidence.vocabulary] = True
    like_queries = sampled & ~evidence.in_warmup
    sampled[slice(None) if evidence.merged else evidence.draws] = True
    tokens = _distinct_tokens(evidence, np.flatnonzero(sampled & (evidence.counts > 0)))
    values = evidence.probe_values
    probes = Points(values, np.zeros_like(values), -1 - np.arange(values.size))
    (training, calibration), (taught, probing) = _halves(tokens, share), _halves(probes, share)

    enough = _POINTS_PER_RANGE * max(points_needed(options.alpha), 15)
    starts = _narrow_ranges(training.counts, max(30, enough * share / (1 - share)))
    # Only the vocabulary sample's tokens outside the warm-up are exchangeable with the tokens that
    # are not tracked. Where a range has too few of them, the warm-up's tokens help.
    uniform, ranges = like_queries[calibration.tokens], ranges_of(calibration, starts)
    ample = np.bincount(ranges[uniform], minlength=starts.size) >= enough
    return Split(training + taught, calibration[uniform | ~ample[ranges]] + probing, starts, True)


@dataclass(frozen=True)
class Guarantee:
    """A population that intervals cover, and how to get points that stand for it."""

    split: Callable[[Evidence, IntervalOptions, float], Split]
    """The function that chooses the points, given the share that the method wants to train on."""
    covers: str
    """The population in words, as it ends the sentence of the promise."""
    remedy: str
    """The flags that bring more calibration points."""


GUARANTEES = {
    "robust": Guarantee(
        _robust,
        "tokens of each range of true counts, absent ones included",
        "--warmup or --vocabulary-sample",
    ),
    "marginal": Guarantee(
        _marginal, "fresh draws that are exchangeable with the corpus's tokens", "--warmup"
    ),
    "frequency": Guarantee(
        _frequency,
        "exchangeable fresh draws within each of {bins} ranges of true count",
        "--warmup",
    ),
    "distinct": Guarantee(
        _distinct,
        "the distinct tokens among {batch} exchangeable fresh draws, and no larger batch",
        "--warmup (each point takes --batch tokens)",
    ),
    "vocabulary": Guarantee(_vocabulary, "the corpus's distinct tokens", "--vocabulary-sample"),
    "queries": Guarantee(
        _queries, "the distinct tokens of the query set given to build", "--query-sample"
    ),
}
