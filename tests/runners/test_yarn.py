"""Spark under a real YARN, from HDFS to HDFS. The nodes have only what goes with the job."""

import contextlib
import gzip
import json
import os
import random
import re
import shlex
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cluster import Cluster, Node, install
from leaky import expected, found, generated, write_items, write_lines
from manual import ROOT, commands_under, run_shell
from naive_items import Twin
from record_files import fastq
from support import COMMAND, random_dna, run_command, stored_files, write_reads

from sketchbound.files.folder import Folder
from sketchbound.files.locations import files_below, remove
from sketchbound.files.stores import Store

_HIDING = """
while [ "$1" != -- ]; do [ ! -d "$1" ] || mount -t tmpfs -o ro none "$1" || exit; shift; done
shift; cd /; exec setpriv --bounding-set=-all --inh-caps=-all env -i PATH=/usr/bin:/bin "$@"
"""


def blind_node(*hidden):
    """A node that finds these folders empty and has no privileges, if this machine allows that."""
    prefix = ("unshare", "--mount", "sh", "-c", _HIDING, "sh", *map(str, hidden), "--")
    return Node() if subprocess.run([*prefix, "true"]).returncode else Node(prefix=prefix)


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A copy of the source, in which the manual's commands have packed an environment."""
    folder = tmp_path_factory.mktemp("launcher") / "clone"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".*", "build", "__pycache__"))
    packing = commands_under("On YARN")[0].replace("=3.11", f"=3.{sys.version_info.minor}")
    (folder / "beam.txt").write_text(f"apache-beam=={metadata.version('apache-beam')}")
    usual = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    run_shell(packing, folder, usual | {"PIP_CONSTRAINT": str(folder / "beam.txt")})
    return folder


@dataclass
class Yarn:
    cluster: Cluster
    node: Node
    environment: dict
    """The launcher's."""
    flags: list

    def url(self, name):
        return f"{self.environment['HDFS']}/{name}"

    def put(self, local, name):
        for path in [local] if local.is_file() else filter(Path.is_file, local.rglob("*")):
            store = Store(self.url(Path(name, path.relative_to(local))))
            store.upload(str(path), store.path)

    def get(self, name):
        return Folder(self.environment["HDFS"]).get(name)

    def run(self, *words):
        return run_command(*words, *self.flags, env=self.environment)


@pytest.fixture(scope="module")
def yarn(clone, tmp_path_factory, request):
    install("yarn")
    node = blind_node(clone, sys.prefix, ROOT, Path.home(), "/home")
    cluster = Cluster(
        "yarn", tmp_path_factory.mktemp("yarn") / "cluster", nodes=[Node(), node, node]
    )
    request.addfinalizer(cluster.stop)
    environment = os.environ | dict(
        shlex.split(line)[1].split("=", 1) for line in cluster.start().splitlines()
    )
    environment["PATH"] = f"{Path(COMMAND).parent}:{environment['PATH']}"
    flags = ["--runner", "spark", "--master", "yarn", "--workers", 2]
    flags += ["--worker-archive", "hdfs:///environment.tar", "--"]
    flags += ["--job_server_jvm_properties=-Dspark.executor.memoryOverhead=2g"]
    running = Yarn(cluster, node, environment, flags)
    running.put(clone / "environment.tar", "environment.tar")  # a node then unpacks it only once
    return running


def assert_same_tables(yarn, name, local):
    files = stored_files(local)
    assert json.loads(yarn.get(f"{name}/manifest.json"))["files"] == files
    assert all(yarn.get(f"{name}/{file}") == (local / file).read_bytes() for file in files)


def test_the_manuals_build_gives_the_local_tables(yarn, clone, tmp_path):
    (tmp_path / "genomes").mkdir()
    for seed in range(2):
        write_reads(tmp_path / "genomes" / f"{seed}.fa", 12_000, 100_000, seed)
    yarn.put(tmp_path / "genomes", "genomes")
    run_command("build", tmp_path / "genomes", "-k", 16, "-o", tmp_path / "local").ok()
    run_shell(commands_under("On YARN")[1], clone, yarn.environment)
    assert_same_tables(yarn, "counts", tmp_path / "local")
    assert not files_below(yarn.url("scratch"))


def test_the_nodes_see_nothing_of_the_launchers(yarn, clone):
    if not yarn.node.prefix:
        pytest.skip("mount and network namespaces cannot be made here")
    managers = [each for each in yarn.cluster.processes() if "NodeManager" in each.cmdline()[-1]]
    assert len(managers) == 2
    for manager in managers:
        for folder in (clone, sys.prefix, ROOT, Path.home()):
            seen = Path(f"/proc/{manager.pid}/root{folder}")
            assert os.listdir(folder) and not (seen.exists() and os.listdir(seen))


def test_hdfs_as_a_store(yarn):
    store = Store(yarn.url("store/a b[1]%20+é"))
    folder = store.path.rpartition("/")[0]
    store.write(store.path, b"replaced")
    store.write(store.path, data := random.Random(0).randbytes(17 << 20))
    store.copy(store.path, f"{folder}/copy")
    store.write(f"{folder}/empty", b"")
    store.copy(f"{folder}/empty", f"{folder}/empty too")
    assert (store.read(f"{folder}/copy"), store.read(f"{folder}/empty too")) == (data, b"")
    size = len(data)
    for start, end in ((0, 1), (5, 5), (9, 999), (size - 3, size + 3), (size + 1, size + 3)):
        assert store.read(store.path, start, end) == data[start:end]
    assert abs(store.info(store.path)["mtime"] / 1000 - time.time()) < 600
    with pytest.raises(FileNotFoundError):
        store.read(f"{folder}/absent")
    stranger = Store(yarn.url("store/x").replace("://", "://stranger@"))
    with pytest.raises(PermissionError):
        stranger.write(stranger.path, b"x")
    store.remove_folder(folder)
    assert files_below(yarn.url("store")) == ["a b[1]%20+é", "copy", "empty", "empty too"]
    remove(yarn.url("store"))
    assert store.info(folder) is None


@pytest.mark.full
def test_deplete_gives_the_local_reads(yarn, tmp_path):
    rng = random.Random(1)
    sources = [random_dna(rng, 20_000) for _ in range(2)]
    (tmp_path / "host.fa").write_text(f">host\n{sources[0]}\n")
    run_command("build", tmp_path / "host.fa", "-o", tmp_path / "host", "-k", 31, "-C").ok()
    reads = [rng.choice(sources)[rng.randrange(19_000) :][:150] for _ in range(6000)]
    (tmp_path / "in.fq").write_bytes(b"".join(fastq(f"r{n}", read) for n, read in enumerate(reads)))
    yarn.put(tmp_path, "deplete")

    def arguments(at):
        outputs = ["-o", f"{at}/clean.fq.gz", "--removed", f"{at}/host.fq"]
        return ["deplete", f"{at}/host", f"{at}/in.fq", *outputs, "--verdicts", f"{at}/v.tsv"]

    run_command(*arguments(tmp_path)).ok()
    yarn.run(*arguments(yarn.url("deplete")), "--shard-size", "100K", "--task-size", "400K").ok()
    for name in ("clean.fq.gz", "host.fq", "v.tsv"):
        both = [yarn.get(f"deplete/{name}"), (tmp_path / name).read_bytes()]
        remote, local = map(gzip.decompress, both) if name.endswith(".gz") else both
        assert remote == local and local.count(b"\n") > 2000


@pytest.mark.full
def test_decontaminate_gives_the_local_documents(yarn, tmp_path):
    items, documents = generated(1, count=300)
    write_lines(tmp_path / "train.jsonl", ({"text": text} for text in documents))
    write_items(tmp_path / "quiz.jsonl", items)
    yarn.put(tmp_path, "leaks")

    def arguments(at):
        outputs = ["-o", f"{at}/clean", "--report", f"{at}/report"]
        return ["decontaminate", f"{at}/train.jsonl", "--against", f"{at}/quiz.jsonl", *outputs]

    local = run_command(*arguments(tmp_path)).rows()
    sizes = ["--shard-size", "10K", "--task-size", "20K"]
    assert yarn.run(*arguments(yarn.url("leaks")), *sizes).rows() == local
    assert yarn.get("leaks/clean/train.jsonl") == (tmp_path / "clean/train.jsonl").read_bytes()
    matches = pq.read_table(pa.BufferReader(yarn.get("leaks/report/matches.parquet")))
    assert found(matches) == expected(Twin(items), documents)


def kill_a_counting_container(yarn, scratch):
    """Kill the executor whose worker is partway through pass 2. Returns whether there was one."""
    with contextlib.suppress(FileNotFoundError, psutil.NoSuchProcess):
        for job in scratch.names():
            for name in files_below((scratch / job).url):
                if not re.search(r"progress/counting-\d+$", name):
                    continue
                report = json.loads((scratch / job).get(name))
                worker = int(report["worker"].rpartition(":")[2])
                ours = {each.pid: each for each in yarn.cluster.processes()}
                if report["done"] and "ended" not in report and worker in ours:
                    executor = ours[worker].parent()
                    assert "YarnCoarseGrainedExecutorBackend" in " ".join(executor.cmdline())
                    executor.kill()
                    ours[worker].kill()
                    return True
    return False


@pytest.mark.full
def test_a_lost_container_changes_nothing(yarn, tmp_path):
    corpus = tmp_path / "genomes.fa"
    corpus.write_text(f">genome\n{random_dna(random.Random(0), 1_000_000)}\n" * 300)
    yarn.put(corpus, "lost/genomes.fa")
    sizes = ["-M", "8MiB", "--task-size", "75M"]
    run_command("build", corpus, *sizes, "-o", tmp_path / "local").ok()
    scratch = Folder(yarn.url("lost/scratch"))
    places = [yarn.url("lost/genomes.fa"), "-o", yarn.url("lost/out"), "--scratch", scratch.url]
    command = [COMMAND, "build", *places, *sizes, "-v", *map(str, yarn.flags)]
    log, killed = tmp_path / "log", False
    with log.open("w") as told, subprocess.Popen(command, stderr=told, env=yarn.environment) as job:
        try:
            deadline = time.monotonic() + 900
            while job.poll() is None and time.monotonic() < deadline:
                killed = killed or kill_a_counting_container(yarn, scratch)
                time.sleep(0.3)
        finally:
            job.terminate()
    assert (job.returncode, killed) == (0, True), log.read_text()[-3000:]
    assert "Container from a bad node" in log.read_text()
    assert_same_tables(yarn, "lost/out", tmp_path / "local")
