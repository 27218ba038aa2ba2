"""Complete lists, held against naive counts."""

import os
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import naive
import pyarrow.parquet as pq
import pytest
from support import write_reads, write_zipf

from sketchbound.listing import candidates, sorted_ranges, threshold
from sketchbound.pipelines import build, list_tokens, merge

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")

FEW = {"warmup": 500, "vocabulary_sample": 300}


def ranked(truth, least=1):
    return sorted(
        ((t, n) for t, n in truth.items() if n >= least), key=lambda row: (-row[1], row[0])
    )


def rows(table):
    return list(zip(*table.to_pydict().values(), strict=True))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"min_count": 5},
        {"vocabulary_sample": 0},
        {"vocabulary_sample": 100_000},
        {"sketch": "cu", "width": 800},
        {"sketch": "cs", "width": 800},
    ],
    ids=str,
)
@pytest.mark.slow
def test_it_is_complete_and_exact_with_any_sketch(options, tmp_path):
    truth = write_zipf(tmp_path / "in.txt")
    build(tmp_path / "in.txt", tmp_path / "out", lines=True, **(FEW | options))
    assert rows(list_tokens(tmp_path / "out", min_count=3)) == ranked(truth, 3)
    assert rows(list_tokens(tmp_path / "out", n=700, shard_size=30_000)) == ranked(truth)[:700]


@pytest.mark.parametrize("scratch", [None, "memory://list"])
@pytest.mark.slow
def test_a_list_longer_than_any_table_in_memory(scratch, tmp_path, monkeypatch):
    for module, name, size in (
        (candidates, "MOST_SLOTS", 1024),
        (sorted_ranges, "ROWS_HELD", 700),
        (threshold, "_PER_PARTITION", 3000),
    ):
        monkeypatch.setattr(module, name, size)
    truth = Counter(naive.kmers(write_reads(tmp_path / "in.fa"), 21, True))
    build(tmp_path / "in.fa", tmp_path / "out", canonical=True, **FEW)
    running = {"shard_size": 9000, "task_size": 20_000, "scratch": scratch}
    assert rows(list_tokens(tmp_path / "out", min_count=1, **running)) == ranked(truth)
    assert rows(list_tokens(tmp_path / "out", n=10**6, **running)) == ranked(truth)
    for most in (10**6, 5000, 1):  # each replaces the parts of the one before
        list_tokens(tmp_path / "out", f"{tmp_path}/parts/", n=most, **running)
        assert rows(pq.read_table(tmp_path / "parts")) == ranked(truth)[:most]
        assert most < 10**6 or len(list(tmp_path.glob("parts/part-*"))) > 3


def test_a_threshold_that_was_guessed_too_high_is_lowered(tmp_path, monkeypatch):
    truth = write_zipf(tmp_path / "in.txt")
    build(tmp_path / "in.txt", tmp_path / "out", lines=True, **FEW)
    true_spectrum = threshold.spectrum

    def inflated(*arguments):
        table = true_spectrum(*arguments)
        return table.set_column(1, "distinct", [table["distinct"].to_numpy() * 2])

    monkeypatch.setattr(threshold, "spectrum", inflated)
    assert rows(list_tokens(tmp_path / "out", n=300)) == ranked(truth)[:300]


def test_a_merged_result_reads_each_part_as_it_was_built(cli):
    Path("a.jsonl").write_text('{"text": "red boat red"}')
    Path("b.csv").write_text("id,body\n1,red kite")
    build("a.jsonl", "a", column="text")
    build("b.csv", "b", column="body")
    merge(["a", "b"], "sum")
    assert cli("list", "sum", "-n", 2).ok().out == "token\tcount\nred\t3\nboat\t1\n"


def test_a_changed_corpus_is_refused_and_a_moved_one_is_named(cli):
    Path("in.txt").write_text("red boat red")
    cli("build", "in.txt", "-o", "out").ok()
    cli("list", "out").refused("--min-count", "-n")
    cli("list", "out", "-n", 0).refused("-n")
    assert cli("list", "out", "--min-count", 9).ok().out == "token\tcount\n"
    os.rename("in.txt", "moved.csv")
    cli("list", "out", "-n", 1).refused("changed", "--inputs")
    assert cli("list", "out", "-n", 1, "--inputs", "moved.csv").rows()[0]["count"] == "2"
    cli("list", "out", "-n", 1, "--inputs", "moved.csv", "-o", "moved.csv").refused("written over")
    Path("in.txt").write_text("red boat rod")
    cli("list", "out", "-n", 1, "-o", "top.tsv").refused("changed")
    assert not os.path.exists("top.tsv")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("jellyfish"), reason="Jellyfish is not installed")
def test_it_equals_jellyfishs_dump(tmp_path):
    write_reads(tmp_path / "in.fa", 20_000, 70_000)
    build(tmp_path / "in.fa", tmp_path / "out", canonical=True)
    count = ["jellyfish", "count", "-m21", "-C", "-s1M", "-o", "in.jf", "in.fa"]
    subprocess.run(count, cwd=tmp_path, check=True)
    for least in (1, 2, 10, 30):
        dump = ["jellyfish", "dump", "-c", "-L", str(least), "in.jf"]
        lines = subprocess.check_output(dump, cwd=tmp_path, text=True).splitlines()
        dumped = {kmer: int(count) for kmer, count in map(str.split, lines)}
        assert rows(list_tokens(tmp_path / "out", min_count=least)) == ranked(dumped) != []


@pytest.mark.slow
@pytest.mark.parametrize("n", [2, 5])
def test_the_top_10000_of_the_books(shared, tmp_path, n):
    books = shared / "data" / "gutenberg"
    build(books, tmp_path / "out", ngram=n)
    expected = ranked(naive.book_counts(books.iterdir(), n), 2)[:10_000]
    assert rows(list_tokens(tmp_path / "out", n=10_000)) == expected
