"""One compressed file, shared among all the workers."""

import gzip
import json
import re
from collections import Counter

import naive
import pytest
from support import stored_files, write_reads

import sketchbound
from sketchbound.counting import resources
from sketchbound.files import streams
from sketchbound.pipelines import build, list_tokens, scan


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    path = tmp_path_factory.mktemp("zipped") / "reads.fq.gz"
    sequences = write_reads(path, 1500, 9000)
    records = (f"@r{at}\n{read}\n+\n{'I' * 90}{'#' * 10}\n" for at, read in enumerate(sequences))
    path.write_bytes(gzip.compress("".join(records).encode()))
    return path, sequences


def counts_of(folder):
    return dict(
        zip(*list_tokens(folder, min_count=1, shard_size=5000).to_pydict().values(), strict=True)
    )


@pytest.mark.slow
def test_16_workers_all_get_work_from_one_gzip_file_and_change_nothing(reads, cli):
    build = [
        "build",
        reads[0],
        "--shard-size",
        4000,
        "--min-quality",
        20,
        "--vocabulary-sample",
        900,
    ]
    log = cli(*build, "-o", "many", "--workers", 16, "--verbose").ok().err
    assert len(re.findall(r"task stage=counting done=[1-9]", log)) == 16
    cli(*build, "-o", "one", "--workers", 1).ok()
    assert stored_files("many") == stored_files("one")
    assert counts_of("many") == Counter(naive.kmers([read[:90] for read in reads[1]], 21))
    info = cli("info", "many", "--json").json()
    assert (info["records"], info["skipped_windows"]) == (1500, 15_000)
    log = cli(*build, "-o", "whole", "--workers", 16, "--verbose", "--no-unpack").ok().err
    assert log.count("task stage=counting") == 1
    names = scan("many", reads[0], shard_size=4000)["record"].to_pylist()
    assert names == [f"r{at}" for at in range(1500)]


@pytest.mark.slow
def test_documents_and_their_errors_keep_their_lines(reads, tmp_path):
    texts = [" ".join(re.findall("...", read)) for read in reads[1]]
    lines = "".join(json.dumps({"text": text}) + "\n" for text in texts).encode()
    (tmp_path / "in.gz").write_bytes(gzip.compress(lines))
    options = {"column": "text", "ngram": 2, "shard_size": 5000}
    build(tmp_path / "in.gz", tmp_path / "out", **options)
    assert counts_of(tmp_path / "out") == Counter(
        gram for text in texts for gram in naive.ngrams(text, 2)
    )
    (tmp_path / "in.gz").write_bytes(gzip.compress(lines + b"{broken\n" + lines))
    with pytest.raises(sketchbound.InputError, match=r"in\.gz, line 1501"):
        build(tmp_path / "in.gz", tmp_path / "bad", **options)


def test_without_room_in_scratch_one_worker_reads_it(reads, cli, monkeypatch):
    usage = resources.shutil._ntuple_diskusage(9, 8, 100_000)
    monkeypatch.setattr(resources.shutil, "disk_usage", lambda _: usage)
    outcome = cli("build", reads[0], "-o", "out", "--shard-size", 4000, "--sketch", "cms")
    assert "too little room to unpack" in outcome.ok().err


@pytest.mark.parametrize(("workers", "threads"), [(1, 0), (2, 1)])
def test_only_a_spare_worker_inflates_on_a_second_thread(
    reads, tmp_path, monkeypatch, workers, threads
):
    started, read_ahead = [], streams._read_ahead
    monkeypatch.setattr(streams, "_READ_AHEAD_FROM", 0)
    monkeypatch.setattr(streams, "_read_ahead", lambda *all: started.append(1) or read_ahead(*all))
    result = build(reads[0], tmp_path / "out", shard_size=20_000, workers=workers)
    assert (len(started), result.info()["tokens"]) == (threads, 1500 * 80)
