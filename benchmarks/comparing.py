"""`compare`: its coverage against a naive counter, and its files and speed beside KMC's."""

import gzip
import importlib
import itertools
import subprocess
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
import workloads
from corpora import naive
from numpy.typing import NDArray
from scipy.stats import binom
from timing import SKETCHBOUND, built, kmc, run_sections, side_by_side, verdict
from workloads import DATA, WORK

from sketchbound.analysis.depth import depth_of
from sketchbound.pipelines import build, compare

genomes: Any = importlib.import_module("genomes")
STRAINS = Path("/usr/share/doc/ragout/examples")
"""From Debian's ragout-examples."""
SEEDS, GENOME = 20, 3_000_000
Bases = NDArray[np.uint8]


def fresh(name: str, corpus: Path, seed: int, **options: Any) -> Path:
    build(corpus, WORK / name, overwrite=True, seed=seed, error_rate=1 / 256, **options)
    return WORK / name


def judge(name: str, truth: Mapping[str, float], found: Sequence[Mapping[str, Any]]) -> None:
    """Sound intervals fall below the target once in 400 times."""
    for figure, value in truth.items():
        each = [one[figure] for one in found]
        widest = max((one["upper"] or np.inf) - one["lower"] for one in each if one["upper"] != 0)
        held = sum(genomes.holds(one, value) for one in each)
        what = f"  {name}, {figure} = {value:.6g}, at most {widest:.3g} wide: seeds that hold it"
        verdict(what, held, binom.ppf(0.0025, len(each), 0.95))


def bases_in(path: Path) -> Bases:
    """Any other letter is 4, and one stands between records."""
    records = naive.fasta_records(gzip.decompress(path.read_bytes()).decode())
    codes = np.full(256, 4, np.uint8)
    codes[list(b"ACGT")] = range(4)
    return codes[np.frombuffer("N".join(records).upper().encode(), np.uint8)]


def kmers_in(path: Path) -> set[int]:
    bases = bases_in(path)
    clean = np.convolve(bases == 4, np.ones(21), "valid") == 0
    return set(naive.kmer_numbers(bases % 4, 21)[clean].tolist())


def shares(_: int) -> None:
    coli, pylori = (sorted(STRAINS.glob(f"{one}/references/*")) for one in ("E.Coli", "H.Pylori"))
    books = sorted((DATA / "gutenberg").glob("austen*"))[:2]
    unrelated = pylori[0], workloads.gzipped(workloads.random_genome(2_000_000))
    pairs = {"E. coli": coli[:2], "H. pylori": pylori[:2], "books": books, "unrelated": unrelated}
    for name, paths in pairs.items():
        options: dict[str, Any] = {"canonical": True}
        if name == "books":
            options = {"ngram": 3, "vocabulary_sample": 1000}
            exact = [set(naive.ngrams(naive.decode(path.read_bytes()), 3)) for path in paths]
        else:
            exact = list(map(kmers_in, paths))
        truth = genomes.exact_figures(*map(dict.fromkeys, exact))
        found = []
        for seed in range(SEEDS):
            both = (fresh(f"side-{at}", path, seed, **options) for at, path in enumerate(paths))
            found.append(compare(next(both), next(both)))
        judge(name, truth, found)


def planted() -> tuple[Path, dict[str, Path]]:
    """Reads at 30x, and assemblies that lack a fiftieth of their genome. That has a satellite
    array, in all of whose 1,000 copies the last assembly has the same four wrong bases."""
    random = np.random.default_rng(0)
    genome = genomes.random_genome(random, GENOME)
    genome[:171_000] = np.tile(genome[:171], 1000)
    assemblies: dict[str, Bases] = {}
    for quality in (30, 40, 50, 60):
        own = assemblies[f"Q{quality}"] = genome[: GENOME - GENOME // 50].copy()
        own[random.choice(own.size, round(own.size / 10 ** (quality / 10)), replace=False)] ^= 1
    assemblies["satellite"] = assemblies["Q50"].copy()
    assemblies["satellite"][:171_000].reshape(1000, 171)[:, 80:84] ^= 2
    reads = genomes.reads_of(genome, 30, random, errors=0.003)
    (WORK / "planted.fa").write_text(genomes.fasta(reads))
    for name, bases in assemblies.items():
        (WORK / f"{name}.fa").write_text(genomes.fasta(np.array_split(bases, 5)))
    return WORK / "planted.fa", {name: WORK / f"{name}.fa" for name in assemblies}


def counted_by_kmc(path: Path) -> tuple[NDArray[np.bytes_], NDArray[np.int64]]:
    """In order."""
    import pyarrow.csv

    run(*kmc(path, "exact", 21))
    run("kmc_tools", "-hp", "transform", "exact", "-ci1", "dump", "-s", "exact.tsv")
    names, tabs = pyarrow.csv.ReadOptions(column_names=["kmer", "count"]), {"delimiter": "\t"}
    table = pyarrow.csv.read_csv(WORK / "exact.tsv", names, pyarrow.csv.ParseOptions(**tabs))
    return table["kmer"].to_numpy().astype("S21"), table["count"].to_numpy()


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), cwd=WORK, check=True, capture_output=True)


def assemblies(_: int) -> None:
    reads, paths = planted()
    found = defaultdict(list)
    for seed in range(SEEDS):
        result = fresh("planted", reads, seed, canonical=True)
        rows = compare(result, paths.values(), WORK / "judged", assembly=True, overwrite=True)
        for name, row in zip(paths, rows["comparisons"], strict=True):
            found[name].append(row)
    kmers, counts = counted_by_kmc(reads)
    for number, (name, path) in enumerate(paths.items(), 1):
        own, copies = counted_by_kmc(path)
        at = kmers.searchsorted(own).clip(0, kmers.size - 1)
        in_reads = np.where(kmers[at] == own, counts[at], 0)
        [solid] = {row["solid_from"] for row in found[name]}
        truth = {
            "qv": genomes.exact_qv(copies[in_reads == 0].sum(), copies.sum()),
            "completeness": (in_reads >= solid).sum() / (counts >= solid).sum(),
        }
        judge(name, truth, found[name])
        joint = Counter(zip(in_reads.tolist(), copies.tolist(), strict=True))
        alone = np.delete(counts, at[in_reads > 0]).tolist()
        joint.update(zip(alone, itertools.repeat(0)))
        absent = set(own[in_reads == 0].tolist())
        files_against_kmc(WORK / "judged" / f"second-{number}", path, joint, absent)


def files_against_kmc(
    folder: Path, assembly: Path, joint: Counter[tuple[int, int]], absent: set[bytes]
) -> None:
    rows = pq.read_table(folder / "joint.parquet").to_pylist()
    held = [genomes.holds(row, joint[row["count_first"], row["count_second"]]) for row in rows]
    verdict(f"    share of the {len(rows)} rows of joint.parquet that hold", np.mean(held), 0.93)

    off = Counter[tuple[str, int]]()
    for (count, copies), tokens in joint.items():
        off[["read-only", *"1234", ">4"][min(copies, 5)], count] += tokens * (count > 0)
    for label, depth, listed in map(str.split, lines(folder / "spectra-cn.hist")[1:]):
        off[label, int(depth)] -= int(listed)
    wrong = sum(map(abs, off.values())) / joint.total()
    verdict("    share of k-mers in the wrong row of spectra-cn.hist", wrong, 0.001, at_least=False)

    covered, true = set(), set()
    for contig, start, end in map(str.split, lines(folder / "errors.bed")):
        covered |= {(contig, at) for at in range(int(start), int(end))}
    contigs = zip(
        naive.fasta_records(assembly.read_text()), lines(folder / "contigs.qv"), strict=True
    )
    worst = 0.0
    for bases, row in contigs:
        contig, listed, *_ = row.split()
        codes = np.frombuffer(b"ACGT", np.uint8).searchsorted(
            np.frombuffer(bases.encode(), np.uint8)
        )
        starts = np.flatnonzero(np.isin(naive.kmer_numbers(codes, 21), numbers_of(absent)))
        true |= {(contig, start + at) for start in starts.tolist() for at in range(21)}
        worst = max(worst, abs(int(listed) - starts.size) / max(1, starts.size))
    print(f"    contigs.qv: a contig's absent k-mers are off by at most {worst:.2%}")
    verdict("    bases of errors.bed that are no error", len(covered - true), 0, at_least=False)
    verdict("    share of the errors' bases that it has", len(covered) / len(true), 0.98)


def lines(path: Path) -> list[str]:
    return path.read_text().splitlines()


def numbers_of(kmers: set[bytes]) -> list[int]:
    digits = bytes.maketrans(b"ACGT", b"0123")
    return [int(kmer.translate(digits), 4) for kmer in kmers]


def haplotypes(_: int) -> None:
    """`--together`, on a diploid made from 300 kb of a real genome."""
    random = np.random.default_rng(0)
    genome = bases_in(STRAINS / "H.Pylori/references/G27.fasta.gz")[:300_000] % 4
    both = [genome, genomes.mutated(genome, 0.01, random)]
    reads = genomes.sequenced(both, 40, random)
    own = [genomes.mutated(one[:295_000], 0.0001, random) for one in both]
    paths = [WORK / name for name in ("diploid.fa", "hap1.fa", "hap2.fa")]
    for path, sequences in zip(paths, (reads, own[:1], own[1:]), strict=True):
        path.write_text(genomes.fasta(sequences))
    found = []
    for seed in range(SEEDS):
        result = fresh("diploid", paths[0], seed, canonical=True)
        found.append(compare(result, paths[1:], assembly=True, together=True)["comparisons"][-1])
    [solid] = {row["solid_from"] for row in found}
    counts = genomes.kmer_counts(reads), genomes.kmer_counts(own)
    judge("both", genomes.exact_quality(*counts, solid), found)


def spectra(_: int) -> None:
    """How often exact spectra give each figure, and how far off it is then.

    Each sample is 100 kb of a real genome, in reads of 100 bases with 0.5% errors.
    """
    random = np.random.default_rng(0)
    strains = itertools.cycle(list(map(bases_in, sorted(STRAINS.glob("*/references/*")))))
    sizes, errors = [], []
    for depth, duplicated in itertools.product((6, 12, 25, 50), (0, 0.2, 0.5)):
        given = Counter[str]()
        for heterozygosity in (0, 0, 0.001, 0.005, 0.01, 0.02, 0.04):
            strain = next(strains)
            genome = strain[(start := random.integers(strain.size - 10**5)) : start + 10**5] % 4
            both = np.stack((genome, genomes.mutated(genome, heterozygosity, random)))
            reads = genomes.sequenced(both, depth, random, duplicated=duplicated)
            kmers, counts = np.unique(naive.kmer_numbers(reads, 21), return_counts=True)
            found = depth_of(genomes.exact_spectrum(counts), 21)
            given.update(solid=bool(found.solid_from), size=bool(found.genome_size))
            if found.solid_from:
                solid = kmers[counts >= found.solid_from]
                errors.append(1 - np.isin(solid, naive.kmer_numbers(both, 21)).mean())
            if found.genome_size:
                sizes.append(abs(found.genome_size / genome.size - 1))
        print(f"  {depth}x, {duplicated:.0%} duplicates: of 7 samples, {dict(given)}")
    print(f"  the median size is off by {np.median(sizes):.1%}")
    verdict("  the worst size is off by", max(sizes), 0.2, at_least=False)
    verdict("  most errors among the solid k-mers", max(errors), 0.02, at_least=False)


def speed(rounds: int) -> None:
    genome, other = workloads.random_genome(10**8), workloads.mutated_genome(10**8, 0.001)
    reads = workloads.reads_of_host(4_000_000, 10**8)
    tables = [built(f"{path.stem}-31", path, "-k", 31, "-C") for path in (genome, other, reads)]
    for path in (genome, other, reads):
        run(*kmc(path, f"kmc-{path.stem}", 31))
    first, second, of_reads = (f"kmc-{path.stem}" for path in (genome, other, reads))
    tools = ["kmc_tools", "-t2", "-hp", "simple"]
    counting = " ".join(map(str, kmc(other, "clean-kmc", 31)))
    subtracting = " ".join([*tools, "clean-kmc", of_reads, "kmers_subtract", "clean-absent"])
    races: dict[str, tuple[list[object], list[object]]] = {
        "two results": ([tables[0], tables[1]], [*tools, first, second, "intersect", "clean-both"]),
        "QV": (
            [tables[2], other, "--assembly", "--solid-from", 2],
            ["sh", "-c", f"{counting} && {subtracting}"],
        ),
    }
    for name, (arguments, peer) in races.items():
        commands = {name: [SKETCHBOUND, "compare", *arguments, "-t", 2], "KMC": peer}
        ours, theirs = side_by_side(commands, rounds).values()
        verdict("times as fast as KMC", theirs.seconds / ours.seconds, 2)
        verdict("peak GB", ours.gigabytes, 1, at_least=False)


if __name__ == "__main__":
    run_sections(__doc__, (shares, assemblies, haplotypes, spectra, speed))
