"""No element or group grows with the job."""

import random
import re
import sys
from pathlib import Path

import pytest
from support import random_dna, run_command, stored_files

TASKS, BYTES = 1000, 120_000


@pytest.mark.full
def test_the_largest_element_with_default_samples(cluster, tmp_path):
    """Each task reads more distinct k-mers than a sample holds."""
    rng = random.Random(0)
    genome = random_dna(rng, 3_000_000)
    starts = (rng.randrange(len(genome) - BYTES) for _ in range(TASKS))
    (tmp_path / "in.fa").write_text(
        "".join(f">r\n{genome[at : at + BYTES - 4]}\n" for at in starts)
    )
    (sizes := tmp_path / "sizes").mkdir()
    script = Path(__file__).with_name("measuring_worker.py")
    (worker := tmp_path / "worker").write_text(
        f'#!/bin/sh\nexec {sys.executable} {script} {sizes} "$@"'
    )
    worker.chmod(0o755)

    build = ["build", tmp_path / "in.fa", "--shard-size", BYTES, "-o"]
    run_command(*build, tmp_path / "local").ok()
    flags = ["--task-size", BYTES, "--worker-command", worker, "-v"]
    log = cluster.run(*build, tmp_path / "remote", *flags).ok().err
    assert stored_files(tmp_path / "remote") == stored_files(tmp_path / "local")
    assert set(re.findall(r"stage=counting .* of=(\d+)", log)) == {str(TASKS)}
    largest = max(int(note.read_text()) for note in sizes.iterdir())
    print(f"{TASKS:,} tasks on {cluster.engine}: the largest element has {largest:,} bytes")
    assert 0 < largest < 1 << 20
