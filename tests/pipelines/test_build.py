"""The real pipeline, against the naive counter."""

import json
import logging
import re
from collections import Counter

import duckdb
import naive
import numpy as np
import pyarrow.parquet as pq
import pytest
import twins
from support import covered, stored_files, write_reads, write_zipf

import sketchbound
from sketchbound.pipelines import build
from sketchbound.sketches.layout import Layout

SKETCHES = ["packed", "cu", "cms", "cs"]
SMALL = {"width": 10_000, "warmup": 2000, "vocabulary_sample": 1500}


def sketch_table(folder):
    return np.array([column.to_numpy() for column in pq.read_table(folder / "sketch").columns])


def check_against(truth, folder, sketch):
    result = sketchbound.open(folder)
    assert result.info()["tokens"] == truth.total()
    for row in pq.read_table(folder / "exact.parquet").to_pylist():
        assert row["count"] == truth[row["token"]]
    for row in pq.read_table(folder / "intervals.parquet").to_pylist():
        assert (row["lower"], row["upper"], row["exact"]) == (truth[row["token"]],) * 2 + (True,)
    tokens, counts = list(truth), np.array(list(truth.values()))
    if sketch != "cs":
        # This method's upper end is the sketch's value, plus the warm-up's count.
        one_sided = result.query(tokens, method="fixed", guarantee="marginal", exact=False)
        assert (one_sided["upper"].to_numpy() >= counts).all()
    # One build's coverage has a standard deviation of about 0.005 here.
    assert covered(result.query(tokens), truth) > 0.925


@pytest.fixture(scope="module")
def books(shared):
    paths = sorted((shared / "data" / "gutenberg").iterdir())
    return paths, naive.book_counts(paths, 2)


@pytest.mark.parametrize("sketch", SKETCHES)
@pytest.mark.slow
def test_the_books(books, sketch, tmp_path):
    options = {"warmup": 5000, "vocabulary_sample": 5000}
    options |= {} if sketch == "packed" else {"width": 50_000}
    with pytest.warns(sketchbound.SketchboundWarning) as caught:
        build(books[0], tmp_path, ngram=2, sketch=sketch, **options)
    assert sum("Windows-1252" in str(warning.message) for warning in caught) == 2
    check_against(books[1], tmp_path, sketch)


@pytest.fixture(scope="module")
def genomes(shared):
    paths = sorted((shared / "data" / "dna").iterdir())
    return paths, naive.genome_counts(paths, 16)


@pytest.mark.parametrize("sketch", SKETCHES)
@pytest.mark.slow
def test_the_genomes(genomes, sketch, tmp_path):
    options = {"warmup": 5000, "vocabulary_sample": 5000}
    options |= {} if sketch == "packed" else {"width": 50_000}
    info = build(genomes[0], tmp_path, k=16, sketch=sketch, **options).info()
    assert (info["tokens"], info["records"], len(genomes[1])) == (26_521_078, 898, 55_968)
    check_against(genomes[1], tmp_path, sketch)


@pytest.mark.parametrize("sketch", [*SKETCHES, "learned"])
def test_any_number_of_workers_gives_identical_files(sketch, tmp_path):
    sequences = write_reads(tmp_path / "reads.fa")
    options = {"sketch": sketch, "canonical": True, "shard_size": "5K", **SMALL}
    for workers in (1, 2, 5):
        build(tmp_path / "reads.fa", tmp_path / str(workers), workers=workers, **options)
    assert (
        stored_files(tmp_path / "1") == stored_files(tmp_path / "2") == stored_files(tmp_path / "5")
    )
    truth = Counter(naive.kmers(sequences, 21, canonical=True))
    exact = pq.read_table(tmp_path / "5" / "exact.parquet").to_pydict()
    assert exact["count"] == [truth[token] for token in exact["token"]]


def test_another_seed_gives_other_samples(tmp_path):
    write_zipf(tmp_path / "tokens")
    for seed in (0, 1):
        build(tmp_path / "tokens", tmp_path / str(seed), seed=seed, **SMALL)
    first, second = (
        set(pq.read_table(tmp_path / s / "exact.parquet")["token"].to_pylist()) for s in "01"
    )
    assert len(first & second) < 0.7 * len(first)


@pytest.mark.parametrize(
    ("options", "hash_of"),
    [
        ({"k": 21}, twins.kmer_hash),
        ({"k": 70}, twins.kmer_hash),
        (
            {"k": 15, "alphabet": "protein"},
            lambda t, seed: twins.kmer_hash(t, seed, naive.AMINO_ACIDS),
        ),
        ({"ngram": 3}, twins.ngram_hash),
        ({"lines": True}, twins.text_hash),
    ],
)
def test_the_stored_format_is_as_documented(options, hash_of, tmp_path):
    write_reads(tmp_path / "reads.fa", 60)
    build(tmp_path / "reads.fa", tmp_path / "out", seed=7, width=9000, **options)
    layout = Layout(**json.loads((tmp_path / "out" / "manifest.json").read_text())["layout"])
    table = sketch_table(tmp_path / "out")
    for row in pq.read_table(tmp_path / "out" / "exact.parquet").to_pylist()[:300]:
        assert row["hash"] == hash_of(row["token"], 7)
        assert row["sketch_value"] == min(
            table[r, c] for r, c, _ in twins.cells(row["hash"], layout)
        )


def test_duckdb_reads_every_table_and_each_row_holds_all_but_the_warmup(tmp_path):
    counts = write_zipf(tmp_path / "tokens")
    build(tmp_path / "tokens", tmp_path / "out", sketch="cms", **SMALL)
    sums = duckdb.sql(
        f"select sum(row_0), sum(row_2), count(*) from '{tmp_path}/out/sketch/*.parquet'"
    )
    assert sums.fetchall()[0] == (28_000, 28_000, 10_000)
    first = duckdb.sql(f"select * from '{tmp_path}/out/intervals.parquet' limit 1").fetchall()[0]
    assert first == ("t1", *[counts["t1"]] * 3, True)
    for path in (tmp_path / "out").rglob("*.parquet"):
        assert duckdb.sql(f"select count(*) from '{path}'").fetchall()[0][0] == len(
            pq.read_table(path)
        )


def test_a_query_set_is_answered_inside_the_pipeline(tmp_path):
    counts = write_zipf(tmp_path / "tokens")
    queries = [f"t{number}" for number in range(600_000)] + ["two words", "t1"]
    (tmp_path / "queries").write_text("\n".join(queries))
    options = {"queries": str(tmp_path / "queries"), "guarantee": "queries", **SMALL}
    with pytest.warns(sketchbound.SketchboundWarning, match="1 of 600,002 queries have null"):
        result = build(tmp_path / "tokens", tmp_path / "out", **options)
    table = pq.read_table(tmp_path / "out" / "intervals.parquet")
    assert len(list((tmp_path / "out" / "intervals.parquet").iterdir())) > 1
    assert table.schema.metadata[b"guarantee"] == b"queries"
    with pytest.warns(sketchbound.SketchboundWarning):
        assert table.equals(result.query(queries))
    assert covered(table[:600_000:20], counts) > 0.94


def test_a_small_corpus_is_answered_exactly(tmp_path):
    (tmp_path / "text").write_text("To be, or not to be")
    table = build(tmp_path / "text", tmp_path / "out", ngram=2).query(["TO  BE!", "be to"])
    assert table.to_pydict() == {
        "token": ["TO  BE!", "be to"],
        **{name: [2, 0] for name in ("estimate", "lower", "upper")},
        "exact": [True, True],
    }


def test_the_dictionary_is_stored_and_applies_to_queries(tmp_path):
    (tmp_path / "text").write_text("a rare b a b")
    (tmp_path / "words").write_text("A\nb\n")
    build(tmp_path / "text", tmp_path / "out", ngram=2, dictionary=str(tmp_path / "words"))
    (tmp_path / "words").unlink()
    with pytest.warns(sketchbound.SketchboundWarning, match="from the dictionary"):
        table = sketchbound.open(tmp_path / "out").query(["a b", "a rare"])
    assert table["upper"].to_pylist() == [2, None]


@pytest.mark.parametrize("sketch", ["cms", "cs"])
@pytest.mark.parametrize("width", [10_000, 1_000_000])
@pytest.mark.slow
def test_bytes_shuffled_do_not_grow_with_the_corpus(sketch, width, tmp_path, caplog):
    moved = []
    for size in (250_000, 2_500_000):
        caplog.clear()
        (tmp_path / "tokens").write_text("\n".join(map(str, np.arange(size) * 7919 % 200_000)))
        options = {"sketch": sketch, "shard_size": size // 2, "workers": 2, **SMALL, "width": width}
        with caplog.at_level(logging.INFO, "sketchbound"):
            build(tmp_path / "tokens", tmp_path / str(size), lines=True, **options)
        sizes = re.findall(r"stage=counting .* scratch=(\d+) output=(\d+)", caplog.text)
        moved.append(np.array(sizes, int).sum())
    assert moved[0] > 2 * 12 * width
    assert moved[1] == pytest.approx(moved[0], rel=0.01)
