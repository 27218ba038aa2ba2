"""Workers that share nothing with the launcher but an S3 server."""

import json
import random
import re

import pytest
from support import FULL, random_dna, run_command, stored_files, write_reads


def test_a_default_build_across_network_namespaces(cluster, hosts, s3, tmp_path):
    if hosts[1]:
        pytest.skip(hosts[1])
    environment, client = s3
    (tmp_path / "in").mkdir()
    write_reads(tmp_path / "in" / "reads.fa", 30_000, 150_000)
    rng, small = random.Random(0), 1100 if FULL else 50
    for number in range(small):
        (tmp_path / "in" / f"{number:04d}.fa").write_text(f">r\n{random_dna(rng, 120)}\n")
    home = f"bucket/{cluster.engine}"
    client.pipe(
        {f"{home}/in/{path.name}": path.read_bytes() for path in (tmp_path / "in").iterdir()}
    )

    options = ["--queries", tmp_path / "in" / "0000.fa"]
    run_command("build", tmp_path / "in", "-o", tmp_path / "local", *options).ok()
    places = [f"s3://{home}/in", "-o", f"s3://{home}/out", "--scratch", f"s3://{home}/scratch"]
    log = cluster.run("build", *places, *options, "-v").ok().err
    assert len(set(re.findall(r"stage=counting done=[1-9]\d* worker=(\S+)", log))) == 2

    manifest = client.cat_file(f"{home}/out/manifest.json").decode()
    assert json.loads(manifest)["files"] == stored_files(tmp_path / "local")
    assert len(json.loads(manifest)["inputs"]) == small + 1
    assert not client.find(f"{home}/scratch")
    assert not [name for name in client.find(f"{home}/out") if "/." in name]
    engine_logs = [
        path.read_text()
        for path in cluster.folder.rglob("*")
        if path.name.endswith((".log", "stderr"))
    ]
    for text in (manifest, log, *engine_logs):
        assert environment["AWS_SECRET_ACCESS_KEY"] not in text
        assert environment["AWS_ACCESS_KEY_ID"] not in text
