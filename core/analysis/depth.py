"""What the spectrum of a set of reads says of its genome, and what it cannot tell.

Sequencing errors make many k-mers of low count, and the genome makes a peak at the reads' depth. A
diploid genome makes a second at half that, of the k-mers that only one haplotype has. Every figure
that rests on this picture comes from `depth_of`, which first checks that the spectrum fits it.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from sketchbound.kernels.arrays import Floats, Ints

MOST_FILLED = 0.05
"""The largest share of all possible k-mers that a corpus may hold before too many of them are there
by chance."""
_DEEPEST = 1 << 17
_DUPLICATES = 3
"""The highest count to which duplicated reads can move the errors' own peak from 1."""
_LEAST_SOLID = 1 / 3
"""The least share of all occurrences that must be solid. An assembly's repeats make smaller
peaks."""
_FEWEST_SAMPLED = 100
_NOTABLE = 0.1
"""The share of the solid occurrences from which something other than the genome matters."""
_MANY_COPIES = 20
_FAR_SIDE = 2
"""How many counts above a homozygous peak it is measured. That matters only at low depths, where
the two peaks of a diploid overlap."""
_NO_TROUGH = (
    "the spectrum has no clear trough between the sequencing errors and a peak, as is usual for "
    "shallow or noisy reads, amplicons, RNA, a metagenome or an assembly"
)


@dataclass(frozen=True)
class Depth:
    """The figures that a spectrum gives. Those that it cannot tell are None."""

    solid_from: int | None = None
    """The lowest count of a solid k-mer: one above the trough, as in Merqury. Lower counts look
    like sequencing errors."""
    peak: float | None = None
    """The depth of the k-mers that every haplotype has once."""
    genome_size: int | None = None
    """The number of bases in one haplotype."""
    errors: float | None = None
    """The share of the distinct k-mers that are not solid."""
    error_occurrences: float | None = None
    """The share of all occurrences that belong to k-mers that are not solid."""
    heterozygous: bool | None = None
    """Whether there is a peak at half the depth."""
    mixed: bool = False
    """Whether the spectrum has peaks that one haploid or diploid genome would not make."""
    why_not: str | None = None
    """The reason that figures are missing, as a clause."""


class _CannotTell(Exception):
    """The spectrum cannot give a figure. The message becomes `Depth.why_not`."""


class _Mixed(_CannotTell):
    """The peaks are not those of one genome."""


class _Spectrum:
    """A spectrum, with the two smooth curves whose peaks are read.

    `heights` is the smoothed number of distinct k-mers, and `weights` that of their occurrences.
    Both are indexed by count, as the unsmoothed `raw` is.
    """

    def __init__(self, table: pa.Table) -> None:
        self.counts = table["count"].to_numpy()
        self.tokens = table["distinct"].to_numpy().clip(0).astype(float)
        low = self.counts < _DEEPEST
        size = 2 * int(self.counts[low].max(initial=0)) + 10
        self.raw = np.bincount(self.counts[low], self.tokens[low], size).astype(float)
        self.heights = _smoothed(self.raw)
        # Occurrences for each step on a log scale, so a peak is as high as its share of the reads.
        self.weights = _smoothed(self.raw * np.arange(size) ** 2)

    def distinct(self, above: float = 0, up_to: float = np.inf) -> float:
        return float(self.tokens @ ((self.counts > above) & (self.counts <= up_to)))

    def occurrences(self, above: float = 0, up_to: float = np.inf) -> float:
        within = (self.counts > above) & (self.counts <= up_to)
        return float(self.tokens @ (self.counts * within))

    def centre(self, near: float, trough: int) -> float:
        """Return the depth of the peak that lies `near` a count.

        If h is the spectrum of Poisson counts, (c + 1) h(c + 1) / h(c) is their mean at every c.
        The counts around the peak are weighted by a bell, since a sharp edge would add noise.
        """
        counts = np.arange(trough, self.raw.size - 1)
        bell = np.exp(-0.5 * ((counts - near) / max(1.5, near / 6)) ** 2)
        return float(bell @ ((counts + 1) * self.raw[counts + 1]) / (bell @ self.raw[counts]))


def _smoothed(values: Floats) -> Floats:
    """Average each value with its two neighbours, and then twice with the values whose index is
    within a tenth of its own."""
    values, at = np.convolve(values, [0.25, 0.5, 0.25], "same"), np.arange(values.size)
    low, high = at - at // 10, np.minimum(at + at // 10 + 1, values.size)
    for _ in range(2):
        sums = np.append(0, np.cumsum(values))
        values = (sums[high] - sums[low]) / (high - low)
    return values


def _peaks(curve: Floats) -> Ints:
    """Return the counts at which a curve stands a tenth or more above the dips on both sides."""
    from scipy.signal import find_peaks

    peaks, found = find_peaks(curve, prominence=0)
    standing: Ints = peaks[(found["prominences"] >= curve[peaks] / 10) & (peaks > _DUPLICATES)]
    return standing


def _main_peak(spectrum: _Spectrum) -> int:
    """Return the count of the peak that holds the largest share of the reads."""
    peaks = _peaks(spectrum.weights)
    if not peaks.size:
        raise _CannotTell(_NO_TROUGH)
    return int(peaks[spectrum.weights[peaks].argmax()])


def _trough(spectrum: _Spectrum, main: int) -> int:
    """Return the count of the lowest point between the errors and the first peak of the genome."""
    raw, heights = spectrum.raw, spectrum.heights
    # In very deep reads the same errors recur, and make a peak of their own far below the genome's.
    far_below = max(_DUPLICATES, main // 10)
    start = 1 + int(raw[1 : far_below + 1].argmax())
    if raw[start] < raw[start + 1]:  # the reads have no errors
        start = 1
    peaks = _peaks(heights)
    peaks = peaks[(peaks > far_below) & (heights[peaks] > heights[main] / 100)]
    end = max(start, int(peaks.min(initial=main // 2)))
    about = start + int(heights[start : end + 1].argmin())
    first = max(start, about - 2)
    return first + int(raw[first : about + 3].argmin())


def _check_solid(spectrum: _Spectrum, trough: int, main: int) -> None:
    """Refuse a trough that does not part one genome's k-mers from the errors."""
    solid, occurrences = spectrum.distinct(trough), spectrum.occurrences(trough)
    floor = max(spectrum.raw[trough], spectrum.heights[trough + 1] / 2)
    if (
        floor > spectrum.heights[trough + 1 :].max() / 2
        or occurrences < _LEAST_SOLID * spectrum.occurrences()
        or spectrum.distinct(trough, 3 * main) < solid * 2 / 3
    ):
        raise _CannotTell(_NO_TROUGH)
    recurring = spectrum.distinct(2, trough)
    if recurring > 3 * solid and spectrum.occurrences(2, trough) > _NOTABLE * occurrences:
        raise _CannotTell(
            f"the spectrum has {solid:,.0f} k-mers above its trough, and {recurring:,.0f} below it "
            "that are counted 3 times or more, which may be a shallow genome beside an organelle "
            "or amplicon, or the errors of very deep reads"
        )


def _is_at(peak: float, depth: float) -> bool:
    return abs(peak - depth) <= 1 + 0.15 * depth


def _solid_peaks(spectrum: _Spectrum, trough: int) -> list[int]:
    """Return the peaks above the trough that hold 2% or more of the solid occurrences."""
    peaks = np.union1d(_peaks(spectrum.heights), _peaks(spectrum.weights))
    least = 0.02 * spectrum.occurrences(trough)
    return [
        peak
        for peak in peaks[peaks > trough].tolist()
        if spectrum.occurrences(max(trough, 0.7 * peak), 1.4 * peak) > least
    ]


def _check_one_genome(spectrum: _Spectrum, trough: int, depth: float, peaks: list[int]) -> None:
    """Refuse a notable peak that is not at the depth, nor at half or twice that."""
    for peak in peaks:
        if 0.7 < peak / depth < 1.4 or _is_at(peak, depth / 2) or _is_at(peak, 2 * depth):
            continue
        around = max(trough, 0.7 * peak), 1.4 * peak
        seen = f"the spectrum has peaks near {min(peak, depth):,.0f} and {max(peak, depth):,.0f}"
        if spectrum.distinct(*around) > _NOTABLE * spectrum.distinct(trough):
            raise _Mixed(f"{seen}, as a mixture of genomes or a polyploid has")
        is_large = spectrum.occurrences(*around) > _NOTABLE * spectrum.occurrences(trough)
        if is_large and peak < _MANY_COPIES * depth:  # beyond, `_genome_size` gives a range
            raise _CannotTell(f"{seen}, of which the second may be a repeat or a plasmid")


def _homozygous_peak(spectrum: _Spectrum, trough: int, main: int) -> tuple[float, bool]:
    """Return the homozygous peak's depth, and whether a heterozygous peak stands at half that."""
    depth, peaks = spectrum.centre(main - 1, trough), _solid_peaks(spectrum, trough)
    _check_one_genome(spectrum, trough, depth, peaks)
    at_half, at_twice = (any(_is_at(peak, times * depth) for peak in peaks) for times in (0.5, 2))
    # Repeats put a little at twice the depth. Much there means that the main peak is heterozygous.
    doubled = spectrum.occurrences(1.5 * depth, 3 * depth)
    doubled /= spectrum.occurrences(0.75 * depth, 3 * depth)
    if doubled < 1 / 4 and not at_half:
        return depth, False
    # A homozygous peak is measured on its far side, which the heterozygous one does not reach.
    if at_half and (doubled < 1 / 4 or not at_twice):
        return spectrum.centre(depth + _FAR_SIDE, trough), True
    if doubled > 1 / 3 and at_twice and not at_half:
        return spectrum.centre(2 * depth + _FAR_SIDE, trough), True
    raise _CannotTell(
        f"so many k-mers have about twice the count of the peak near {depth:,.0f} that it may be "
        "that of one haplotype or of all"
    )


def _genome_size(spectrum: _Spectrum, trough: int, depth: float) -> int:
    """Return the solid occurrences divided by the depth. Refuse if k-mers of very many copies make
    up a notable part of them."""
    most = spectrum.occurrences(trough) / depth
    least = spectrum.occurrences(trough, _MANY_COPIES * depth) / depth
    if least < (1 - _NOTABLE) * most:
        raise _CannotTell(
            f"it may be anything from {least:,.0f} to {most:,.0f} bases: the difference is in "
            f"k-mers of over {_MANY_COPIES} copies, which may be repeats, organelles or plasmids"
        )
    return round(most)


def filled_share(distinct: float, k: int, canonical: bool = True) -> float:
    """Return the share of all possible k-mers of DNA that `distinct` k-mers make up."""
    return min(1.0, distinct * (2 if canonical else 1) * 0.25**k)


def depth_of(table: pa.Table, k: int, canonical: bool = True) -> Depth:
    """Return the figures that the spectrum of some reads' k-mers supports."""
    spectrum, depth = _Spectrum(table), Depth()
    try:
        if filled_share(spectrum.distinct(_DUPLICATES), k, canonical) > MOST_FILLED:
            raise _CannotTell(f"k = {k} is too small for this genome, so k-mers recur by chance")
        main = _main_peak(spectrum)
        trough = _trough(spectrum, main)
        _check_solid(spectrum, trough, main)
        if table["sampled"].to_numpy()[spectrum.counts > trough].sum() < _FEWEST_SAMPLED:
            raise _CannotTell(f"the spectrum's peak rests on under {_FEWEST_SAMPLED} k-mers")
        depth = Depth(
            solid_from=trough + 1,
            errors=spectrum.distinct(0, trough) / spectrum.distinct(),
            error_occurrences=spectrum.occurrences(0, trough) / spectrum.occurrences(),
        )
        peak, heterozygous = _homozygous_peak(spectrum, trough, main)
        depth = replace(depth, peak=peak, heterozygous=heterozygous)
        if not canonical:
            raise _CannotTell("without -C, each strand that was read counts as a genome of its own")
        return replace(depth, genome_size=_genome_size(spectrum, trough, peak))
    except _CannotTell as reason:
        return replace(depth, mixed=isinstance(reason, _Mixed), why_not=str(reason))
