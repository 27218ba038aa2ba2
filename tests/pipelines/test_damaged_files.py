"""One run names every damaged file, and --skip-bad counts the rest as if they were all."""

import gzip
import json
import os
import random
import shutil
from pathlib import Path

import pytest
from support import random_dna, stored_files

from sketchbound.pipelines import build, list_tokens, merge


def fastq(seed, reads=300):
    rng = random.Random(seed)
    return "".join(f"@r{n}\n{random_dna(rng, 60)}\n+\n{'I' * 60}\n" for n in range(reads)).encode()


DAMAGED = {
    "at-the-start.fq.gz": gzip.compress(fastq(10))[:40],
    "cut-short.fq.gz": gzip.compress(fastq(11))[:-200],
    "in-the-middle.fq": fastq(12) + b"@r\nAC9T\n+\nIIII\n" + fastq(13),
    "unpacked.fq.gz": gzip.compress(fastq(14, 6000))[:-200],
}
OPTIONS = ("--shard-size", 30_000, "--vocabulary-sample", 500, "-q")


@pytest.fixture
def shards(cli):
    os.mkdir("in")
    for number, name in enumerate("adjz"):
        Path(f"in/{name}.fq").write_bytes(fastq(number, 100))
    shutil.copytree("in", "good")
    for name, content in DAMAGED.items():
        Path("in", name).write_bytes(content)


def test_one_run_names_them_all(shards, cli):
    outcome = cli("build", "in", "-o", "out", *OPTIONS)
    outcome.refused("4 files cannot be read", *DAMAGED, "line 1202", "--skip-bad")
    assert not os.path.exists("out")


def test_skip_bad_leaves_them_out_whole_and_lists_them(shards, cli):
    assert "4 files" in cli("build", "in", "-o", "out", "--skip-bad", *OPTIONS).ok().err
    cli("build", "good", "-o", "clean", *OPTIONS).ok()
    assert stored_files("out") == stored_files("clean")
    listed = json.loads(Path("out/manifest.json").read_text())["damaged"]
    assert [os.path.basename(name) for name in listed] == list(DAMAGED)
    assert cli("info", "out", "--json").json()["damaged_files"] == list(listed)
    summary = cli("info", "out").ok().out
    assert all(name in summary for name in DAMAGED)

    shutil.move("in", "moved")
    assert list_tokens("out", min_count=1, inputs="moved") == list_tokens("clean", min_count=1)
    Path("more.fq").write_bytes(fastq(20))
    build("more.fq", "more")
    with pytest.warns(UserWarning, match="4 files"):
        assert merge(["out", "more"], "sum").info()["damaged_files"] == list(listed)


def test_skip_bad_is_no_excuse_for_wrong_options_or_for_nothing_left(shards, cli):
    for name in "adjz":
        os.remove(f"in/{name}.fq")
    cli("build", "in", "-o", "out", "--skip-bad", *OPTIONS).refused(*DAMAGED)
    Path("good/rows.jsonl").write_text('{"text": "a"}')
    cli("build", "good", "-o", "out", "--skip-bad", "--ngram", 1).refused("--column")


def test_the_shared_shards(shared, cli):
    arguments = ("build", shared / "faults/open/bad-shards", "--column", "text", "-o", "out")
    cli(*arguments).refused("1.jsonl.gz", "2.jsonl.gz")
    cli(*arguments, "--skip-bad").ok()
    info = cli("info", "out", "--json").json()
    assert (info["tokens"], len(info["damaged_files"])) == (6, 2)
