"""Flink and Spark write, byte for byte, what the local runner writes."""

import itertools
import os
import re
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from support import FULL, run_command, stored_files, write_reads

CORPORA = {"genomes": ("dna", "-k", 16), "books": ("gutenberg", "--ngram", 2)}
CASES = list(itertools.product(("embedded", "standalone"), CORPORA, ("packed", "cu", "cms", "cs")))
if not FULL:
    CASES = [("embedded", "books", "packed")]


def same_as_local(arguments, run_remotely, folder):
    """Returns the runner's log."""
    run_command("build", *arguments, "-o", folder / "local").ok()
    log = run_remotely("build", *arguments, "-o", folder / "remote", "-v").ok().err
    assert stored_files(folder / "remote") == stored_files(folder / "local")
    assert sorted(os.listdir(folder / "remote")) == sorted(os.listdir(folder / "local"))
    return log


@pytest.mark.parametrize(("run_remotely", "corpus", "sketch"), CASES, indirect=["run_remotely"])
def test_real_data(shared, run_remotely, tmp_path, corpus, sketch):
    folder, *tokens = CORPORA[corpus]
    sizes = ["--warmup", 5000, "--vocabulary-sample", 5000]
    sizes += ["-M", "300KiB"] if sketch == "packed" else ["--width", 50_000]
    arguments = [shared / "data" / folder, *tokens, "--sketch", sketch, *sizes]
    log = same_as_local(arguments, run_remotely, tmp_path)
    # Beam lends a node's processes to all steps in turn, so two slots may be threads of one.
    slots = re.findall(r"stage=counting done=[1-9]\d* worker=(\S+) thread=(\d+)", log)
    assert len(set(slots)) == 2


@pytest.mark.full
@pytest.mark.parametrize("run_remotely", ["embedded", "standalone"], indirect=True)
def test_a_256_mib_sketch_with_a_query_set(run_remotely, tmp_path):
    write_reads(tmp_path / "reads.fa", 5000, 100_000)
    arguments = [tmp_path / "reads.fa", "-M", "256MiB", "--sketch", "cms", "--shard-size", "100K"]
    same_as_local([*arguments, "--queries", tmp_path / "reads.fa"], run_remotely, tmp_path)
    assert len(os.listdir(tmp_path / "remote" / "intervals.parquet")) > 1


@pytest.mark.full
def test_the_learned_sketch_and_its_evaluation(cluster, tmp_path):
    write_reads(tmp_path / "reads.fa")
    samples = ["--warmup-distinct", 500, "--vocabulary-sample", 1000, "--shard-size", "20K"]
    same_as_local([tmp_path / "reads.fa", "--sketch", "learned", *samples], cluster.run, tmp_path)
    evaluate = ["evaluate", tmp_path / "remote", "--json", "--shard-size", "20K"]
    assert cluster.run(*evaluate).json() == run_command(*evaluate).json()


def test_bad_input_met_by_a_worker_is_one_clear_line(cluster, tmp_path):
    (tmp_path / "reads.fa").write_text(">a\n" + "ACGT\n" * 5000 + "AC9T\n")
    outcome = cluster.run("build", tmp_path / "reads.fa", "-o", tmp_path / "out")
    outcome.refused("reads.fa, line 5002", "'9'")
    assert not (tmp_path / "out").exists()


def test_the_public_transforms_in_a_users_own_pipeline(cluster, tmp_path):
    script = Path(__file__).with_name("own_pipeline.py")
    command = [*cluster.prefix, sys.executable, script, cluster.engine, cluster.master]
    done = subprocess.run([*command, tmp_path / "out"], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr[-3000:]
    assert run_command("info", tmp_path / "out", "--json").json()["tokens"] == 10_000
    assert not list((tmp_path / "out").glob(".*"))


@pytest.mark.full("spark")
def test_merge_compare_and_outputs_in_parts(cluster, tmp_path):
    a, b, total = (tmp_path / name for name in ("a", "b", "sum"))
    for seed, (out, capacity) in enumerate(((a, 10**6), (b, 10**10))):
        write_reads(tmp_path / f"{out.name}.fa", 5000, 300_000, seed)
        run_command("build", f"{out}.fa", "--capacity", capacity, "-o", out).ok()
    run_command("merge", a, b, "-o", total).ok()
    cluster.run("merge", a, b, "-o", tmp_path / "remote").ok()
    assert stored_files(tmp_path / "remote") == stored_files(total)
    compare = ["compare", total, f"{b}.fa", "--json"]
    assert cluster.run(*compare).json() == run_command(*compare).json()
    for command in (["scan", a, f"{a}.fa"], ["list", a, "--min-count", 1]):
        command += ["--shard-size", "50K", "--task-size", "100K"]
        run_command(*command, "-o", tmp_path / "rows.parquet").ok()
        cluster.run(*command, "-o", f"{tmp_path}/rows/").ok()
        assert pq.read_table(tmp_path / "rows") == pq.read_table(tmp_path / "rows.parquet")
        assert len(list(tmp_path.glob("rows/part-*"))) > 1
