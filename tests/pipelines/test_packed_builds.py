"""The default sketch through the real pipeline and the command line."""

import json
import re
import shutil
from collections import Counter
from pathlib import Path

import duckdb
import naive
import pyarrow.compute as pc
import pytest
import twins
from support import covered, stored_files, write_reads

import sketchbound
from sketchbound.display.sizes import parse_size
from sketchbound.pipelines import build
from sketchbound.settings.options import GUARANTEES, METHODS
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.packed import width_and_floor

SAMPLES = {"warmup": 1000, "vocabulary_sample": 1000}


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    """A corpus, its true counts, and a build with no limit and one with too little room."""
    folder = tmp_path_factory.mktemp("packed")
    truth = Counter(naive.kmers(write_reads(folder / "reads.fa", 4000, 20_000), 21))
    build(folder / "reads.fa", folder / "roomy", error_rate=1 / 256, **SAMPLES)
    build(folder / "reads.fa", folder / "starved", memory="32KiB", **SAMPLES)
    return folder, truth


def inexact(table):
    return table.filter(pc.invert(table["exact"]))


def test_with_no_limit_it_gives_single_values_in_few_bits(reads):
    folder, truth = reads
    result = sketchbound.open(folder / "roomy")
    info, table = result.info(), inexact(result.query(list(truth)))
    assert (info["sketch"], info["min_count"], info["limit"], info["warnings"]) == (
        "packed",
        1,
        None,
        [],
    )
    assert 1 / 270 < info["error_rate"] <= 1 / 256
    assert max(info["memory"], info["bytes"]["sketch"]) < 2 * len(truth)
    assert info["distinct"] == len(truth)
    assert table["lower"].equals(table["upper"])
    assert covered(table, truth) > 0.993
    assert "99.6%" in info["promise"]


@pytest.mark.parametrize("name", ["roomy", "starved"])
def test_duckdb_reads_the_documented_columns_and_counts(reads, name):
    folder, truth = reads[0] / name, reads[1]
    manifest = json.loads((folder / "manifest.json").read_text())
    warmup = dict(
        duckdb.sql(f"select token, warmup_count from '{folder}/exact.parquet'").fetchall()
    )
    hashes = {
        twins.kmer_hash(token, 0): count - warmup.get(token, 0) for token, count in truth.items()
    }
    cells = duckdb.sql(f"""select "column", count from '{folder}/sketch/*.parquet'""").fetchall()
    assert dict(cells) == twins.packed_cells(
        hashes, Layout(**manifest["layout"]), manifest["min_count"]
    )


def test_a_limit_says_what_it_cost_and_what_mends_it(reads, cli):
    folder, truth = reads
    info = cli("info", folder / "starved", "--json").json()
    floor = info["min_count"]
    assert floor > 1
    assert max(info["memory"], info["bytes"]["sketch"]) <= 32 << 10
    assert f"counts below {floor} were dropped" in cli("info", folder / "starved").out
    [row] = cli("query", folder / "starved", "A" * 21).rows()
    assert (row["estimate"], row["lower"], row["upper"]) == ("0", "0", str(floor - 1))
    assert covered(inexact(sketchbound.open(folder / "starved").query(list(truth))), truth) > 0.96

    memory = re.search(r"-M (\S+) would mend", info["limit"])[1]
    mended = build(folder / "reads.fa", "mended", memory=memory, **SAMPLES).info()
    assert (mended["limit"], mended["min_count"]) == (None, 1)
    assert mended["bytes"]["sketch"] > 0.9 * parse_size(memory, "")


def test_a_dense_sketch_says_so_too(zipf_result, tmp_path):
    limit = sketchbound.open(zipf_result[0]).info()["limit"]
    memory = re.search(r"absent tokens collide.*; --sketch cu -M (\S+) would mend", limit)[1]
    options = {"warmup": 4000, "vocabulary_sample": 3000, "sketch": "cu", "memory": memory}
    assert build(zipf_result[1], tmp_path, lines=True, **options).info()["limit"] is None


def test_a_table_over_its_limit_is_finished_again_whatever_the_workers(
    reads, tmp_path, monkeypatch
):
    honest = width_and_floor.TableSizer.size
    monkeypatch.setattr(
        width_and_floor.TableSizer, "size", lambda *given: int(0.8 * honest(*given))
    )
    for workers in (1, 3):
        options = {"memory": 100_000, "workers": workers, "shard_size": "50K", **SAMPLES}
        result = build(reads[0] / "reads.fa", tmp_path / str(workers), **options)
    assert stored_files(tmp_path / "1") == stored_files(tmp_path / "3")
    assert 90_000 < result.info()["bytes"]["sketch"] <= 100_000
    assert covered(inexact(sketchbound.open(tmp_path / "3").query(list(reads[1]))), reads[1]) > 0.96


@pytest.mark.parametrize("length", [1, 2, 12])
def test_size_followed_gives_the_length_asked(reads, cli, length):
    memory = cli("size", reads[0] / "starved", "--length", length).ok().out.strip()
    table = inexact(
        build(reads[0] / "reads.fa", "out", memory=memory, **SAMPLES).query(list(reads[1]))
    )
    assert (
        length / 1.5
        <= pc.mean(pc.subtract(table["upper"], table["lower"])).as_py() + 1
        <= 1.1 * length
    )


def test_every_command_and_guarantee_works_with_a_floor(reads, cli):
    shutil.copytree(reads[0] / "starved", "out")
    for guarantee in set(GUARANTEES) - {"queries"}:
        [row] = cli("query", "out", "A" * 21, "--guarantee", guarantee).rows()
        assert int(row["upper"]) < cli("info", "out", "--json").json()["min_count"]
    assert cli("evaluate", "out", "--method", ",".join(METHODS), "--json").json()["coverage"] > 0.95
    histogram = sorted(Counter(reads[1].values()).items())
    assert cli("spectrum", "out", "--histo").ok().out == "".join(f"{a} {b}\n" for a, b in histogram)
    assert int(cli("top", "out", "-n", 1).rows()[0]["count"]) <= max(reads[1].values())
    cli("report", "out").ok()
    assert "were dropped" in Path("report.html").read_text()
