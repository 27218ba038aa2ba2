"""Simulated genomes, reads and assemblies, with bases as 0 to 3, and their exact figures."""

import math
from collections import Counter

import naive
import numpy as np
import pyarrow as pa


def random_genome(random, size):
    return random.integers(0, 4, size, np.uint8)


def mutated(bases, rate, random):
    wrong = random.random(bases.shape) < rate
    return (bases + wrong * random.integers(1, 4, bases.shape)).astype(np.uint8) % 4


def reads_of(genome, depth, random, errors=0.01, length=100):
    windows = np.lib.stride_tricks.sliding_window_view(genome, length)
    reads = windows[random.integers(0, len(windows), int(depth * genome.size / length))]
    reads[::2] = 3 - reads[::2, ::-1]
    return mutated(reads, errors, random)


def letters(bases):
    return np.frombuffer(b"ACGTN", np.uint8)[bases].tobytes().decode()


def fasta(sequences, names=None):
    names = names or [f"s{at}" for at in range(len(sequences))]
    return "".join(f">{name}\n{letters(one)}\n" for name, one in zip(names, sequences, strict=True))


def kmer_counts(sequences, k=21):
    rows = [sequences] if isinstance(sequences, np.ndarray) else sequences
    numbers = np.concatenate([naive.kmer_numbers(one, k).ravel() for one in rows])
    return Counter(dict(zip(*map(list, np.unique(numbers, return_counts=True)), strict=True)))


def exact_figures(first, second):
    shared = len(first.keys() & second.keys())
    return {
        "distinct_first": len(first),
        "distinct_second": len(second),
        "shared": shared,
        "jaccard": shared / (len(first) + len(second) - shared),
        "first_in_second": shared / len(first),
        "second_in_first": shared / len(second),
    }


def exact_joint(first, second):
    return Counter((first[token], second[token]) for token in first.keys() | second.keys())


def exact_qv(absent, total, k=21):
    return -10 * math.log10(1 - (1 - absent / total) ** (1 / k)) if absent else math.inf


def exact_quality(reads, assembly, solid_from):
    absent = sum(count for kmer, count in assembly.items() if kmer not in reads)
    solid = [kmer for kmer, count in reads.items() if count >= solid_from]
    return {
        "qv": exact_qv(absent, assembly.total()),
        "completeness": sum(kmer in assembly for kmer in solid) / len(solid),
    }


def holds(interval, value):
    lower, upper = (
        math.inf if interval[end] is None else interval[end] for end in ("lower", "upper")
    )
    return lower - 1e-9 <= value <= upper + 1e-9


def sequenced(haplotypes, depth, random, errors=0.005, duplicated=0.0):
    """Reads at that depth in all. A share `duplicated` of them are copies of the others."""
    each = (1 - duplicated) * depth / len(haplotypes)
    reads = np.vstack([reads_of(one, each, random, errors) for one in haplotypes])
    copies = random.integers(0, len(reads), round(len(reads) * duplicated / (1 - duplicated)))
    return np.vstack((reads, reads[copies]))


def spectrum_table(counts, distinct):
    return pa.table({"count": counts, "distinct": distinct, "sampled": distinct})


def exact_spectrum(counts):
    """Given each distinct k-mer's count."""
    return spectrum_table(*np.unique(counts, return_counts=True))
