"""The Hugging Face hub and Google's store, each as a server on loopback."""

import json
import os
import random
import subprocess
import sys

import pytest
from servers import serving
from support import random_dna, run_command, stored_files, write_reads
from web_servers import FileServer, Hub

from sketchbound.pipelines import build

pytestmark = pytest.mark.slow


def on_hub(hub, tmp_path):
    own = {"HF_ENDPOINT": hub.url, "HF_HOME": str(tmp_path / "hf"), "HF_TOKEN": "dummy"}
    return os.environ | own | {"HF_HUB_DISABLE_TELEMETRY": "1"}


def on_gcs(url):
    """The driver's look at a bucket's kind is by gRPC, which the emulator does not speak."""
    return os.environ | {
        "STORAGE_EMULATOR_HOST": url,
        "FSSPEC_GCS": json.dumps({"token": "anon", "project": "dummy"}),
        "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
        "NO_GCE_CHECK": "true",
    }


def test_the_hub_is_asked_for_no_more_than_is_read(tmp_path):
    reads = f">r\n{random_dna(random.Random(0), 20_000)}\n" * 300
    (tmp_path / "a.fa").write_text(reads)
    build(tmp_path / "a.fa", tmp_path / "local")
    others = ["data/en/deep/b.fa", "data/fr/b.fa", "other/en/b.fa"]
    with Hub({"data/en/a.fa": reads.encode(), **dict.fromkeys(others, b">r\nACGT")}) as hub:
        pattern = "hf://datasets/org/set/data/e*/*.fa"
        run_command("build", pattern, "-o", tmp_path / "out", env=on_hub(hub, tmp_path)).ok()
    assert stored_files(tmp_path / "out") == stored_files(tmp_path / "local")
    assert 2 * len(reads) < hub.sent < 2.1 * len(reads)
    assert set(hub.listed) == {"data", "data/en"}


_TWO_LOOKS = """
from sketchbound.files.input_names import SourceFinder, check_unchanged
from sketchbound.files.streams import open_source

before = SourceFinder(None).find(["hf://datasets/org/set/*.txt"])
check_unchanged(before)
input("looked\\n")
with open_source(SourceFinder(None).one("hf://datasets/org/set/b.txt")) as stream:
    print(stream.read())
check_unchanged(before[:1])
"""


def test_a_file_that_changes_on_the_hub_is_seen_to(tmp_path):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with Hub({"a.txt": b"one", "b.txt": b"short"}) as hub:
        command, environment = [sys.executable, "-c", _TWO_LOOKS], on_hub(hub, tmp_path)
        with subprocess.Popen(command, text=True, env=environment, **pipes) as running:
            assert running.stdout.readline() == "looked\n", running.stderr.read()
            hub.files |= {"a.txt": b"two", "b.txt": b"now much longer"}
            out, err = running.communicate("\n")
    assert out == "b'now much longer'\n"
    assert "a.txt: changed while" in err


def test_gcs_holds_the_input_and_the_output(cli, tmp_path):
    write_reads(tmp_path / "a.fa")
    build(tmp_path / "a.fa", tmp_path / "local")
    with serving("gcs", tmp_path / "a.fa") as port:
        environment = on_gcs(f"http://127.0.0.1:{port}")
        run_command("build", "gs://bucket/in/*.fa", "-o", "gs://bucket/out", env=environment).ok()
        top = run_command("top", "gs://bucket/out", env=environment).rows()
    assert top == cli("top", "local").rows()


def test_a_403_from_gcs_is_not_tried_again(tmp_path):
    with FileServer({}, statuses=[403] * 99) as server:
        command = ["build", "gs://bucket/a.fa", "-o", tmp_path / "out"]
        run_command(*command, env=on_gcs(server.url)).refused("a.fa: permission denied")
    paths = [path for _, path, _ in server.requests]
    assert len(paths) == len(set(paths)) > 0
