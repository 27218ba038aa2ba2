"""Killing Python workers in the middle of pass 2."""

import contextlib
import json
import random
import subprocess
import time

import pytest
from support import COMMAND, FULL, random_dna, run_command, stored_files


@pytest.fixture(scope="session")
def corpus(tmp_path_factory):
    """Large enough that pass 2 lasts some seconds."""
    path = tmp_path_factory.mktemp("large") / "genomes.fa"
    path.write_text(f">genome\n{random_dna(random.Random(0), 1_000_000)}\n" * 300)
    return path


def build_while_killing(cluster, arguments, out, kills):
    """Kill up to `kills` of the cluster's workers, each once it is partway through pass 2."""
    killed = set()
    command = [
        *cluster.prefix,
        COMMAND,
        "build",
        *map(str, [*arguments, "-o", out, *cluster.flags]),
        "--quiet",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as build:
        deadline = time.monotonic() + 600
        while build.poll() is None and len(killed) < kills and time.monotonic() < deadline:
            with contextlib.suppress(FileNotFoundError):
                for path in out.glob(".sketchbound-*/scratch/job-*/progress/counting-*"):
                    report = json.loads(path.read_text())
                    pid = int(report["worker"].rpartition(":")[2])
                    partway = report["done"] > 0 and "ended" not in report
                    if partway and pid not in killed and len(killed) < kills:
                        for worker in (p for p in cluster.processes() if p.pid == pid):
                            worker.kill()
                            killed.add(pid)
            time.sleep(0.02)
        try:
            error = build.communicate(timeout=300)[1]
        finally:
            build.terminate()
    return build.returncode, error, killed


@pytest.mark.parametrize("sketch", ["packed", "cu", "cms"] if FULL else ["packed"])
def test_one_lost_worker_changes_nothing(cluster, corpus, tmp_path, sketch):
    arguments = [corpus, "--sketch", sketch, "-M", "8MiB", "--task-size", "40M"]
    run_command("build", *arguments, "-o", tmp_path / "local").ok()
    status, error, killed = build_while_killing(cluster, arguments, tmp_path / "remote", 1)
    assert (status, len(killed)) == (0, 1), error
    assert stored_files(tmp_path / "remote") == stored_files(tmp_path / "local")


@pytest.mark.full
def test_when_the_engine_gives_up_nothing_is_published(cluster, corpus, tmp_path):
    status, error, killed = build_while_killing(cluster, [corpus], tmp_path / "out", 100)
    assert status == 1
    assert len(killed) >= 4
    assert "gave up, and nothing was published" in error
    assert not (tmp_path / "out").exists()
