"""A damaged, incomplete or newer result is refused by name."""

import json
import shutil

import pytest
from support import stored_files

import sketchbound
from sketchbound.store import reader


@pytest.fixture
def result(zipf_result, tmp_path):
    return shutil.copytree(zipf_result[0], tmp_path / "out")


def flip(data):
    return data[:99] + bytes([data[99] ^ 1]) + data[100:]


@pytest.mark.parametrize("harm", [flip, lambda data: data[:-1], None], ids=["flip", "cut", "gone"])
def test_each_file(result, cli, harm):
    for name in [*stored_files(result), "manifest.json"]:
        whole = (result / name).read_bytes()
        if harm is None:
            (result / name).unlink()
        else:
            (result / name).write_bytes(harm(whole.rstrip() if name.endswith("json") else whole))
        cli("query", result, "t1").refused(name)
        cli("info", result).refused(name)
        (result / name).write_bytes(whole)
    cli("query", result, "t1").ok()


def test_a_large_results_parts_are_checked_when_read(result, monkeypatch):
    monkeypatch.setattr(reader, "VERIFY_AT_ONCE_UP_TO", 0)
    part = result / "sketch" / "part-00000.parquet"
    part.write_bytes(flip(part.read_bytes()))
    opened = sketchbound.open(result)
    with pytest.raises(sketchbound.InputError, match=r"part-00000\.parquet does not match"):
        opened.query(["anything"])


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 99}, "format version 99, newer"), ({"counter_bits": 64}, "checksum")],
)
def test_an_edited_or_newer_manifest(result, cli, change, message):
    manifest = result / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    cli("info", result).refused("manifest.json", message)


def test_what_is_not_a_result(cli, tmp_path):
    cli("info", "nowhere").refused("nowhere: no such result")
    (tmp_path / "file").touch()
    cli("info", "file").refused("file")
    cli("info", ".").refused("no manifest.json")
