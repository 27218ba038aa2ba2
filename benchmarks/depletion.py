"""The verdicts of `deplete` on real genomes, beside `filter` and deacon: see docs/deplete.md."""

import functools
import gzip
import lzma
import re
import subprocess
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from timing import DEACON, SKETCHBOUND, built, run_sections, verdict
from workloads import DATA, WORK

DOC = Path("/usr/share/doc")
GENOMES = {
    "human": DOC / "smalt/test/data/hs37chrXtrunc.fa.gz",
    "P. falciparum": DOC / "smalt/test/data/genome_1.fa.gz",
    "P. knowlesi": DOC / "smalt/test/data/cigar_ref.fa.gz",
    "E. coli": DOC / "ragout/examples/E.Coli/references/MG1655-K12.fasta.gz",
    "V. cholerae": DOC / "ragout/examples/V.Cholerae/references/O395.fasta.gz",
    "another V. cholerae": DOC / "ragout/examples/V.Cholerae/references/H1.fasta.gz",
    "Klebsiella": DOC / "kleborate/examples/data/MGH78578.fna.xz",
    "SARS-CoV-2": DATA / "dna/sarscov2_c.fasta.xz",
}
"""From Debian's smalt-examples, ragout-examples and kleborate-examples. "human" is 70 Mb of X."""
NANOPORE = DOC / "python3-nanoget/examples/nanotest/reads.fastq.gz"
AMPLICONS = DOC / "seqkit-examples/tests/reads_1.fq.gz"
READS, LENGTHS, MARGIN = 20_000, (50, 60, 75, 100, 150, 200, 250, 300), 0.3
_BASES = np.frombuffer(b"ACGT", np.uint8)
_COMPLEMENTS = bytes.maketrans(b"ACGT", b"TGCA")
_ENDS = (
    b"A" * 80,
    b"CA" * 40,
    b"G" * 80,
    b"TTAGGG" * 14,
    b"AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC" + b"G" * 46,
)
Random = np.random.Generator


@dataclass(frozen=True)
class Row:
    host: str
    reads: str
    make: Callable[[Random], Sequence[bytes]]
    is_host: bool


def content(path: Path) -> bytes:
    return (lzma if path.suffix == ".xz" else gzip).decompress(path.read_bytes())  # type: ignore[no-any-return]


@functools.cache
def genome(name: str) -> NDArray[np.uint8]:
    """Its known bases, as 0 to 3."""
    letters = re.sub(rb">.*\n|[^ACGT>]+", b"", content(GENOMES[name]).upper())
    return np.asarray(_BASES.searchsorted(np.frombuffer(letters, np.uint8)), np.uint8)


def piece(name: str, length: int, errors: float, random: Random, indels: bool = False) -> bytes:
    """From either strand. With `indels`, a third of the errors are of each kind."""
    start = random.integers(len(genome(name)) - length)
    bases, times = genome(name)[start : start + length].copy(), np.ones(length, np.int64)
    wrong = np.flatnonzero(random.random(length) < errors)
    times[wrong] = random.integers(0, 3, wrong.size) if indels else 1
    bases = np.repeat(bases, times)
    changed = np.cumsum(times)[wrong[times[wrong] > 0]] - 1
    bases[changed] = (bases[changed] + random.integers(1, 4, changed.size)) % 4
    read = _BASES[bases].tobytes()
    return read if random.random() < 0.5 else read.translate(_COMPLEMENTS)[::-1]


def simulated(host: str, source: str, length: int, errors: float, is_host: bool) -> Row:
    def make(random: Random) -> list[bytes]:
        return [piece(source, length, errors, random) for _ in range(min(READS, 10**7 // length))]

    return Row(host, f"{source}, {length:,} bases, {100 * errors:g}% errors", make, is_host)


def long_and_noisy(host: str) -> Row:
    def make(random: Random) -> list[bytes]:
        lengths = random.gamma(2, 2000, 4000).astype(int) + 200
        return [piece(host, length, 0.1, random, indels=True) for length in lengths]

    return Row(host, f"{host}, about 4 kb, 10% errors with indels", make, True)


def real(path: Path) -> list[bytes]:
    return content(path).splitlines()[1::4]


def mapped_nanopore(_: Random) -> list[bytes]:
    command = ["minimap2", "-x", "map-ont", str(GENOMES["E. coli"]), str(NANOPORE)]
    rows = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    mapped, lines = {row.split()[0] for row in rows}, content(NANOPORE).splitlines()
    return [
        read
        for name, read in zip(lines[::4], lines[1::4], strict=True)
        if name[1:].split()[0] in mapped
    ]


def viral(random: Random) -> list[bytes]:
    """Four in five end in 30 to 80 bases of a repeat or an adapter."""
    tails = [_ENDS[n % 5][: random.integers(30, 81)] if n % 25 >= 5 else b"" for n in range(READS)]
    return [piece("SARS-CoV-2", 150 - len(tail), 0.005, random) + tail for tail in tails]


def removed(host: str, rows: Sequence[Row], *flags: object) -> dict[str, list[float]]:
    """For each program, the percent of each row's reads that it removes."""
    stem = re.sub(r"\W+", "-", host)
    fasta, index, path = WORK / f"{stem}.fa", WORK / f"{stem}.idx", WORK / "verdicts.fa"
    if not index.exists():
        fasta.write_bytes(content(GENOMES[host]))
        subprocess.run([DEACON, "index", "build", "-q", fasta, "-o", index], check=True)
    each = [row.make(np.random.default_rng(zlib.crc32(row.reads.encode()))) for row in rows]
    path.write_bytes(
        b"".join(b">%d\n%s\n" % (n, read) for n, own in enumerate(each) for read in own)
    )
    result = built(f"{stem}-31", fasta, "-k", 31, "-C")
    commands: dict[str, list[object]] = {
        "filter": [SKETCHBOUND, "filter", result, path, "--drop", "-o", "-"],
        "deacon": [DEACON, "filter", "-d", index, path],
        "-c 0.8": [DEACON, "filter", "-d", "-c", 0.8, index, path],
        "deplete": [SKETCHBOUND, "deplete", result, path, "--single", "-o", "-", *flags],
    }
    found = {}
    for name, command in commands.items():
        kept = subprocess.run(list(map(str, command)), cwd=WORK, capture_output=True, check=True)
        left = Counter(map(int, re.findall(rb">(\d+)", kept.stdout)))
        found[name] = [100 - 100 * left[number] / len(own) for number, own in enumerate(each)]
    return found


def show(rows: Sequence[Row]) -> None:
    """Prints a table in Markdown, and how far `deplete` falls behind deacon in its worst row."""
    print(
        "| host | reads | to be | `filter` | deacon | with `-c 0.8` | `deplete` |\n"
        + "|---" * 7
        + "|"
    )
    worst = -100.0
    for host in dict.fromkeys(row.host for row in rows):
        own = [row for row in rows if row.host == host]
        for row, shares in zip(own, zip(*removed(host, own).values(), strict=True), strict=True):
            behind = (shares[2] - shares[3]) * (1 if row.is_host else -1)
            cells = [
                host,
                row.reads,
                "removed" if row.is_host else "kept",
                *(f"{x:.2f}" for x in shares),
            ]
            print(f"| {' | '.join(cells)} |" + (" BEHIND" if behind > MARGIN else ""), flush=True)
            worst = max(worst, behind)
    verdict("points behind deacon -c 0.8 in the worst row", worst, MARGIN, at_least=False)


def usual(rounds: int) -> None:
    errors = ((150, 0.01), (150, 0.03), (75, 0.01), (50, 0.01))
    show([
        *(simulated("human", "human", length, rate, True) for length, rate in errors),
        long_and_noisy("human"),
        Row("human", "real nanopore reads of E. coli", lambda _: real(NANOPORE), False),
        simulated("human", "P. falciparum", 10_000, 0, False),
        simulated("human", "P. falciparum", 150, 0, False),
        Row("human", "SARS-CoV-2, most ending in a repeat or an adapter", viral, False),
        Row("E. coli", "those of the nanopore reads that minimap2 maps", mapped_nanopore, True),
        Row("E. coli", "real 16S reads of a community", lambda _: real(AMPLICONS), False),
        Row("Klebsiella", "real nanopore reads of E. coli", lambda _: real(NANOPORE), False),
        simulated("Klebsiella", "E. coli", 150, 0.005, False),
    ])  # fmt: skip


def _at_each_length(host: str, own: str, other: str) -> Iterator[Row]:
    for length in LENGTHS:
        yield from (simulated(host, own, length, errors, True) for errors in (0.01, 0.03))
        yield simulated(host, other, length, 0.005, False)


def lengths(rounds: int) -> None:
    show(
        [
            *_at_each_length("human", "human", "P. falciparum"),
            *_at_each_length("Klebsiella", "Klebsiella", "E. coli"),
        ]
    )


def untuned(rounds: int) -> None:
    """Hosts and relatives that had no part in choosing the rule."""
    show([
        *_at_each_length("P. knowlesi", "P. knowlesi", "P. falciparum"),
        long_and_noisy("P. knowlesi"),
        *_at_each_length("V. cholerae", "another V. cholerae", "E. coli"),
        long_and_noisy("V. cholerae"),
    ])  # fmt: skip


def spared(rounds: int) -> None:
    rows = [
        simulated("Klebsiella", name, 150, 0.005, name != "E. coli")
        for name in ("Klebsiella", "E. coli")
    ]
    own, other = removed(
        "Klebsiella", rows, "--spare", built("E-coli-31", GENOMES["E. coli"], "-k", 31, "-C")
    )["deplete"]
    verdict("percent of Klebsiella's reads that go", own, 95)
    verdict("percent of E. coli's reads that go", other, 0.1, at_least=False)


def chance(rounds: int) -> None:
    """Random reads, under the default rule and under one to which any run is enough."""
    letters = _BASES[np.random.default_rng(0).integers(0, 4, (10**6, 150), np.uint8)]
    (path := WORK / "random.fa").write_bytes(
        b"".join(b">r\n%s\n" % read.tobytes() for read in letters)
    )
    for flags in ([], ["--min-bases", "1"]):
        command = [
            SKETCHBOUND,
            "deplete",
            built("Klebsiella-31", GENOMES["Klebsiella"], "-k", 31, "-C"),
            str(path),
            "-o",
            "-",
            *flags,
        ]
        kept = subprocess.run(command, cwd=WORK, capture_output=True, check=True).stdout
        verdict(
            f"of a million, claimed with {flags}", 10**6 - kept.count(b">"), 100, at_least=False
        )


if __name__ == "__main__":
    run_sections(__doc__, (usual, lengths, untuned, spared, chance))
