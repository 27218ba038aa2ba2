"""`-o NAME/`: a folder of Parquet parts."""

import os
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
import pytest
from support import write_zipf

from sketchbound.store import row_parts


@pytest.mark.parametrize("per", ["line", "file"])
def test_a_scan_in_parts_has_the_rows_of_one_file(cli, per):
    for seed in range(2):
        write_zipf(Path(f"{seed}.txt"), 5000, seed)
    cli("build", "0.txt", "-o", "words").ok()
    run = ["scan", "words", "0.txt", "1.txt", "--per", per, "--shard-size", "4K", "-o"]
    cli(*run, "rows.parquet").ok()
    cli(*run, "rows/").ok()
    whole = pq.read_table("rows.parquet")
    assert pq.read_table("rows").equals(whole, check_metadata=True)
    records = duckdb.sql("select record from 'rows/*.parquet'").fetchall()
    assert [name for (name,) in records] == whole["record"].to_pylist()
    assert len(os.listdir("rows")) > 2


def test_queries_and_an_empty_list(cli, zipf_result, monkeypatch):
    monkeypatch.setattr(row_parts, "PART_BYTES", 1)
    result, corpus, _ = zipf_result
    for output in ("rows.parquet", "rows/"):
        cli("query", result, "--queries", corpus, "-o", output).ok()
    assert pq.read_table("rows") == pq.read_table("rows.parquet")
    cli("list", result, "--min-count", 10**9, "-o", "rows/").ok()
    assert pq.read_table("rows").to_pydict() == {"token": [], "count": []}
    assert sorted(os.listdir("rows")) == ["_summary.json", "part-00000.parquet"]


def test_no_other_folder_is_written_into(cli, zipf_result):
    result, corpus, _ = zipf_result
    Path("mine").mkdir()
    Path("mine/part-00000.parquet").write_text("mine")
    for command in (["query", result, "t1"], ["scan", result, corpus], ["list", result, "-n", 1]):
        cli(*command, "-o", "mine/").refused("left alone")
        cli(*command, "-o", f"{result}/").refused("left alone")
    cli("query", result, "t1", "-o", "rows/").ok()
    cli("query", result, "--queries", "rows/part-00000.parquet", "-o", "rows/").refused(
        "written over"
    )
    assert Path("mine/part-00000.parquet").read_text() == "mine"
