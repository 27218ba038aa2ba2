"""The lookup path: the same answers under any limit on memory, from only the stripes asked for."""

import errno
import tempfile
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import write_reads

import sketchbound
from sketchbound.pipelines import build, list_tokens, merge, scan
from sketchbound.sketches.loaded_stripes import LoadedStripes
from sketchbound.sketches.packed import sketch as packed
from sketchbound.store import reader

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")


@pytest.mark.parametrize("has_room", [True, False])
def test_threads_never_hold_more_than_the_limit(has_room, monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if not has_room:
        monkeypatch.setattr(tempfile, "TemporaryFile", full)
    loads, alive, most, lock = [], weakref.WeakValueDictionary(), [0], threading.Lock()

    def check(stripe, content):
        assert content.tolist() == [[stripe] * 50] * 2
        with lock:
            alive[id(content)] = content
            most[0] = max(most[0], len(alive))

    def load(stripe):
        loads.append(stripe)
        return np.full((2, 50), stripe)

    stripes = LoadedStripes([800] * 40, load, 8000)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda _: stripes.visit(range(40), check), range(30)))
    assert 1 < most[0] <= 10
    assert len(loads) == 40 if has_room else len(loads) > 30 * 30


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    path = tmp_path_factory.mktemp("lookups") / "reads.fa"
    return path, write_reads(path, 1500, 60_000)


@pytest.mark.parametrize("name", ["packed", "cms", "layers"])
def test_answers_do_not_depend_on_the_limit(reads, name, tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "stripes_for", lambda *_: 4)
    path, sequences = reads
    options = {"vocabulary_sample": 500, "warmup": 500}
    build(path, out := tmp_path / "a", sketch="cms" if name == "cms" else "packed", **options)
    if name == "layers":
        write_reads(tmp_path / "b.fa", seed=1)
        build(tmp_path / "b.fa", tmp_path / "b", min_count=2, **options)
        merge([out, tmp_path / "b"], out := tmp_path / "sum")
    whole, walked = sketchbound.open(out), sketchbound.open(out, table_memory="1KiB")
    tokens = [read[at : at + 21] for read in sequences[:200] for at in (0, 50)] + ["A" * 21]
    assert walked.query(tokens) == whole.query(tokens)
    assert walked.scan(sequences) == whole.scan(sequences)
    if name == "packed":
        assert scan(out, path, table_memory="1KiB") == scan(out, path)
        assert list_tokens(out, n=50, table_memory=1) == list_tokens(out, n=50)


def test_one_query_reads_one_stripe_and_info_checks_them_all(reads, tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "stripes_for", lambda *_: 4)
    monkeypatch.setattr(reader, "VERIFY_AT_ONCE_UP_TO", 0)
    build(reads[0], tmp_path / "out", vocabulary_sample=500)
    parts, usable = sorted((tmp_path / "out" / "sketch").iterdir()), 0
    for part in parts:
        whole = part.read_bytes()
        part.write_bytes(bytes(len(whole)))
        try:
            usable += len(sketchbound.open(tmp_path / "out").query([reads[1][0][:21]]))
        except sketchbound.InputError as error:
            assert "checksum" in str(error)
        with pytest.raises(sketchbound.InputError, match="checksum"):
            sketchbound.open(tmp_path / "out").info()
        part.write_bytes(whole)
    assert (len(parts), usable) == (4, 3)


def test_a_wrong_limit_is_refused(cli, zipf_result):
    for limit in ("0", "lots"):
        cli("query", zipf_result[0], "t1", "--table-memory", limit).refused("--table-memory")
