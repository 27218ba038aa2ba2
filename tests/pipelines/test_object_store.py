"""The local runner with everything on a real S3 server."""

import json

import pytest
from support import run_command, stored_files, write_zipf


@pytest.mark.slow
def test_build_replace_and_query_on_s3(s3, tmp_path):
    environment, client = s3
    counts = write_zipf(tmp_path / "tokens.txt")
    client.put_file(str(tmp_path / "tokens.txt"), "bucket/local/in/a b.txt")
    options = ["--width", 9000, "--vocabulary-sample", 500, "--shard-size", "50K"]
    run_command("build", tmp_path / "tokens.txt", "-o", tmp_path / "out", *options).ok()

    build = ["build", "s3://bucket/local/in/*.txt", "-o", "s3://bucket/local/out", *options]
    run_command(*build, "--queries", tmp_path / "tokens.txt", env=environment).ok()
    run_command(*build, env=environment).refused("--overwrite")
    run_command(*build, "--overwrite", "--scratch", "s3://bucket/local/tmp", env=environment).ok()

    files = json.loads(client.cat_file("bucket/local/out/manifest.json"))["files"]
    assert files == stored_files(tmp_path / "out")
    expected = ["in/a b.txt", "out/manifest.json", *(f"out/{name}" for name in files)]
    assert client.find("bucket/local") == sorted(f"bucket/local/{name}" for name in expected)
    answer = run_command("query", "s3://bucket/local/out", "t1", env=environment)
    assert answer.rows()[0]["lower"] == str(counts["t1"])
