"""`compare` leaves out a figure that the data cannot bear, and warns of one that would mislead."""

import json
from pathlib import Path

import numpy as np
import pytest
from browser import Page
from genomes import exact_quality, fasta, holds, kmer_counts, mutated, random_genome, sequenced

from sketchbound.pipelines import build


@pytest.fixture
def judged(cli):
    """Gives the summary of an assembly against some reads, having seen its warnings printed."""

    def run(reads, assembly, *flags, k=21):
        if not isinstance(reads, Path):
            Path("reads.fa").write_text(fasta(reads))
            Path("asm.fa").write_text(fasta(assembly))
            reads, assembly = "reads.fa", "asm.fa"
        build(reads, "reads", canonical=True, k=k)
        outcome = cli("compare", "reads", assembly, "--assembly", "--json", "-o", "out", *flags)
        assert all(text in outcome.err for text in outcome.json()["warnings"])
        return outcome.json()

    return run


def fault(shared, name):
    folder = shared / "faults/assemblies" / name
    return folder / "reads.fa.gz", folder / "asm.fa"


def test_duplicated_reads_leave_the_true_genome_complete(judged, shared):
    assert judged(*fault(shared, "duplicated-reads"))["completeness"]["estimate"] == 1


def test_an_organelle_is_not_taken_for_the_genome(judged, shared):
    found = judged(*fault(shared, "shallow-with-organelle"))
    assert found["completeness"] is None
    assert "organelle" in found["warnings"][0]


def test_a_small_k_is_warned_of(judged, shared):
    found = judged(*fault(shared, "small-k-qv"), k=6)
    assert found["completeness"] is None
    assert found["warnings"][0].startswith("k = 6 is too small")


def test_with_no_trough_there_is_a_qv_and_nowhere_a_completeness(cli, judged):
    random = np.random.default_rng(0)
    genome = random_genome(random, 10_000)
    reads = sequenced([genome], 10, random, errors=0.08)
    found = judged(reads, [genome])
    assert (found["completeness"], found["solid_from"]) == (None, None)
    assert holds(found["qv"], exact_quality(kmer_counts(reads), kmer_counts([genome]), 1)["qv"])
    [warning] = found["warnings"]
    assert "no clear trough" in warning
    assert "--solid-from" in warning

    assert Path("out/completeness.stats").read_text() == "asm\tall\tnan\tnan\tnan\n"
    [row] = json.loads(Path("out/sketchbound_compare_mqc.json").read_text())["data"].values()
    assert {"qv", "completeness"} & set(row) == {"qv"}
    texts = set(Page(Path("out/report.html").read_text()).texts)
    assert {"QV", "Completeness", f"Warning: {warning}."} - texts == {"Completeness"}
    [row] = cli("compare", "reads", "asm.fa", "--assembly").rows()
    assert (row["completeness"], row["completeness_upper"], row["solid_from"]) == ("", "", "")

    given = ("compare", "reads", "asm.fa", "--assembly", "--json", "--solid-from")
    assert cli(*given, 3).json()["completeness"]["estimate"] > 0.9
    assert cli(*given, 1000).json()["completeness"] is None


def test_the_assembly_shows_that_a_clean_peak_is_not_its_genomes(judged):
    """The genome is so shallow that its k-mers look just like errors."""
    random = np.random.default_rng(0)
    genome, organelle = random_genome(random, 30_000), random_genome(random, 1000)
    reads = np.vstack((sequenced([genome], 0.5, random), sequenced([organelle], 80, random)))
    found = judged(reads, [genome[:15_000], organelle])
    assert found["completeness"] is None
    assert "peak is not that of its genome" in found["warnings"][0]


def test_a_second_genome_in_the_reads_is_warned_of(judged):
    random = np.random.default_rng(0)
    genome, host = random_genome(random, 10_000), random_genome(random, 15_000)
    reads = np.vstack((sequenced([genome], 60, random), sequenced([host], 15, random)))
    found = judged(reads, [genome])
    assert found["completeness"]["estimate"] == pytest.approx(0.4, abs=0.02)
    assert "host or contaminant" in found["warnings"][0]


def test_shallow_reads_are_said_to_lower_the_qv(judged):
    random = np.random.default_rng(0)
    genome = random_genome(random, 100_000)
    found = judged(sequenced([genome], 9, random, errors=0.001), [genome])
    assert found["qv"]["estimate"] < 50
    assert "the QV is too low" in found["warnings"][0]


@pytest.mark.parametrize(
    ("canonical", "is_reversed", "is_warned"),
    [(False, True, True), (False, False, False), (True, True, False)],
)
def test_strands_that_are_kept_apart_are_warned_of(cli, canonical, is_reversed, is_warned):
    random = np.random.default_rng(0)
    genome = random_genome(random, 5000)
    other = mutated(3 - genome[::-1] if is_reversed else genome, 0.001, random)
    Path("a.fa").write_text(fasta([genome]))
    Path("b.fa").write_text(fasta([other]))
    build("a.fa", "a", canonical=canonical)
    assert ("again with -C" in cli("compare", "a", "b.fa").ok().err) == is_warned
