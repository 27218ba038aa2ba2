"""Copying and joining files in a remote store, by the store's own means where it has them.

Nothing here holds a whole file in memory or on this machine's disk, except a copy over SFTP.
"""

import contextlib
import errno
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from sketchbound.errors import SketchboundError
from sketchbound.files.inputs import Source, Tally
from sketchbound.files.retries import status_of
from sketchbound.files.stores import Store
from sketchbound.files.streams import CHUNK, stored_bytes
from sketchbound.files.urls import redact

S3_MOST_PARTS, S3_LEAST_PART, S3_USUAL_PART = 10_000, 5 << 20, 1 << 27
GCS_MOST_SOURCES = 32
AZURE_WAIT = 0.5
_PARTS_AT_ONCE = 8
_STREAMED_BLOCK = 1 << 25
_S3, _GCS, _AZURE = ("s3", "s3a"), ("gs", "gcs"), ("abfs", "abfss", "az")


@dataclass(frozen=True)
class ByteRange:
    """The bytes `start` to `end` of a file on any store."""

    url: str
    start: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.start

    def chunks(self) -> Iterator[bytes]:
        source = Source(redact(self.url), self.url, self.end, "")
        return stored_bytes(source, self.start, self.end, CHUNK, Tally())


def copy_file(source: str, target: str, size: int) -> None:
    """Copy within one store, and return only when the copy is complete."""
    store, path = Store(target), Store(source).path
    if target.startswith(_schemes(_S3)) and size > S3_USUAL_PART:
        _join_on_s3([ByteRange(source, 0, size)], target, lambda: None)
    elif target.startswith(_schemes(_AZURE)):
        store.request(lambda driver: _copy_on_azure(driver, path, store.path))
    else:
        store.copy(path, store.path)


def join_files(files: Sequence[ByteRange], target: str, report: Callable[[], None]) -> None:
    """Write whole `files`, from any store, one after another as the new remote file `target`.

    `target` must lie in a staging folder, since other objects may be left beside it. `report` is
    called now and then, to show that the work goes on.
    """
    files = [file for file in files if file.size]
    if files and target.startswith(_schemes(_S3)):
        try:
            return _join_on_s3(files, target, report)
        except OSError as error:
            if error.errno != errno.EINVAL:  # some stores that speak S3 want parts of one size
                raise
    is_near = files and all(_bucket(file.url) == _bucket(target) for file in files)
    if is_near and target.startswith(_schemes(_GCS)):
        return _join_on_gcs([Store(file.url).path for file in files], Store(target), report)
    _join_by_streaming(files, Store(target), report)


def _schemes(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{name}://" for name in names)


def _bucket(url: str) -> list[str]:
    return url.split("/")[:3]


def s3_parts(files: Sequence[ByteRange]) -> list[list[ByteRange]]:
    """Divide `files` into the parts of one upload, within S3's limits.

    The store itself can copy a part that is one range. Ranges that are too small to be a part are
    gathered into one, which passes through this machine.
    """
    least = max(S3_LEAST_PART, -(-sum(file.size for file in files) // S3_MOST_PARTS))
    parts: list[list[ByteRange]] = []
    lacking = 0
    for file in files:
        while file.size:
            taken = replace(
                file, end=file.start + min(file.size, lacking or max(least, S3_USUAL_PART))
            )
            if not lacking:
                parts.append([])
            parts[-1].append(taken)
            lacking = max(0, (lacking or least) - taken.size)
            file = replace(file, start=taken.end)
    return parts


def _join_on_s3(files: Sequence[ByteRange], target: str, report: Callable[[], None]) -> None:
    """Join `files` as `target` by a multipart upload, which is aborted if it fails.

    s3fs's own copy has parts of 50 MiB however many that makes, and leaves a failed upload behind.
    """
    store = Store(target)
    bucket, _, key = store.path.partition("/")

    def call(method: str, **arguments: Any) -> Any:
        return store.request(lambda s3: s3.call_s3(method, Bucket=bucket, Key=key, **arguments))

    def send(number: int, ranges: list[ByteRange]) -> dict[str, Any]:
        own, first = {"UploadId": upload, "PartNumber": number}, ranges[0]
        if len(ranges) == 1 and first.url.startswith(_schemes(_S3)):
            origin = dict(zip(("Bucket", "Key"), Store(first.url).path.split("/", 1), strict=True))
            span = f"bytes={first.start}-{first.end - 1}"
            done = call("upload_part_copy", CopySource=origin, CopySourceRange=span, **own)
            return {"PartNumber": number, "ETag": done["CopyPartResult"]["ETag"]}
        data = b"".join(chunk for each in ranges for chunk in each.chunks())
        return {"PartNumber": number, "ETag": call("upload_part", Body=data, **own)["ETag"]}

    parts, sent = s3_parts(files), []
    upload = call("create_multipart_upload")["UploadId"]
    is_copied = all(file.url.startswith(_schemes(_S3)) for file in files)
    # A part that the store does not copy is held in memory, so few of those are sent at once.
    pool = ThreadPoolExecutor(_PARTS_AT_ONCE if is_copied else 2)
    try:
        for part in pool.map(send, range(1, len(parts) + 1), parts):
            sent.append(part)
            report()
        call("complete_multipart_upload", UploadId=upload, MultipartUpload={"Parts": sent})
    except BaseException:
        pool.shutdown(cancel_futures=True)
        with contextlib.suppress(OSError, SketchboundError):
            call("abort_multipart_upload", UploadId=upload)
        raise
    finally:
        pool.shutdown()


def _join_on_gcs(paths: list[str], target: Store, report: Callable[[], None]) -> None:
    """Join the objects at `paths` by composing them, in rounds, as a request takes at most 32.

    The intermediate objects are deleted with the staging folder.
    """

    def compose(sources: list[str], path: str) -> str:
        target.request(lambda driver: driver.merge(path, sources))
        report()
        return path

    while len(paths) > GCS_MOST_SOURCES:
        paths = [
            compose(paths[at : at + GCS_MOST_SOURCES], f"{target.path}-{len(paths)}-{at}")
            for at in range(0, len(paths), GCS_MOST_SOURCES)
        ]
    compose(paths, target.path)


def _join_by_streaming(
    files: Sequence[ByteRange], target: Store, report: Callable[[], None]
) -> None:
    """Join `files` by reading them on this machine and writing them to `target`."""
    # Azure, like S3, limits the number of an upload's blocks.
    block = max(_STREAMED_BLOCK, -(-sum(file.size for file in files) // S3_MOST_PARTS))

    def write(driver: Any) -> None:
        if target.has_folders:
            driver.makedirs(target.path.rpartition("/")[0], exist_ok=True)
        with driver.open(target.path, "wb", block_size=block) as stream:
            if hasattr(stream, "set_pipelined"):  # or SFTP waits for each packet's reply
                stream.set_pipelined()
            for file in files:
                for chunk in file.chunks():
                    stream.write(chunk)
                    report()

    target.request(write)


def _copy_on_azure(driver: Any, source: str, target: str) -> None:
    """Copy a blob, and wait until the copy is complete.

    adlfs only starts a copy, and the blob is empty for as long as Azure calls the copy pending.
    """
    from fsspec.asyn import sync

    blob = driver.service_client.get_blob_client(*driver.split_path(target)[:2])

    def outcome() -> str | None:
        while (status := sync(driver.loop, blob.get_blob_properties).copy.status) == "pending":
            time.sleep(AZURE_WAIT)
        return status and str(status)

    try:
        driver.cp_file(source, target)
    except Exception as error:
        if status_of(error) != 409:  # a killed job's copy is still pending
            raise
        outcome()
        driver.cp_file(source, target)
    if (status := outcome()) not in ("success", None):
        raise OSError(f"the copy ended as {status}")
