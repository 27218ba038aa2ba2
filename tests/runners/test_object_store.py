"""Workers that share nothing with the launcher but an S3 server."""

import json
import random

from support import random_dna, run_command, stored_files


def test_input_scratch_and_output_on_s3(cluster, s3, tmp_path):
    environment, client = s3
    rng = random.Random(0)
    files = {f"{i:04d}.fa": f">r\n{random_dna(rng, 120)}\n".encode() for i in range(1100)}
    (tmp_path / "in").mkdir()
    for name, data in files.items():
        (tmp_path / "in" / name).write_bytes(data)
    home = f"bucket/{cluster.engine}"
    client.pipe({f"{home}/in/{name}": data for name, data in files.items()})

    options = ["-k", 9, "--width", 20_000, "--vocabulary-sample", 2000, "--shard-size", "40K"]
    options += ["--queries", tmp_path / "in" / "0000.fa"]
    run_command("build", tmp_path / "in", "-o", tmp_path / "local", *options).ok()
    places = [f"s3://{home}/in", "-o", f"s3://{home}/out", "--scratch", f"s3://{home}/scratch"]
    log = run_command("build", *places, *options, *cluster.flags, "-v", env=environment).ok().err

    manifest = client.cat_file(f"{home}/out/manifest.json").decode()
    assert json.loads(manifest)["files"] == stored_files(tmp_path / "local")
    assert len(json.loads(manifest)["inputs"]) == 1100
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
