"""Remote stores: their names, their passing errors, and what a build asks of them."""

import json
import os
import random

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from servers import serving, tally_of
from support import random_dna, read_tokens, run_command, stored_files, write_reads
from web_servers import FileServer

import sketchbound
from sketchbound.files import retries
from sketchbound.files.input_names import SourceFinder, check_unchanged
from sketchbound.files.locations import check_writable
from sketchbound.files.stores import Store
from sketchbound.files.urls import redact
from sketchbound.pipelines import build
from sketchbound.store import tables


def test_a_container_and_a_user_are_part_of_a_name_and_a_password_is_not():
    kept = [
        "abfs://box@account.dfs.core.windows.net/a",
        "hdfs://namenode:8020/a",
        "sftp://me@host/a",
    ]
    assert list(map(redact, kept)) == kept
    assert (
        redact("sftp://me:secret@host/a s3://id:secret@bucket/a")
        == "sftp://me@host/a s3://bucket/a"
    )


def test_azures_spellings_of_one_object(monkeypatch):
    """Nothing is requested."""
    settings = "AccountName=account;AccountKey=ZHVtbXk=;BlobEndpoint=http://127.0.0.1:1/account"
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", settings)
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_NAME", "account")
    urls = ["abfs://box@account.dfs.core.windows.net/in", "az://box/in", "abfs://box/in"]
    stores = list(map(Store, urls))
    assert [store.url_of("box/in/a.fa") for store in stores] == [f"{url}/a.fa" for url in urls]
    assert len({store.identity(store.path) for store in stores}) == 1


def test_names_in_a_remote_list_are_relative_to_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "here.txt").write_text("one")
    files = {"lists/all": b"here.txt\na.txt\n../b*.txt\n@more", "lists/more": b"c.txt"}
    files |= {"lists/a.txt": b"two", "b1.txt": b"three", "lists/c.txt": b"four"}
    fsspec.filesystem("memory").pipe({f"/listed/{name}": data for name, data in files.items()})
    assert read_tokens("@memory://listed/lists/all").tokens == ["one", "three", "two", "four"]


def test_a_passing_error_is_retried_and_a_lasting_one_is_not_called_damage(cli, monkeypatch):
    fsspec.filesystem("memory").pipe_file("/flaky/in.txt", b"one two")
    rng, failing = random.Random(0), {"share": 0.2}
    monkeypatch.setattr(retries, "FIRST_WAIT", 0)

    def flaky(request):
        def attempt(*arguments, **options):
            if rng.random() < failing["share"]:
                raise ConnectionResetError("reset by peer")
            return request(*arguments, **options)

        return attempt

    monkeypatch.setattr(retries, "ATTEMPTS", 40)
    for name in ("cat_file", "pipe_file", "ls", "cp_file", "rm_file"):
        monkeypatch.setattr(MemoryFileSystem, name, flaky(getattr(MemoryFileSystem, name)))
    assert build("memory://flaky/in.txt", "memory://flaky/out").info()["tokens"] == 2
    failing["share"] = 1
    outcome = cli("build", "memory://flaky/in.txt", "-o", "out")
    assert (outcome.status, "the store failed 40 times" in outcome.err) == (1, True)


def test_an_etag_is_the_same_in_quotes(monkeypatch):
    fsspec.filesystem("memory").pipe_file("/tagged/a", b"x")
    for name, tag in (("info", '"0x8D"'), ("find", "0x8D")):
        real = getattr(MemoryFileSystem, name)

        def tagged(*arguments, real=real, tag=tag, **options):
            found = real(*arguments, **options)
            for info in [found] if "type" in found else found.values():
                info["etag"] = tag
            return found

        monkeypatch.setattr(MemoryFileSystem, name, tagged)
    [source] = SourceFinder(None).find(["memory://tagged"])
    assert source.stamp == "0x8D"
    check_unchanged([source])


def test_many_inputs_are_not_read_by_a_query(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_INPUTS_IN_MANIFEST", 3)
    for number in range(5):
        (tmp_path / f"{number}.txt").write_text(f"w{number} all")
    build(tmp_path / "*.txt", tmp_path / "out")
    assert ".txt" not in (tmp_path / "out" / "manifest.json").read_text()
    assert sketchbound.pipelines.list_tokens(tmp_path / "out", n=1)["count"].to_pylist() == [5]
    (tmp_path / "out" / "inputs.parquet").write_bytes(b"damaged")
    result = sketchbound.open(tmp_path / "out")
    assert (result.info()["inputs"], result.query(["all"])["upper"].to_pylist()) == (5, [5])
    with pytest.raises(sketchbound.InputError, match=r"inputs\.parquet"):
        sketchbound.pipelines.list_tokens(tmp_path / "out", n=1)


@pytest.mark.slow
def test_a_slow_and_failing_s3_and_what_is_asked_of_it(s3, tmp_path):
    (environment, client), rng = s3, random.Random(0)
    small = 100
    (tmp_path / "in").mkdir()
    for number in range(small - 1):
        (tmp_path / "in" / f"{number:04d}.fa").write_text(f">r\n{random_dna(rng, 120)}\n")
    (tmp_path / "in" / "large.fa").write_text(f">r\n{random_dna(rng, 200_000)}\n" * 100)
    client.pipe(
        {f"bucket/slow/in/{path.name}": path.read_bytes() for path in (tmp_path / "in").iterdir()}
    )
    run_command("build", tmp_path / "in", "-o", tmp_path / "out").ok()

    port = environment["AWS_ENDPOINT_URL"].rpartition(":")[2]
    with serving("unreliable", port, 0.03, 0.05) as proxy:
        through = dict.fromkeys(
            ("AWS_ENDPOINT_URL", "FSSPEC_S3_ENDPOINT_URL"), f"http://127.0.0.1:{proxy}"
        )
        inputs = ["s3://bucket/slow/in", "s3a://bucket/slow/in/large.fa"]
        places = ["-o", "s3://bucket/slow/out", "--scratch", "s3://bucket/slow/scratch"]
        outcome = run_command("build", *inputs, *places, env=environment | through).ok()
        tally = tally_of(proxy)
    print(dict(tally))
    assert "counted once" in outcome.err
    assert json.loads(client.cat_file("bucket/slow/out/manifest.json"))["files"] == stored_files(
        tmp_path / "out"
    )
    assert tally["failed"] > 10
    size, headers = sum(path.stat().st_size for path in (tmp_path / "in").iterdir()), 600
    assert 2 * size < tally["bytes in"] < 2.1 * size + headers * tally["GET in"]
    shards = size >> 20
    assert tally["GET in"] + tally["HEAD in"] < 1.1 * (3 * small + 8 * shards + 20)
    assert not client.find("bucket/slow/scratch")


@pytest.mark.slow
def test_sftp_holds_the_input_the_scratch_and_the_output(tmp_path):
    (root := tmp_path / "served" / "in").mkdir(parents=True)
    write_reads(root / "a.fa", 3000, 20_000)
    write_reads(root / "b [1].fa", seed=1)
    options = ["--vocabulary-sample", 2000, "--shard-size", "60K"]
    run_command("build", root, "-o", tmp_path / "out", *options).ok()
    only_password = json.dumps({"look_for_keys": False, "allow_agent": False})
    environment = os.environ | {"FSSPEC_SFTP": only_password, "FSSPEC_SSH": only_password}
    with serving("sftp", root.parent, "dummy-password") as port:
        home = f"sftp://me:dummy-password@127.0.0.1:{port}"
        inputs = [f"{home}/in", f"{home.replace('sftp', 'ssh')}/in/./a.fa"]
        places = ["-o", f"{home}/run[1]", "--scratch", f"{home}/scratch", "--task-size", "100K"]
        for again in ([], ["--overwrite"]):
            log = run_command("build", *inputs, *places, *options, *again, env=environment).ok().err
        answer = run_command("query", f"{home}/run[1]", "A" * 21, env=environment)
        wrong = run_command("info", f"{home.replace('dummy', 'wrong')}/run[1]", env=environment)
    assert answer.rows()[0]["upper"] == "0"
    assert (wrong.status != 0, "Authentication" in wrong.err) == (True, True)
    assert stored_files(root.parent / "run[1]") == stored_files(tmp_path / "out")
    assert "dummy-password" not in log + (root.parent / "run[1]" / "manifest.json").read_text()
    assert sorted(os.listdir(root.parent / "run[1]")) == sorted(os.listdir(tmp_path / "out"))
    assert not os.listdir(root.parent / "scratch")


def test_a_container_that_is_missing_or_forbidden_on_azure_cannot_be_written(monkeypatch):
    for status in (404, 403):
        with FileServer({}, statuses=[status] * 9) as server:
            settings = f"AccountName=account;AccountKey=ZHVtbXk=;BlobEndpoint={server.url}/account"
            options = {"connection_string": settings, "skip_instance_cache": True}
            monkeypatch.setitem(fsspec.config.conf, "abfs", options)
            with pytest.raises(sketchbound.InputError, match=f"cannot be written .*{status}"):
                check_writable("abfs://box/a.csv")
