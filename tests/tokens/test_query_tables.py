"""What a query file brings besides its tokens, and the other forms that queries come in."""

import datetime
import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.feather as feather
import pyarrow.parquet as pq
import pytest
from support import write_reads

import sketchbound
from sketchbound.pipelines import build

ANSWERS = ["token", "estimate", "lower", "upper", "exact"]
ROWS = [
    {"id": "007", "token": "red boat", "lower": "x"},
    {"id": "b,2", "token": "a b", "lower": ""},
]
pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    (folder / "in.txt").write_text("the red boat, the red boat in c++")
    build(folder / "in.txt", folder / "words", ngram=2)
    reads = write_reads(folder / "in.fa", 20)
    build(folder / "in.fa", folder / "kmers")
    return folder / "words", folder / "kmers", reads[0]


@pytest.mark.parametrize("form", ["csv", "parquet", "feather", "jsonl"])
def test_other_columns_come_through(results, cli, form):
    name, table = f"asked.{form}", pa.Table.from_pylist(ROWS)
    if form == "jsonl":
        Path(name).write_text("".join(json.dumps(row) + "\n" for row in ROWS))
    elif form == "csv":
        table.to_pandas().to_csv(name, index=False)
    else:
        (pq.write_table if form == "parquet" else feather.write_feather)(table, name)
    cli("query", results[0], "--queries", name, "-o", "first.csv").ok()
    for asked in (name, "first.csv"):
        rows = cli("query", results[0], "--queries", asked).rows()
        assert list(rows[0]) == [*ANSWERS, "id", "query_lower"]
        assert [(row["id"], row["upper"]) for row in rows] == [("007", "2"), ("b,2", "0")]


def test_columns_of_any_type_can_be_printed(results, cli):
    day = datetime.date(2020, 1, 2)
    pq.write_table(
        pa.table({"word": ["red boat"], "tags": [["a", "b"]], "a\tday": [day]}), "q.parquet"
    )
    out = cli("query", results[0], "--queries", "q.parquet").ok().out
    assert out.endswith('"a\tday"\nred boat\t2\t2\t2\ttrue\t"[""a"", ""b""]"\t2020-01-02\n')


def test_a_path_into_json_lines(results, cli):
    Path("q.jsonl").write_text('{"n": 1, "q": {"text": "red boat"}}\n[]')
    cli("query", results[0], "--queries", "q.jsonl").refused("--query-column")
    flags = ("--queries", "q.jsonl", "--query-column", "q.text")
    cli("query", results[0], *flags).refused("line 2")
    Path("q.jsonl").write_text('{"n": 1, "q": {"text": "red boat"}}')
    assert [(r["upper"], r["n"]) for r in cli("query", results[0], *flags).rows()] == [("2", "1")]


def test_pandas_gets_an_answer_or_a_clear_error(results):
    result, frame = sketchbound.open(results[0]), pd.DataFrame(ROWS, index=[5, 9])
    assert result.query(frame).select(["upper", "id"]).to_pydict() == {
        "upper": [2, 0],
        "id": ["007", "b,2"],
    }
    for series in (frame["token"], frame["token"].astype("category"), frame[["token"]]):
        assert result.query(series)["upper"].to_pylist() == [2, 0]
    assert result.scan(frame["token"])["present"].to_pylist() == [1, 0]
    with pytest.raises(sketchbound.InputError, match="none of the columns"):
        result.query(frame.rename(columns={"token": "phrase"}))
    with pytest.raises(sketchbound.InputError, match="pass a column"):
        result.scan(frame)


@pytest.mark.parametrize("layout", ["{} 7\n", "{}\t7\n", ">7\n{}\n"])
def test_other_counters_dumps(results, cli, layout):
    kmers = [results[2][at : at + 21] for at in range(3)]
    Path("dump").write_text("".join(map(layout.format, kmers)))
    rows = cli("query", results[1], "--queries", "dump").rows()
    assert [row["token"] for row in rows] == kmers
    assert {row.get("count") or row["record"] for row in rows} == {"7"}


def test_a_short_record_keeps_a_null_row(results, cli):
    read = results[2]
    Path("q.fa").write_text(f">a\nACG\n>b\n{read[:22]}\n>c\n>d\n{read[:20]}")
    outcome = cli("query", results[1], "--queries", "q.fa")
    found = [(row["record"], row["position"], bool(row["upper"])) for row in outcome.rows()]
    assert found == [
        ("a", "1", False),
        ("b", "1", True),
        ("b", "2", True),
        ("c", "1", False),
        ("d", "1", False),
    ]
    assert "3 of 5 queries have null bounds" in outcome.err
    cli("query", results[1], read).refused("sketchbound scan")


def test_a_query_that_loses_characters_is_named(results, cli):
    assert "'in c#' is 'in c'" in cli("query", results[0], "the red", "in c#").ok().err
    assert not cli("query", results[0], "it’s Red", "a\u00adb c").ok().err
