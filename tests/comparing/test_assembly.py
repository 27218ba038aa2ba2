"""`compare --assembly` against a naive counter."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import naive
import numpy as np
import pytest
from browser import HOSTILE, Page, rendered
from genomes import (
    exact_figures,
    exact_joint,
    exact_quality,
    exact_qv,
    fasta,
    holds,
    kmer_counts,
    letters,
    mutated,
    random_genome,
    reads_of,
    sequenced,
)

from sketchbound.pipelines import build, compare
from sketchbound.tokens import kmers

NAMES = ["007", HOSTILE.replace(" ", "/"), "=array", "tiny", "perfect"]


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """Its folder, the reads' counts and the contigs. The assembly lacks a tenth of the genome."""
    folder, random = tmp_path_factory.mktemp("assembly"), np.random.default_rng(0)
    genome = random_genome(random, 50_000)
    genome[30_000:36_000] = np.tile(genome[:200], 30)
    reads = reads_of(genome, 30, random)
    contigs = [mutated(part, 0.001, random) for part in np.split(genome[:40_000], [20_000, 29_000])]
    contigs += [genome[:10], genome[40_000:45_000]]
    (folder / "reads.fa").write_text(fasta(reads))
    (folder / "asm.fa").write_text(fasta(contigs, NAMES))
    build(folder / "reads.fa", folder / "reads", canonical=True, error_rate=1 / 256)
    return folder, kmer_counts(reads), contigs


def rows_of(path):
    return [line.split("\t") for line in Path(path).read_text().splitlines()]


def test_every_file_agrees_with_exact_counts(cli, sample):
    folder, reads, contigs = sample
    given = (folder / "reads", folder / "asm.fa", "--assembly", "--alpha", 1e-4)
    found = cli("compare", *given, "--json", "-o", "out").json()
    own = kmer_counts([contig for contig in contigs if contig.size > 20])
    spectrum = Counter(reads.values())
    trough = next(c for c in range(1, 99) if spectrum[c] <= spectrum[c + 1])
    assert (found["solid_from"], found["warnings"]) == (trough + 1, [])
    for name, value in exact_quality(reads, own, found["solid_from"]).items():
        assert holds(found[name], value)
    assert found["qv"]["upper"] - found["qv"]["lower"] < 0.2
    assert found["completeness"]["upper"] - found["completeness"]["lower"] < 0.002

    [[name, absent, total, qv, error]] = rows_of("out/assembly.qv")
    assert (name, int(total)) == ("asm", own.total())
    assert float(qv) == pytest.approx(exact_qv(int(absent), own.total()), abs=1e-3)
    assert float(qv) == pytest.approx(found["qv"]["estimate"], abs=1e-3)
    assert float(error) == pytest.approx(10 ** (-float(qv) / 10), rel=1e-3)

    rows = rows_of("out/contigs.qv")
    assert [row[0] for row in rows] == NAMES
    assert (rows[3][1:], rows[4][1:]) == (["0", "0", "nan", "nan"], ["0", "4980", "inf", "0"])
    for row, contig in zip(rows[:3], contigs, strict=False):
        missing = sum(kmer not in reads for kmer in naive.kmer_numbers(contig, 21))
        assert (int(row[1]), int(row[2])) == (pytest.approx(missing, abs=7), contig.size - 20)

    [[_, kind, there, solid, percent]] = rows_of("out/completeness.stats")
    exact = sum(count >= found["solid_from"] for count in reads.values())
    assert (kind, int(solid)) == ("all", pytest.approx(exact, abs=5))
    assert float(percent) == pytest.approx(100 * int(there) / int(solid), abs=1e-3)
    assert holds(found["completeness"], int(there) / int(solid))

    header, *rows = rows_of("out/spectra-cn.hist")
    assert header == ["Copies", "kmer_multiplicity", "Count"]
    truth = Counter()
    for (count, copies), tokens in exact_joint(reads, own).items():
        truth[["read-only", *"1234", ">4"][min(copies, 5)], count] += tokens * (count > 0)
    listed = Counter({(copies, int(count)): int(tokens) for copies, count, tokens in rows})
    assert {copies for copies, _ in listed} >= {"read-only", "1", ">4"}
    for key in truth.keys() | listed.keys():
        assert abs(listed[key] - truth[key]) <= 8 + 0.5 * truth[key] ** 0.5


@pytest.mark.parametrize("batch", [1 << 21, 3000])
def test_with_exact_reads_the_errors_are_exact_in_long_records_too(cli, sample, monkeypatch, batch):
    folder, reads, contigs = sample
    monkeypatch.setattr(kmers, "BATCH", batch)
    contigs = [contig.copy() for contig in contigs]
    contigs[0][[2990, 5999, 6001]] ^= 1
    contigs[0][8000:8050] = 4
    Path("asm.fa").write_text(fasta(contigs))
    build(folder / "reads.fa", "reads", canonical=True, vocabulary_sample=len(reads) + 1)
    found = compare("reads", "asm.fa", "out", assembly=True)
    spans, absent = [], 0
    for at, contig in enumerate(contigs[:3]):
        covered = np.zeros(contig.size, bool)
        for start, kmer in enumerate(naive.kmer_numbers(contig, 21)):
            if kmer not in reads and "N" not in letters(contig[start : start + 21]):
                covered[start : start + 21], absent = True, absent + 1
        spans += [[f"s{at}", str(start), str(end)] for start, end in naive.runs(covered)]
    assert rows_of("out/errors.bed") == spans
    assert found["absent"] == dict.fromkeys(("estimate", "lower", "upper"), absent)


def test_a_perfect_assembly_and_an_assembly_given_as_a_result(cli, sample):
    folder, _, contigs = sample
    Path("asm.fa").write_text(fasta(contigs[-1:]))
    build("asm.fa", "built", canonical=True)
    both = compare(folder / "reads", ["asm.fa", "built"], "out", assembly=True)["comparisons"]
    assert both[0]["qv"] == both[1]["qv"] == dict.fromkeys(("estimate", "lower", "upper"))
    assert [row[:4] for row in rows_of("out/assembly.qv")] == [
        [name, "0", "4980", "inf"] for name in ("asm", "built")
    ]
    assert cli("compare", folder / "reads", "built", "--assembly").rows()[0]["qv"] == "inf"
    Path("asm.fa").write_text(fasta(contigs[:1]))
    cli("compare", folder / "reads", "built", "--assembly", "-q").refused("has changed")
    Path("asm.fa").unlink()
    cli("compare", folder / "reads", "built", "--assembly").refused("FASTA file in its place")


def test_refusals(cli, sample):
    assembly = sample[0] / "asm.fa"
    build(assembly, "flat", canonical=True)
    cli("compare", "flat", assembly, "--assembly", "--together").refused("two assemblies")
    cli("compare", "flat", assembly, assembly, "--together").refused("--assembly")
    found = cli("compare", "flat", assembly, "--assembly", "--solid-from", 1, "--json").json()
    assert (found["solid_from"], found["completeness"]["estimate"]) == (1, 1)
    build(assembly, "floor", canonical=True, min_count=2)
    cli("compare", "floor", assembly, "--assembly").refused("floor")
    build(assembly, "stranded")
    cli("compare", "stranded", assembly, "--assembly").refused("-C")


def test_a_name_has_one_spelling_and_breaks_no_row(cli, sample):
    folder, _, contigs = sample
    name = os.fsdecode(b'a\tb\n"c\xff')
    Path(f"{name}.fa").write_text(fasta(contigs[:3], ['"x', 'y"z', ""]))
    shutil.copytree(folder / "reads", "reads\tA")
    given = ("compare", "reads\tA", f"{name}.fa", "--assembly")
    assert cli(*given, "--json", "-o", "out").json()["second"].endswith('a\tb\n"c\\udcff.fa')
    [row] = csv.DictReader(io.StringIO(cli(*given).ok().out), delimiter="\t")
    assert row["second"].endswith('a\tb\n"c\\udcff.fa')

    shutil.copytree(folder / "reads", name)
    cli("report", name).ok()
    spelled = r'a\tb\n"c\udcff'
    for file in ("assembly.qv", "completeness.stats"):
        assert [(row[0], len(row)) for row in rows_of(f"out/{file}")] == [(spelled, 5)]
    table = json.loads(Path("out/sketchbound_compare_mqc.json").read_text())
    assert list(table["data"]) == [rf"{spelled} vs reads\tA"]
    assert spelled in Page(Path("out/report.html").read_text()).texts
    assert f"sketchbound report: {spelled}" in Page(Path("report.html").read_text()).texts
    for file, cells in (("contigs.qv", 5), ("errors.bed", 3)):
        found = {(row[0], len(row)) for row in rows_of(f"out/{file}")}
        assert found == {(contig, cells) for contig in ('"x', 'y"z', "*")}


def test_two_haplotypes_together(cli):
    random = np.random.default_rng(0)
    genome = random_genome(random, 30_000)
    haplotypes = [genome, mutated(genome, 0.01, random)]
    reads = sequenced(haplotypes, 50, random)
    Path("reads.fa").write_text(fasta(reads))
    build("reads.fa", "reads", canonical=True, error_rate=1 / 256, vocabulary_sample=1000)
    assemblies = [mutated(one[:29_500], 0.0005, random) for one in haplotypes]
    for name, bases in zip(("hap1.fa", "both.fa"), assemblies, strict=True):
        Path(name).write_text(fasta([bases]))
    given = ("reads", "hap1.fa", "both.fa", "--assembly", "--together", "--alpha", 1e-4)
    rows = cli("compare", *given, "--json", "-o", "out").json()["comparisons"]
    assert rows[-1]["second"] == "both"
    counts = kmer_counts(reads)
    for row, own in zip(rows, (assemblies[:1], assemblies[1:], assemblies), strict=True):
        own = kmer_counts(own)
        exact = exact_quality(counts, own, row["solid_from"]) | exact_figures(counts, own)
        assert all(holds(row[name], value) for name, value in exact.items())
    assert rows[0]["completeness"]["upper"] < 0.86 < 0.96 < rows[2]["completeness"]["lower"]
    for file in ("assembly.qv", "completeness.stats"):
        assert [row[0] for row in rows_of(f"out/{file}")] == ["hap1", "both-2", "both"]
    assert sorted(os.listdir("out/both")) == ["joint.parquet", "spectra-cn.hist"]


def test_contig_names_stay_text_on_the_page(cli, sample, tmp_path):
    cli("compare", sample[0] / "reads", sample[0] / "asm.fa", "--assembly", "-o", "out").ok()
    page = Page(rendered(tmp_path / "out/report.html", tmp_path))
    assert (page.tags.count("svg"), {"img", "script"} & set(page.tags)) == (1, set())
    assert {*NAMES[:3], "copies in the assembly", "QV"} <= set(page.texts)


@pytest.mark.slow
def test_multiqc_shows_comparisons_and_filters(cli, sample):
    reads, assembly = sample[0] / "reads", sample[0] / "asm.fa"
    found = compare(reads, assembly, "runs/qv", assembly=True)
    compare(reads, sample[0] / "reads.fa", "runs/itself")
    cli("filter", reads, assembly, "--drop", "-o", "runs/clean", "--rest", "runs/rest").ok()
    multiqc = Path(sys.executable).parent / "multiqc"
    command = [multiqc, "runs", "--strict", "--no-version-check", "--no-ai"]
    subprocess.run(command, check=True, capture_output=True)
    shown = json.loads(Path("multiqc_data/multiqc_data.json").read_text())["report_saved_raw_data"]
    compared, filtered = (shown[f"multiqc_sketchbound_{x}_table"] for x in ("compare", "filter"))
    assert compared["asm vs reads"]["qv"] == pytest.approx(found["qv"]["estimate"])
    assert compared["reads vs reads"]["jaccard"] == pytest.approx(100, abs=0.01)
    assert [(row["records_in"], row["records_out"]) for row in filtered.values()] == [(5, 1)]
    assert "sketchbound compare" in Path("multiqc_report.html").read_text()
