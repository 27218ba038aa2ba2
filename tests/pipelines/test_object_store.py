"""The local runner with everything on a real S3 server."""

import json

import pytest
from servers import serving, tally_of
from support import run_command, stored_files, write_zipf

from sketchbound.pipelines import build


@pytest.mark.slow
def test_build_replace_and_query_on_s3(s3, tmp_path):
    environment, client = s3
    counts = write_zipf(tmp_path / "tokens.txt")
    client.put_file(str(tmp_path / "tokens.txt"), "bucket/local/in/a b.txt")
    options = ["--width", 9000, "--vocabulary-sample", 500, "--shard-size", "50K"]
    run_command("build", tmp_path / "tokens.txt", "-o", tmp_path / "out", *options).ok()

    command = ["build", "s3://bucket/local/in/*.txt", "-o", "s3://bucket/local/out", *options]
    run_command(*command, "--queries", tmp_path / "tokens.txt", env=environment).ok()
    run_command(*command, env=environment).refused("--overwrite")
    run_command(*command, "--overwrite", "--scratch", "s3://bucket/local/tmp", env=environment).ok()

    files = json.loads(client.cat_file("bucket/local/out/manifest.json"))["files"]
    assert files == stored_files(tmp_path / "out")
    expected = ["in/a b.txt", "out/manifest.json", *(f"out/{name}" for name in files)]
    assert client.find("bucket/local") == sorted(f"bucket/local/{name}" for name in expected)
    answer = run_command("query", "s3://bucket/local/out", "t1", env=environment)
    assert answer.rows()[0]["lower"] == str(counts["t1"])


@pytest.mark.slow
def test_one_query_fetches_one_stripe_and_damage_is_still_found(s3, tmp_path):
    environment, client = s3
    counts = write_zipf(tmp_path / "tokens.txt")
    out = tmp_path / "out"
    build(tmp_path / "tokens.txt", out, width=1 << 17, vocabulary_sample=500)
    files = [*stored_files(out), "manifest.json"]
    stripes = [name for name in files if name.startswith("sketch/")]
    client.pipe({f"bucket/one/out/{name}": (out / name).read_bytes() for name in files})
    query = ["query", "s3://bucket/one/out", "t1"]

    with serving("unreliable", environment["AWS_ENDPOINT_URL"].rpartition(":")[2], 0, 0) as proxy:
        names = ("AWS_ENDPOINT_URL", "FSSPEC_S3_ENDPOINT_URL")
        through = environment | dict.fromkeys(names, f"http://127.0.0.1:{proxy}")
        assert run_command(*query, env=through).rows()[0]["lower"] == str(counts["t1"])
        tally = tally_of(proxy)
    assert (len(stripes), tally["stripes"], tally["HEAD out"]) == (8, 1, 0)

    client.pipe({f"bucket/one/out/{name}": (out / name).read_bytes()[::-1] for name in stripes})
    run_command(*query, env=environment).refused("does not match its checksum")
    client.rm_file(f"bucket/one/out/{stripes[3]}")
    run_command("info", query[1], env=environment).refused(stripes[3], "is missing")
