"""The index: used where it belongs, never where it does not, and without effect on any answer."""

import errno
import json
import logging
import os
import shutil
import struct
import zlib
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from support import write_reads

import sketchbound
from sketchbound.files.folder import Folder
from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.batch import Batch
from sketchbound.matching.counts import Reference
from sketchbound.pipelines import build, index
from sketchbound.store import reader
from sketchbound.store.index import INDEX, Description
from sketchbound.store.reader import ResultFiles, open_stored

RELEASED = Path(__file__).parent.parent / "released"
PACKED = [
    *(f"format-2/{name}" for name in ("packed", "packed-floor", "merged", "strings")),
    *(f"format-3/{name}" for name in ("folded", "nested", "strings")),
]


def copied(name, tmp_path):
    return Path(shutil.copytree(RELEASED / name, tmp_path / name))


def answers(folder, table_memory=None):
    """The table's counts and presence, for the tracked tokens and for random ones."""
    counted = open_stored(folder, table_memory).counted
    others = np.random.default_rng(0).integers(0, 2**64, 20_000, np.uint64)
    batch = Batch(np.append(counted.tracked.hashes, others), None)
    readings, found = counted.table.read(batch), counted.table.finds(batch)
    assert found.any()
    assert (found == (readings.found > 0)).all()
    return readings.values.tolist(), found.tolist()


@pytest.fixture
def loads(monkeypatch):
    """The stripes that are read from their files."""
    seen, stripe = [], ResultFiles.stripe
    monkeypatch.setattr(
        ResultFiles, "stripe", lambda *given, **named: seen.append(1) or stripe(*given, **named)
    )
    return seen


@pytest.mark.parametrize("name", PACKED)
def test_a_released_result_answers_the_same_from_its_index_alone(name, tmp_path, loads):
    before = answers(folder := copied(name, tmp_path))
    assert loads
    facts = index(folder)
    assert facts["written"]
    assert facts["presence_bytes"] < facts["bytes"] == (folder / INDEX).stat().st_size
    loads.clear()
    assert answers(folder) == before
    assert not index(folder)["written"]
    assert not loads
    assert answers(folder, table_memory=1) == before
    assert loads


def flipped(content, at):
    changed = bytearray(content)
    changed[at] ^= 1
    return changed


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[:-1],
    "cut at the front": lambda content: content[64:],
    "zeros at the end": lambda content: content[:-500] + bytes(500),
    "a bit of a pocket": lambda content: flipped(content, 3),
    "a bit of the description": lambda content: flipped(content, -60),
    "a later version": lambda content: content[:-2] + b"2\n",
}


@pytest.mark.parametrize("damage", [*DAMAGE, "of another table"])
def test_a_wrong_index_is_named_left_unused_and_replaced(damage, tmp_path, loads):
    before = answers(folder := copied("format-2/packed", tmp_path))
    whole = Path(index(folder)["path"]).read_bytes()
    if damage in DAMAGE:
        (folder / INDEX).write_bytes(DAMAGE[damage](whole))
    else:
        shutil.copy(index(copied("format-2/packed-floor", tmp_path))["path"], folder)
    loads.clear()
    with pytest.warns(sketchbound.SketchboundWarning, match=f"{INDEX}.*sketchbound index"):
        assert answers(folder) == before
    assert loads
    loads.clear()
    ResultFiles.at(Folder(str(folder))).filled.finds(Batch(np.zeros(1, np.uint64), None))
    assert loads, "a worker does not use it either"
    assert index(folder)["written"]
    assert (folder / INDEX).read_bytes() == whole


def test_info_and_index_check_an_index_that_is_too_large_to_check_on_opening(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "VERIFY_AT_ONCE_UP_TO", 0)
    path = Path(index(folder := copied("format-2/packed", tmp_path))["path"])
    path.write_bytes(flipped(path.read_bytes(), 3))
    result = sketchbound.open(folder)
    with pytest.warns(sketchbound.SketchboundWarning, match="checksum"):
        result.info()
    assert index(folder)["written"]


@pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")
def test_a_result_that_is_built_again_never_answers_from_the_old_index(tmp_path):
    out, small = tmp_path / "out", {"vocabulary_sample": 200, "warmup": 200}
    for seed in (0, 1):
        reads = write_reads(tmp_path / "reads.fa", seed=seed)
        build(tmp_path / "reads.fa", out, overwrite=True, **small)
        assert not (out / INDEX).exists()
        before = sketchbound.open(out).scan(reads)
        assert before["match"].to_numpy().all()
        assert index(out)["written"]
        assert sketchbound.open(out).scan(reads) == before


def test_the_command_says_what_it_did(cli, tmp_path):
    folder = copied("format-2/packed", tmp_path)
    assert "written" in cli("index", folder).ok().err
    assert "already there" in cli("index", folder).ok().err
    assert cli("index", folder, "-q").ok().err == ""
    cli("index", "absent").refused("no such result")


def test_the_manual_describes_the_file(tmp_path):
    """A reader in plain Python, written from docs/index.md, finds every cell of the table."""
    for name in ("format-2/packed", "format-3/nested"):
        content = Path(index(folder := copied(name, tmp_path))["path"]).read_bytes()
        start, size, crc32, magic = struct.unpack("<QQI20s", content[-40:])
        text = content[start : start + size]
        assert (zlib.crc32(text), magic) == (crc32, b"sketchbound index 1\n")
        [layer] = json.loads(text)["layers"]
        arrays = [content[one["start"] : one["start"] + one["bytes"]] for one in layer["arrays"]]
        cells = pq.read_table(folder / "sketch").to_pydict()
        assert [count_in(layer, arrays, column) for column in cells["column"]] == cells["count"]


def count_in(layer, arrays, column):
    def field(array, at, size):
        return int.from_bytes(array[at // 8 : at // 8 + 20], "little") >> at % 8 & (1 << size) - 1

    per_slice, scale, low_bits, count_bits, least_count, group_bits = layer["shape"]
    pockets, lows, counts, exceptions, groups = arrays
    width, slices = layer["layout"]["width"], layer["layout"]["slices"]
    own = ((column + 1) * slices - 1) // width
    within = column - own * width // slices
    pocket, bucket = divmod((within >> low_bits) * scale >> 32, 74)
    pocket += own * per_slice
    bitmap = field(pockets, 512 * pocket + 384, 121)
    for slot, bit in enumerate(bit for bit in range(121) if bitmap >> bit & 1):
        low = field(lows, (48 * pocket + slot) * low_bits, low_bits)
        ending = pockets[64 * pocket + slot] << low_bits | low
        more = field(counts, (48 * pocket + slot) * count_bits, count_bits)
        is_here = (bit - slot, ending) == (bucket, within % (256 << low_bits))
        if is_here and more + 1 < 1 << count_bits:
            return least_count + more
    first, end = struct.unpack_from("<qq", groups, 8 * (column >> group_bits))
    return dict(struct.iter_unpack("<qq", exceptions[16 * first : 16 * end]))[column]


def test_a_failed_write_leaves_nothing(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    names = sorted(os.listdir(folder := copied("format-2/packed", tmp_path)))
    monkeypatch.setattr(Description, "ending", full)
    with pytest.raises(OSError, match="No space"):
        index(folder)
    assert sorted(os.listdir(folder)) == names


def test_a_damaged_table_gets_no_index(tmp_path):
    part = (folder := copied("format-2/packed", tmp_path)) / "sketch" / "part-00000.parquet"
    part.write_bytes(flipped(part.read_bytes(), 100))
    with pytest.raises(sketchbound.InputError, match="checksum"):
        index(folder)
    assert not (folder / INDEX).exists()


def test_what_cannot_have_an_index_is_refused_with_the_reason(tmp_path, monkeypatch):
    with pytest.raises(sketchbound.InputError, match="holds the cms sketch"):
        index(copied("format-2/cms", tmp_path))
    folder, remote = copied("format-2/packed", tmp_path), Folder(f"memory://{tmp_path.name}")
    remote.put("manifest.json", (folder / "manifest.json").read_bytes())
    with pytest.raises(sketchbound.InputError, match="not a local folder"):
        index(remote.url)
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    with pytest.raises(sketchbound.InputError, match="cannot be written"):
        index(folder)


def test_slow_loading_names_the_index_once_and_only_where_it_would_help(
    tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.INFO, "sketchbound.compiling")
    folder = copied("format-2/merged", tmp_path)

    def notes(folder, table_memory=None):
        caplog.clear()
        answers(folder, table_memory)
        return sum("sketchbound index" in message for message in caplog.messages)

    assert notes(folder) == 0
    monkeypatch.setattr(reader, "_SLOW_TO_LOAD", 1)
    assert notes(copied("format-2/cms", tmp_path)) == notes(folder, table_memory=1) == 0
    assert [notes(folder), notes(folder)] == [1, 0]


def test_a_reference_says_when_it_wants_large_batches(tmp_path):
    def is_direct(table_memory=None):
        reference = Reference.of(open_stored(folder, table_memory).counted)
        assert not reference.finds(np.zeros(0, np.uint64), Workspace()).size
        return [reference.is_direct(with_counts) for with_counts in (False, True)]

    folder = copied("format-2/merged", tmp_path)
    assert is_direct() == [True, False]
    index(folder)
    assert (is_direct(), is_direct(table_memory=1)) == ([True, True], [False, False])
