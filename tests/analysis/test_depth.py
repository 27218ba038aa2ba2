"""A spectrum gives its genome's figures rightly, or says why it cannot."""

import naive
import numpy as np
import pytest
from genomes import exact_spectrum, mutated, random_genome, sequenced, spectrum_table
from scipy.stats import nbinom

from sketchbound.analysis.depth import depth_of

COUNTS = np.arange(1, 20_000)


def of_peaks(peaks, errors=2e6):
    """Given the distinct k-mers at each depth. Counts spread a little wider than Poisson's."""
    heights = errors * 0.05 ** (COUNTS - 1.0)
    for depth, kmers in peaks.items():
        heights += kmers * nbinom.pmf(COUNTS, 100, 100 / (100 + depth))
    rows = heights >= 0.5
    return depth_of(spectrum_table(COUNTS[rows], np.rint(heights[rows])), 21)


@pytest.mark.parametrize("depth", [20, 40, 300])
@pytest.mark.parametrize("heterozygosity", [0, 0.001, 0.01, 0.02])
def test_a_diploid_has_the_size_of_one_haplotype(depth, heterozygosity):
    alike = (1 - heterozygosity) ** 21
    found = of_peaks({depth / 2: 2e6 * (1 - alike), depth: 1e6 * alike, 2 * depth: 2e4})
    assert found.genome_size == pytest.approx(1.04e6, rel=0.06)
    assert found.peak == pytest.approx(depth, rel=0.06)
    assert found.solid_from < depth / 3


def test_a_heterozygous_peak_may_hold_most_of_the_reads():
    found = of_peaks({30: 1.16e6, 60: 0.42e6})
    assert (found.genome_size, found.heterozygous) == (pytest.approx(1e6, rel=0.06), True)


@pytest.mark.parametrize(
    ("peaks", "why"),
    [
        ({10: 1e6, 40: 1e6}, "mixture"),
        ({25: 5e5, 50: 2e5, 75: 6e5}, "polyploid"),
        ({25: 5e5, 50: 5e5, 100: 2e5}, "one haplotype or of all"),
        ({30: 1e6, 60: 2e5}, "one haplotype or of all"),
        ({30: 1e6, 300: 3e4}, "a repeat or a plasmid"),
        ({30: 1e6, 3000: 3000}, "anything from"),
    ],
)
def test_solid_kmers_may_be_known_where_the_size_is_not(peaks, why):
    found = of_peaks(peaks)
    assert (found.genome_size, found.solid_from < min(peaks)) == (None, True)
    assert why in found.why_not


@pytest.mark.parametrize(
    ("peaks", "why"),
    [({}, "no clear trough"), ({3: 1e6}, "no clear trough"), ({3: 1e6, 900: 1e4}, "organelle")],
)
def test_a_shallow_genome_gives_nothing(peaks, why):
    found = of_peaks(peaks)
    assert (found.solid_from, found.peak, found.genome_size, found.errors) == (None,) * 4
    assert why in found.why_not


@pytest.mark.parametrize(
    ("depth", "errors", "duplicated", "times"),
    [(30, 0, 0, 1), (40, 0.01, 0.4, 1), (25, 0.01, 0, 2), (1500, 0.003, 0, 1)],
    ids=["no errors", "duplicates", "every read twice", "errors that recur"],
)
def test_the_solid_kmers_are_the_genomes(depth, errors, duplicated, times):
    random = np.random.default_rng(0)
    genome = random_genome(random, 20_000 if depth < 100 else 2000)
    reads = sequenced([genome], depth, random, errors, duplicated)
    kmers, counts = np.unique(naive.kmer_numbers(reads, 21), return_counts=True)
    found = depth_of(exact_spectrum(times * counts), 21)
    is_true = np.isin(kmers, naive.kmer_numbers(genome, 21))
    assert (is_true != (times * counts >= found.solid_from)).sum() < 0.02 * genome.size
    assert found.genome_size == pytest.approx(genome.size, rel=0.1)


def test_a_small_k_or_a_small_sample_gives_nothing():
    random = np.random.default_rng(0)
    genome = random_genome(random, 3000)
    reads = sequenced([genome, mutated(genome, 0.001, random)], 40, random)
    _, counts = np.unique(naive.kmer_numbers(reads, 7), return_counts=True)
    assert "k = 7 is too small" in depth_of(exact_spectrum(counts), 7).why_not
    assert "under 100 k-mers" in depth_of(exact_spectrum(random.poisson(30, 50)), 21).why_not


def test_two_real_heterozygous_genomes(shared):
    """GenomeScope, which leaves out k-mers of many copies, gives 471 Mb and 521 Mb."""
    oyster, pear = (
        depth_of(spectrum_table(*np.loadtxt(path, np.int64).T.copy()), 21)
        for path in sorted((shared / "data/spectra").glob("*.hist.gz"))
    )
    assert (oyster.solid_from, oyster.heterozygous, oyster.genome_size) == (8, True, None)
    assert oyster.peak == pytest.approx(50, abs=1)
    least = int(oyster.why_not.split("from ")[1].split()[0].replace(",", ""))
    assert least == pytest.approx(471e6, rel=0.05)
    assert (pear.solid_from, pear.genome_size) == (21, None)
