"""No command harms another result, or its own input."""

import os
import shutil
from pathlib import Path

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import run_command

import sketchbound
from sketchbound.pipelines import build
from sketchbound.store.export import write_tables


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def _built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    pq.write_table(pa.table({"token": ["red boat", "red"]}), folder / "corpus.parquet")
    (folder / "queries.csv").write_text("token\nred\n")
    options = {"column": "token", "queries": str(folder / "queries.csv")}
    build(folder / "corpus.parquet", folder / "one", **options)
    return folder


@pytest.fixture
def built(_built, cli, tmp_path):
    """Two results, `one` and `other`, with links into the second."""
    shutil.copytree(_built, tmp_path, dirs_exist_ok=True)
    shutil.copytree("one", "other")
    os.symlink("other/sketch", "folder-link")
    os.symlink("other/exact.parquet", "link.parquet")


@pytest.mark.parametrize("command", ["query one red", "top one", "spectrum one", "evaluate one"])
@pytest.mark.parametrize(
    "target",
    [
        "one/exact.parquet",
        "one/sketch/part-00000.parquet",
        "other/intervals.parquet/part-00000.parquet",
        "other/sketch/new.parquet",
        "other/sketch/../evaluation.parquet",
        "folder-link/part-00000.parquet",
        "link.parquet",
    ],
)
def test_no_table_is_written_over_a_result(built, cli, command, target):
    before = contents()
    cli(*command.split(), "-o", target).refused("is part of a result")
    assert contents() == before


@pytest.mark.parametrize(
    "command",
    [
        "spectrum one --histo -o other/manifest.json",
        "report one -o other/sketch/page.html",
        "build queries.csv -o other/sketch/inner",
    ],
)
def test_nothing_else_is_either(built, cli, command):
    before = contents()
    cli(*command.split()).refused("is part of a result")
    assert contents() == before


def test_a_damaged_result_is_still_protected(built, cli):
    Path("other/manifest.json").write_text("{")
    cli("top", "one", "-o", "other/exact.parquet").refused("is part of a result")


@pytest.mark.parametrize(
    "command",
    [
        "query one --queries queries.csv -o ./queries.csv",
        "query one --queries quer*.csv -o queries.csv",
        "evaluate one --inputs corpus.parquet -o corpus.parquet",
        "evaluate one --queries queries.csv -o queries.csv",
        "build other/exact.parquet --column token -o other --overwrite",
        "build link.parquet --column token -o other --overwrite",
        "build queries.csv --queries other/intervals.parquet -o other --overwrite",
        "reproduce english-2grams --data english-2grams.parquet",
    ],
)
def test_no_command_writes_over_its_input(built, cli, command):
    shutil.copy("corpus.parquet", "english-2grams.parquet")
    before = contents()
    cli(*command.split()).refused("is read by this command")
    assert contents() == before


def test_nor_over_the_corpus_that_it_recounts_or_its_standard_input(_built, built, cli):
    cli("evaluate", "one", "-o", _built / "corpus.parquet").refused("is read by this command")
    with open("queries.csv") as stream:
        outcome = run_command("query", "one", "--queries", "-", "-o", "queries.csv", stdin=stream)
    outcome.refused("is read by this command")


def test_the_users_own_files_may_lie_in_a_result(built, cli):
    for _ in range(2):
        cli("top", "one", "-o", "one/top.csv").ok()
    cli("top", "one", "-o", ".sketchbound-mine/sketch/exact.parquet").ok()
    cli("top", "one", "-o", ".sketchbound-0123456789ab/a.csv").refused("is part of a build")
    cli("evaluate", "one", "-o", "one/evaluation.parquet").ok()
    assert Path("one/top.csv").read_text() == 'token,count\n"red",2\n"boat",1\n'


def test_a_configs_own_folder_is_no_pattern(cli):
    for folder, word in (("run[1]", "right"), ("run1", "wrong")):
        os.mkdir(folder)
        Path(folder, "a.txt").write_text(word)
    Path("run[1]/job.toml").write_text('inputs = ["*.txt"]\noutput = "out"')
    cli("build", "--config", "run[1]/job.toml").ok()
    assert sketchbound.open("run[1]/out").top()["token"].to_pylist() == ["right"]


@pytest.mark.parametrize("name", ["run[1]", "run*", "run?"])
@pytest.mark.parametrize("store", ["file", "memory"])
@pytest.mark.slow
def test_a_name_like_a_pattern_touches_no_other(built, tmp_path, store, name):
    root, files = f"{store}://{tmp_path}", fsspec.filesystem(store)
    build("queries.csv", f"{root}/run1", lines=True)
    write_tables([pa.table({"a": [1]})], f"{root}/run1.csv")
    before = files.cat([*files.find(f"{root}/run1"), f"{root}/run1.csv"])
    for _ in range(2):
        build("corpus.parquet", f"{root}/{name}", column="token", overwrite=True)
        write_tables([pa.table({"a": [2]})], f"{root}/{name}.csv")
    assert files.cat(list(before)) == before
    assert sketchbound.open(f"{root}/{name}").info()["tokens"] == 3
    assert files.cat_file(f"{root}/{name}.csv") == b"a\n2\n"
    assert not [path for path in files.find(root) if ".sketchbound-" in path or ".part" in path]


@pytest.mark.slow
def test_nor_on_s3(built, s3):
    environment, client = s3
    run_command("build", "queries.csv", "-o", "s3://bucket/literal/run1", env=environment).ok()
    client.pipe_file("bucket/literal/top1.csv", b"mine")
    before = client.cat(client.find("bucket/literal"))
    build = ["build", "corpus.parquet", "--column", "token", "--overwrite"]
    run_command(*build, "-o", "s3://bucket/literal/run[1]", env=environment).ok()
    top = ["top", "s3://bucket/literal/run[1]", "-o"]
    run_command(*top, "s3://bucket/literal/top[1].csv", env=environment).ok()
    part = "s3://bucket/literal/run1/sketch/part-00000.parquet"
    run_command(*top, part, env=environment).refused("is part of a result")
    odd = "s3://bucket/literal/run1?versionId=2"
    run_command(*build, "-o", odd, env=environment).refused("cannot hold that name")
    assert client.cat(list(before)) == before
    assert client.cat_file("bucket/literal/top[1].csv") == b'token,count\n"red",2\n"boat",1\n'
    assert not [path for path in client.find("bucket/literal") if "/." in path or ".part" in path]
