"""Workers that a pool starts, on Flink 2 as well, and workers that differ from the launcher."""

import os
import re
import sys
import time
from importlib import metadata
from pathlib import Path

import pytest
from cluster import RUNNERS, Cluster, install
from manual import commands_under, run_shell
from support import COMMAND, run_command, stored_files, write_reads

from sketchbound.pipelines.job_server import free_port


def build_with_pools(cluster, nodes, folder):
    """The manual's commands, with a pool beside each of the engine's workers."""
    launcher, _, *workers = nodes
    port = str(free_port())
    pool, build = (block.replace("50000", port) for block in commands_under("With a worker pool"))
    programs = Path(COMMAND).parent
    pools = [
        cluster.run_on(node, f"pool-{number}", f"{programs}/{pool}".split())
        for number, node in enumerate(set(workers))
    ]
    (folder / "genomes").mkdir()
    for seed in range(2):
        write_reads(folder / "genomes" / f"{seed}.fa", 12_000, 100_000, seed)
    run_command("build", folder / "genomes", "-k", 16, "-o", folder / "local").ok()
    environment = os.environ | {"PATH": f"{programs}:{os.environ['PATH']}"}
    build = build.replace("--runner flink", f"--runner {RUNNERS[cluster.engine]}")
    run_shell(build, folder, environment | {"master": cluster.master}, launcher.prefix)
    assert stored_files(folder / "counts") == stored_files(folder / "local")
    deadline = time.monotonic() + 60
    while any(each.children() for each in pools):
        assert time.monotonic() < deadline, "a worker outlives its job"
        time.sleep(0.2)
    assert any(each.cpu_times().children_user for each in pools)


@pytest.mark.full
def test_a_pool_gives_the_local_tables(cluster, hosts, tmp_path):
    build_with_pools(cluster, hosts[0], tmp_path)


@pytest.mark.full
def test_version_2_with_a_pool_gives_the_local_tables(hosts, tmp_path):
    install("flink2")
    cluster = Cluster("flink2", tmp_path / "cluster", nodes=hosts[0][1:])
    try:
        cluster.master = cluster.start()
        build_with_pools(cluster, hosts[0], tmp_path)
    finally:
        cluster.stop()


@pytest.mark.full
def test_a_worker_with_another_beam_is_refused_before_any_task(cluster, tmp_path):
    worker = tmp_path / "worker"
    worker.write_text(
        f"#!{sys.executable}\n"
        "import apache_beam\n"
        "from sketchbound.pipelines import worker\n"
        "apache_beam.__version__ = '2.1.0'\n"
        "worker.SdkHarness = None  # so no task can be what refuses\n"
        "worker.main()\n"
    )
    worker.chmod(0o755)
    write_reads(tmp_path / "reads.fa")
    out = tmp_path / "out"
    outcome = cluster.run("build", tmp_path / "reads.fa", "-o", out, "--worker-command", worker)
    assert outcome.status == 1
    sides = re.search(r"a worker .* Beam (\S+)\) and the launcher .* Beam (\S+)\)", outcome.err)
    assert sides.groups() == ("2.1.0", metadata.version("apache-beam"))
    assert not out.exists()
