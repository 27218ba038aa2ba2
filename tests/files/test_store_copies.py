"""Copying and joining in a store: within its limits, whole on return, and not through this disk."""

import itertools
import random
import tempfile

import fsspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from servers import serving
from web_servers import FileServer

from sketchbound.errors import SketchboundError
from sketchbound.files import store_copies
from sketchbound.files.folder import Folder
from sketchbound.files.store_copies import ByteRange, copy_file, s3_parts
from sketchbound.records.parts import OutputPart, joined_parts

MIB = 1 << 20


def check_parts(sizes):
    files = [ByteRange(str(number), 0, size) for number, size in enumerate(sizes)]
    parts = s3_parts(files)
    held = [sum(each.size for each in part) for part in parts]
    assert len(parts) <= 10_000 and max(held) <= 5 << 30
    assert all(size >= 5 * MIB for size in held[:-1])
    by_file = itertools.groupby(itertools.chain.from_iterable(parts), lambda each: each.url)
    for file, (url, ranges) in zip(files, by_file, strict=True):
        starts, ends = zip(*((each.start, each.end) for each in ranges), strict=True)
        assert (url, starts, ends[-1]) == (file.url, (0, *ends[:-1]), file.end)


@given(st.lists(st.integers(1, 12 * MIB) | st.integers(1, 1 << 30), min_size=1, max_size=20))
def test_an_upload_has_every_byte_once_in_parts_that_s3_takes(sizes):
    check_parts(sizes)


@pytest.mark.parametrize("sizes", [[489 << 30], [5 << 40], [6 * MIB] * 20_000], ids=len)
def test_so_has_one_that_parts_of_50_mib_cannot_hold(sizes):
    check_parts(sizes)


def check_joining(staging, sizes, monkeypatch, parts_in=None):
    contents = [random.Random(at).randbytes(size) for at, size in enumerate(sizes)]
    parts_in = parts_in or staging
    for at, content in enumerate(contents):
        parts_in.put(f"part[{at}]", content)
    parts = [OutputPart((parts_in / f"part[{at}]").url, size) for at, size in enumerate(sizes)]
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "NamedTemporaryFile", None)
        joined = joined_parts(parts, staging, lambda: None)
    assert staging.get(joined.url.rpartition("/")[2]) == b"".join(contents)
    assert joined.size == sum(sizes)
    return joined


def test_joining_in_any_store(monkeypatch, tmp_path):
    check_joining(Folder("memory://joining/a"), [5, 0, 7], monkeypatch)
    check_joining(Folder("memory://joining/b"), [5, 7], monkeypatch, Folder(str(tmp_path)))


def test_a_part_that_was_cut_short_is_not_joined(tmp_path):
    (tmp_path / "a").write_bytes(b"12")
    (tmp_path / "b").write_bytes(b"456")
    parts = [OutputPart(str(tmp_path / name), 3) for name in "ab"]
    with pytest.raises(SketchboundError, match="cut short"):
        joined_parts(parts, Folder(str(tmp_path)), lambda: None)


@pytest.mark.slow
def test_s3_joins_and_copies_by_itself(s3, monkeypatch, tmp_path):
    environment, client = s3
    options = {"key": "dummy-key-id", "secret": "dummy-secret-key"}
    monkeypatch.setitem(
        fsspec.config.conf, "s3", options | {"endpoint_url": environment["AWS_ENDPOINT_URL"]}
    )
    chunks, passed = ByteRange.chunks, []
    monkeypatch.setattr(ByteRange, "chunks", lambda own: passed.append(own.size) or chunks(own))
    monkeypatch.setattr(store_copies, "S3_USUAL_PART", 6 * MIB)
    staging = Folder("s3://bucket/joining")
    joined = check_joining(staging, [6 * MIB, 100, 11 * MIB, 0, 5], monkeypatch)
    assert sum(passed) == 5 * MIB + 105
    copy_file(joined.url, f"{staging.url}/copy", joined.size)
    assert client.cat_file(f"{staging.url}/copy") == client.cat_file(joined.url)
    assert sum(passed) == 5 * MIB + 105
    with pytest.raises(FileNotFoundError):
        copy_file(f"{staging.url}/absent", f"{staging.url}/copy", joined.size)
    check_joining(staging, [6 * MIB, 100], monkeypatch, Folder(str(tmp_path)))
    monkeypatch.setattr(store_copies, "S3_LEAST_PART", 10)  # so that the store refuses the parts
    check_joining(staging, [100, 100], monkeypatch)
    assert not client.call_s3("list_multipart_uploads", Bucket="bucket").get("Uploads")


@pytest.mark.slow
def test_gcs_composes(monkeypatch, tmp_path):
    (tmp_path / "a").write_text("a")
    with serving("gcs", tmp_path / "a") as port:
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", url := f"http://127.0.0.1:{port}")
        monkeypatch.setenv("GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT", "false")
        monkeypatch.setenv("NO_GCE_CHECK", "true")
        options = {"token": "anon", "project": "dummy", "endpoint_url": url}
        monkeypatch.setitem(fsspec.config.conf, "gcs", options)
        monkeypatch.setattr(ByteRange, "chunks", None)
        check_joining(Folder("gs://bucket/joining"), range(1, 35), monkeypatch)


class SlowCopier(FileServer):
    """Azure's answers about a copy, which its emulator always finishes at once."""

    def answer(self, request):
        if request.command == "PUT":
            return request.begin(202, 0, {"x-ms-copy-status": "pending", "x-ms-copy-id": "1"})
        headers = {"x-ms-copy-status": self.states.pop(0), "x-ms-blob-type": "BlockBlob"}
        return request.begin(200, 0, headers)


def test_a_copy_on_azure_is_waited_for_and_begun_again_if_it_fails(monkeypatch):
    monkeypatch.setattr(store_copies, "AZURE_WAIT", 0)
    with SlowCopier({}, states=["pending", "failed", "pending", "pending", "success"]) as server:
        settings = f"AccountName=account;AccountKey=ZHVtbXk=;BlobEndpoint={server.url}/account"
        options = {"connection_string": settings, "skip_instance_cache": True}
        monkeypatch.setitem(fsspec.config.conf, "abfs", options)
        copy_file("abfs://box/staged", "abfs://box/a", 5)
    assert (server.states, [method for method, *_ in server.requests].count("PUT")) == ([], 2)


@pytest.mark.slow
def test_sftp_takes_a_stream(monkeypatch, tmp_path):
    with serving("sftp", tmp_path, "dummy-password") as port:
        monkeypatch.setitem(
            fsspec.config.conf, "sftp", {"look_for_keys": False, "allow_agent": False}
        )
        staging = Folder(f"sftp://me:dummy-password@127.0.0.1:{port}/joining")
        check_joining(staging, [3 * MIB, 7], monkeypatch)
