"""Rows for whole records, held against naive counts."""

import gzip
import itertools
import json
import random
import statistics
from collections import Counter
from pathlib import Path

import naive
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import stats
from support import random_dna, write_reads

import sketchbound
from sketchbound.matching import bound_kernels, scanner
from sketchbound.matching.noise import Noise
from sketchbound.pipelines import build, merge, scan
from sketchbound.tokens import kmers

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")

FEW = {"warmup": 300, "vocabulary_sample": 300}


def true_row(tokens, truth):
    counts = [truth[token] for token in tokens]
    median = statistics.median_low(counts) if counts else None
    return len(counts), sum(map(bool, counts)), median


def exact_rows(table):
    for column in ("present", "median"):
        assert table[column] == table[f"{column}_lower"] == table[f"{column}_upper"]
    return [(row["tokens"], row["present"], row["median"]) for row in table.to_pylist()]


def share_held(table, expected):
    return np.mean([
        row["tokens"] == tokens
        and row["present_lower"] <= present <= row["present_upper"]
        and row["median_lower"] <= median <= row["median_upper"]
        for row, (tokens, present, median) in zip(table.to_pylist(), expected, strict=True)
    ])  # fmt: skip


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    """A folder with reads.fa and its exact result, the reads, and their 21-mers' counts."""
    folder = tmp_path_factory.mktemp("reads")
    sequences = write_reads(folder / "reads.fa", 1500, 8000)
    build(folder / "reads.fa", folder / "exact", canonical=True)
    return folder, sequences, Counter(naive.kmers(sequences, 21, True))


@pytest.mark.parametrize("form", ["fasta", "wrapped", "fastq", "fastq.gz"])
def test_a_row_for_each_record_in_order_however_the_file_is_cut(reads, form, tmp_path, monkeypatch):
    monkeypatch.setattr(kmers, "BATCH", 500)
    folder, sequences, truth = reads
    rng = random.Random(0)
    asked = [*sequences[:40], "", "ACGT", "N" * 50, "".join(sequences[:30]), random_dna(rng, 521)]
    rng.shuffle(asked)
    records = {
        "fasta": lambda name, read: f">{name} more\n{read}\n",
        "wrapped": lambda name, read: "\r\n".join(
            [f">{name}", *map("".join, zip(*[iter(read + " " * 6)] * 7, strict=False)), ""]
        ),
    }.get(form, lambda name, read: f"@{name} 1:N\n{read}\n+\n{'I' * len(read)}\n")
    data = "".join(records(f"r{at}", read) for at, read in enumerate(asked)).encode()
    (tmp_path / "in").write_bytes(gzip.compress(data) if "gz" in form else data)
    expected = [true_row(naive.kmers([read], 21, True), truth) for read in asked]
    for size in (None, 211):
        table = scan(folder / "exact", tmp_path / "in", shard_size=size)
        assert table["record"].to_pylist() == [f"r{at}" for at in range(len(asked))]
        assert exact_rows(table) == expected
    assert exact_rows(sketchbound.open(folder / "exact").scan(asked)) == expected


SKETCHES = {
    "packed": {"error_rate": 1 / 256},
    "crowded": {"error_rate": 0.2},
    "floor": {"min_count": 3},
    "cms": {"sketch": "cms", "width": 40_000},
    "cs": {"sketch": "cs", "width": 100_000},
    "cu": {"sketch": "cu", "width": 30_000},
}


@pytest.mark.parametrize("name", [*SKETCHES, "merged"])
@pytest.mark.slow
def test_all_bounds_of_a_row_hold_together(reads, name, tmp_path, monkeypatch):
    monkeypatch.setattr(kmers, "BATCH", 1000)
    folder, sequences, truth = reads
    result = build(
        folder / "reads.fa", tmp_path / "a", canonical=True, **FEW, **SKETCHES.get(name, {})
    )
    if name == "merged":
        truth = truth + Counter(naive.kmers(write_reads(tmp_path / "b.fa", seed=1), 21, True))
        build(tmp_path / "b.fa", tmp_path / "b", canonical=True, min_count=2, **FEW)
        result = merge([tmp_path / "a", tmp_path / "b"], tmp_path / "sum")
    rng = random.Random(0)
    kinds = {
        "present": sequences[:300],
        "absent": [random_dna(rng, 150) for _ in range(300)],
        "half": [read[:70] + random_dna(rng, 50) for read in sequences[:300]],
        "repeats": [random_dna(rng, 9) * 40 for _ in range(300)],
        "long": [sequences[at] + random_dna(rng, 2500) for at in range(60)],
    }
    for kind, asked in kinds.items():
        (tmp_path / "asked.fa").write_text("".join(f">r\n{read}\n" for read in asked))
        table = scan(result._stored.root.url, tmp_path / "asked.fa")
        expected = [true_row(naive.kmers([read], 21, True), truth) for read in asked]
        assert share_held(table, expected) >= 0.95, kind
        if name == "packed" and kind == "present":
            assert table["present_lower"] == table["tokens"]
            spread = table["median_upper"].to_numpy() - table["median_lower"].to_numpy()
            assert np.median(spread) <= 1
        if name == "crowded" and kind == "present":
            assert min(table["present_lower"].to_pylist()) >= 76
        if name == "packed" and kind == "half":
            assert min(table["present_lower"].to_pylist()) > 40


@pytest.mark.parametrize("tokens", ["--ngram 2", "--lines", "--ngram 2 --dictionary words.txt"])
@pytest.mark.slow
def test_documents_are_tokenised_as_the_corpus_was(cli, tokens):
    Path("words.txt").write_text("the\nred\nboat")
    Path("corpus.jsonl").write_text(json.dumps({"text": "The red boat\nsank\n\nthe red kite"}))
    cli("build", "corpus.jsonl", "--column", "text", *tokens.split(), "-o", "out").ok()

    def split(text):
        listed = {"the", "red", "boat"} if "dictionary" in tokens else None
        return naive.lines(text) if "lines" in tokens else naive.ngrams(text, 2, dictionary=listed)

    truth = Counter(split("The red boat\nsank\n\nthe red kite"))
    texts = ["THE red, old boat", "", "sank\nsank\nno", "red", "the red kite\n\nboat the red"]
    expected = [true_row(split(text), truth) for text in texts]
    rows = [{"meta": {"id": f"d{at}"}, "text": text} for at, text in enumerate(texts)]
    Path("in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    pq.write_table(pa.Table.from_pylist(rows), "in.parquet", row_group_size=2)
    for name in ("in.jsonl", "in.parquet"):
        table = scan("out", name, id_column="meta.id", shard_size=60)
        assert (exact_rows(table), table["record"].to_pylist()[-1]) == (expected, "d4")
    assert exact_rows(sketchbound.open("out").scan(texts)) == expected
    numbered = scan("out", ["in.parquet", "in.jsonl"], shard_size=60)["record"].to_pylist()
    assert [Path(name).name for name in numbered[4:7]] == [
        "in.parquet:5",
        "in.jsonl:1",
        "in.jsonl:2",
    ]


def test_a_record_of_plain_text_and_of_several_columns(cli):
    Path("a.txt").write_text("the red boat\nsank\n\nthe kite\n")
    cli("build", "a.txt", "-o", "out").ok()

    def sizes(*flags):
        return [
            (Path(row["record"]).name, int(row["tokens"]))
            for row in cli("scan", "out", *flags).rows()
        ]

    assert sizes("a.txt") == [("a.txt", 6)]
    assert sizes("a.txt", "--per", "paragraph") == [("1", 4), ("2", 2)]
    assert sizes("a.txt", "--per", "line") == [("1", 3), ("2", 1), ("3", 0), ("4", 2)]
    Path("b.csv").write_text("id,q,a\nx,the red,boat\ny,,kite\n")
    assert sizes("b.csv", "--column", "q", "--column", "a", "--id-column", "id") == [
        ("x", 3),
        ("y", 1),
    ]
    cli("scan", "out", "a.txt", "--id-column", "id").refused("no columns")
    cli("scan", "out", "a.txt", "--per", "page").refused("--per")
    cli("scan", "out", "b.csv", "--column", "q", "-o", "b.csv").refused("written over")
    cli("scan", "out", "a.txt", "-o", "out/exact.parquet").refused("part of a result")
    cli("scan", "out", "a.txt", "-o", "rows.parquet").ok()
    assert pq.read_table("rows.parquet").schema == scanner.SCHEMA
    cli("query", "out", "the red boat").refused("sketchbound scan")


def test_the_numbers_of_wrong_tokens_are_the_distributions_own():
    noise, sizes = Noise(0, 0, 0.01, True, 0.05), np.array([0, 1, 2, 3, 130, 20_000])
    assert noise.most_wrong(sizes).tolist() == stats.binom.isf(0.025, sizes, 0.01).tolist()
    assert noise.most_false(sizes).tolist() == stats.nbinom.isf(0.025, sizes + 1, 0.99).tolist()


def test_the_kernels_equal_their_twins():
    rng = np.random.default_rng(0)
    for _ in range(40):
        edges = np.sort(np.append(0, rng.integers(0, 300, 6)))
        hashes = rng.integers(0, 2**64, 40, np.uint64)[rng.integers(0, 40, 300)]
        values, sure = rng.choice([-2, 0, 1, 5, 255, 256, 9**12], 300), rng.random(300) < 0.2
        wanted, found = rng.integers(-1, 60, (6, 2)), np.empty((6, 2), np.int64)
        weights = bound_kernels.heaviest(hashes, values, sure, True, edges, wanted.clip(0))
        bound_kernels.ranked(values, edges, wanted, found)
        for row, own in enumerate(itertools.starmap(slice, itertools.pairwise(edges))):
            times = Counter(hashes[own][~sure[own] & (values[own] > 0)].tolist())
            ordered = [0, *sorted(values[own].clip(0))]
            for column, rank in enumerate(wanted[row]):
                assert weights[row, column] == sum(n for _, n in times.most_common(max(rank, 0)))
                assert found[row, column] == ordered[min(rank + 1, len(ordered) - 1)]


@pytest.mark.parametrize("bound", [Noise.most_wrong, Noise.most_false])
def test_a_records_bounds_do_not_depend_on_how_many_come_with_it(bound):
    """Many short ones are answered from a table."""
    noise, sizes = Noise(0, 0, 0.03, True, 0.05), np.random.default_rng(0).integers(0, 128, 200)
    alone = [bound(noise, sizes[at : at + 1])[0] for at in range(sizes.size)]
    assert bound(noise, sizes).tolist() == alone
    assert len(set(alone)) > 3
