"""The report, in a real browser."""

import re

import naive
import numpy as np
import pyarrow.parquet as pq
import pytest
from browser import HOSTILE, Page, rendered
from genomes import fasta, random_genome, reads_of
from support import write_zipf


def test_the_page_is_whole_offline_and_keeps_text_as_text(cli, tmp_path):
    corpus = tmp_path / "<b>corpus & more.txt"
    write_zipf(corpus)
    corpus.write_text(corpus.read_text() + f"\n{HOSTILE}" * 900)
    cli(
        "build", corpus, "--lines", "--width", 2000, "--vocabulary-sample", 1500, "-o", "<i>out"
    ).ok()
    cli("report", "<i>out", "-o", "before.html").ok()
    assert "Not measured yet" in (tmp_path / "before.html").read_text()
    cli("evaluate", "<i>out").ok()
    cli("report", "<i>out", "-o", "report.html").ok()

    tables = {path.stem: pq.read_table(path) for path in (tmp_path / "report_data").iterdir()}
    assert sorted(tables) == ["coverage", "guarantees", "lengths", "spectrum", "summary", "top"]
    assert tables["summary"]["tokens"].to_pylist() == [30_900]
    assert {"token": HOSTILE, "count": 900} in tables["top"].to_pylist()
    assert len(tables["guarantees"]) == 5
    links = re.findall(r'(?:src|href)="([^"]*)"', (tmp_path / "report.html").read_text())
    assert all(link.startswith("#") for link in links)

    page = Page(rendered(tmp_path / "report.html", tmp_path))
    assert (page.tags.count("section"), page.tags.count("svg")) == (7, 3)
    assert {"promised: 95%", "whole lines, trimmed, case kept", "Terms", "Top tokens"} <= set(
        page.texts
    )
    assert any(text.startswith("The promise holds") for text in page.texts)
    assert tables["lengths"]["count_from"][0].as_py() == 0
    assert not {"img", "script", "b", "i"} & set(page.tags)
    assert {HOSTILE, str(corpus), "sketchbound report: <i>out"} <= set(page.texts)


@pytest.mark.parametrize("flags", [[], ["--warmup", 0, "--vocabulary-sample", 0]])
def test_a_report_of_almost_nothing(cli, tmp_path, flags):
    (tmp_path / "text").write_text("word")
    cli("build", "text", "-o", "out", *flags).ok()
    cli("evaluate", "out").ok()
    cli("report", "out").ok()
    assert "1 word in 1 file" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("depth", [12, 60])
@pytest.mark.slow
def test_reads_give_their_depth_genome_size_and_errors(cli, tmp_path, depth):
    random = np.random.default_rng(depth)
    genome = random_genome(random, 60_000)
    reads = reads_of(genome, depth, random)
    (tmp_path / "reads.fa").write_text(fasta(reads))
    cli("build", "reads.fa", "-C", "-o", "out").ok()
    cli("report", "out").ok()
    [found] = pq.read_table("report_data/depth.parquet").to_pylist()
    kmers = np.unique(naive.kmer_numbers(reads, 21))
    errors = 1 - np.isin(kmers, naive.kmer_numbers(genome, 21)).mean()
    assert found["peak"] == pytest.approx(depth * 80 / 100 * 0.99**21, rel=0.05)
    assert found["genome_size"] == pytest.approx(genome.size, rel=0.05)
    assert found["errors"] == pytest.approx(errors, abs=0.01)
    texts = Page((tmp_path / "report.html").read_text()).texts
    assert texts.index("Depth and genome size") < texts.index("Summary")
    assert f"{found['genome_size']:,}" in texts


def test_reads_counted_by_strand_give_a_depth_and_no_size(cli, tmp_path):
    random = np.random.default_rng(0)
    (tmp_path / "reads.fa").write_text(fasta(reads_of(random_genome(random, 10_000), 60, random)))
    cli("build", "reads.fa", "-o", "out").ok()
    cli("report", "out").ok()
    [found] = pq.read_table("report_data/depth.parquet").to_pylist()
    assert (found["genome_size"], found["peak"]) == (None, pytest.approx(19.4, rel=0.1))
    assert "No genome size is given, since without -C" in (tmp_path / "report.html").read_text()


def test_an_assembly_has_no_depth_and_its_top_is_a_sample(cli, tmp_path):
    genome = random_genome(np.random.default_rng(0), 300_000)
    (tmp_path / "genome.fa").write_text(fasta([genome, *[genome[:1000]] * 6]))
    cli("build", "genome.fa", "-C", "-o", "out").ok()
    cli("report", "out").ok()
    texts = Page((tmp_path / "report.html").read_text()).texts
    assert any(text.startswith("No depth or genome size is given, since") for text in texts)
    [found] = pq.read_table("report_data/depth.parquet").to_pylist()
    assert (found["peak"], found["genome_size"], found["errors"]) == (None, None, None)
    assert "A sample of frequent tokens" in texts
    assert any(text.startswith("This is a sample") for text in texts)
