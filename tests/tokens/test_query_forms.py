"""Queries may come in any form that a corpus may."""

import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sketchbound
from sketchbound.pipelines import build, scan


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forms")
    (folder / "ids.jsonl").write_text('{"ids": [5, 60, 5, 60]}')
    build(folder / "ids.jsonl", folder / "ids", column="ids", ngram=2)
    (folder / "words.jsonl").write_text('{"text": "5 60"}\n{"text": "red boat"}')
    build(folder / "words.jsonl", folder / "words", column="text", ngram=2)
    (folder / "reads.fa").write_text(">r\nAACGT")
    build(folder / "reads.fa", folder / "kmers", k=4)
    return folder


def uppers(outcome):
    return [row["upper"] for row in outcome.rows()]


def test_lists_of_token_ids_are_queries(results, cli):
    asked = [[5, 60], [60, 5], [60, 7]]
    pq.write_table(pa.table({"ids": pa.array(asked, pa.list_(pa.int32()))}), "q.parquet")
    Path("q.jsonl").write_text("\n".join(map(json.dumps, asked)))
    for name in ("q.parquet", "q.jsonl"):
        assert uppers(cli("query", results / "ids", "--queries", name)) == ["2", "1", "0"]
    result = sketchbound.open(results / "ids")
    for given in (asked, pd.DataFrame({"token": asked})):
        assert result.query(given)["upper"].to_pylist() == [2, 1, 0]
    assert result.scan([[5, 60, 5, 7]])["present"].to_pylist() == [2]


def test_words_are_not_looked_for_among_token_ids(results, cli):
    cli("query", results / "ids", "red boat").refused("token ids", "'red boat'")
    assert uppers(cli("query", results / "ids", "5 60", "5 boats")) == ["2", ""]
    assert uppers(cli("query", results / "words", "5 60", "red boat")) == ["1", "1"]
    with pytest.raises(sketchbound.InputError, match="token ids"):
        sketchbound.open(results / "ids").scan(["red boat"])
    with pytest.raises(sketchbound.InputError, match=r"words\.jsonl.*token ids"):
        scan(results / "ids", results / "words.jsonl", column="text")


def test_bare_strings_are_read_as_json_and_a_comment_is_named(results, cli):
    Path("q").write_text('"red\\fboat"\n\n"\\u0035 60"\n')
    [table] = sketchbound.open(results / "words").query_file("q")
    assert table.select(["token", "upper"]).to_pydict() == {
        "token": ["red\fboat", "5 60"],
        "upper": [1, 1],
    }
    Path("q").write_text('# asked\n{"token": "red boat"}\n')
    cli("query", results / "words", "--queries", "q").refused("q, line 1")


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("rows", [["red boat", "a b"], [{"token": "red boat"}, {"token": "a b"}]])
def test_a_json_array_is_not_taken_for_a_plain_list(results, cli, rows, indent):
    Path("q").write_text(json.dumps(rows, indent=indent))
    found = cli("query", results / "words", "--queries", "q").rows()
    assert [(row["token"], row["upper"]) for row in found] == [("red boat", "1"), ("a b", "0")]


@pytest.mark.parametrize(
    "text", ["r\t4\t*\t0\t0\t*\t*\t0\t0\tAACGA\t*\n", "Our genes, 2020\n>r\nAACGA\n"]
)
def test_sequences_that_build_reads_are_queries(results, cli, text):
    Path("q").write_text(text)
    rows = cli("query", results / "kmers", "--queries", "q").rows()
    assert [(row["record"], row["upper"]) for row in rows] == [("r", "1"), ("r", "0")]


def test_windows_over_a_gap_are_not_called_bad_queries(results, cli):
    Path("q.fa").write_text(">r\nAACGN-ACGT\n")
    outcome = cli("query", results / "kmers", "--queries", "q.fa")
    assert uppers(outcome) == ["1", *[""] * 5, "1"]
    assert "5 of 7 windows hold another letter" in outcome.err
    Path("q.fa").write_text(">r\nAACGN-ACGT\n>short\nAC\n")
    err = cli("query", results / "kmers", "--queries", "q.fa").ok().err
    assert "'AC' is not; 5 of them only hold another letter" in err


def test_a_column_needs_a_name(results, cli):
    words, file = results / "words", results / "words.jsonl"
    for flag, arguments in (
        ("--column", ["build", file, "-o", "out", "--column", "text"]),
        ("--query-column", ["build", file, "-o", "out", "--column", "text", "--queries", file]),
        ("--query-column", ["query", words, "--queries", file]),
        ("--column", ["scan", words, file]),
        ("--id-column", ["scan", words, file]),
    ):
        cli(*arguments, flag, "").refused(f"{flag} cannot be empty")
