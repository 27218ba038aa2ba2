"""Writing compressed data.

gzip and xz are written as independent streams, which threads share and every reader joins. Some
readers of bzip2 and zstd stop after the first stream, so those are written as one.
"""

import bz2
import lzma
import os
import struct
import sys
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, BinaryIO

from isal import isal_zlib

from sketchbound.files.locations import write_in_pieces

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_BGZF_CONTENT = 0xFF00
_BGZF_HEADER = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
_BGZF_FRAME = len(_BGZF_HEADER) + 10
BGZF_END = _BGZF_HEADER + b"\x1b\0\x03\0" + bytes(8)
_DEFLATE_LEVEL = 2
_ZSTD_HEADER = 6
"""The length of a zstd frame's header without the content's size: its magic, flags and window."""


def _gzip(data: Any) -> bytes:
    return isal_zlib.compress(data, _DEFLATE_LEVEL, wbits=31)


def _bgzip(data: Any) -> bytes:
    blocks = []
    for at in range(0, len(data), _BGZF_CONTENT):
        content = memoryview(data)[at : at + _BGZF_CONTENT]
        packed = isal_zlib.compress(content, _DEFLATE_LEVEL, wbits=-15)
        if len(packed) + _BGZF_FRAME > 1 << 16:
            packed = zlib.compress(content, 0, wbits=-15)
        size = struct.pack("<H", len(packed) + _BGZF_FRAME - 1)
        check = struct.pack("<II", isal_zlib.crc32(content), len(content))
        blocks += [_BGZF_HEADER, size, packed, check]
    return b"".join(blocks)


_ENCODERS: dict[str, tuple[Callable[[Any], bytes], int]] = {
    "gzip": (_gzip, 1 << 20),
    "bgzip": (_bgzip, 1 << 20),
    "xz": (lambda data: lzma.compress(data, preset=3), 1 << 23),
}
"""For each compression that is written in independent streams: the encoder, and the bytes of
content in one stream, which are enough that starting afresh costs little."""
ENDINGS = {
    ".gz": "gzip",
    ".bgz": "bgzip",
    ".bz2": "bzip2",
    ".xz": "xz",
    ".zst": "zstd",
    ".zstd": "zstd",
}
"""The compression that each ending of a file's name stands for."""


class Compressor:
    """A writer that passes content to a stream unchanged. Its subclasses compress it on the way."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def write(self, data: Any) -> None:
        """Write `data`, which the caller may reuse as soon as this returns."""
        self._emit(data)

    def end_stream(self) -> None:
        """End the current compressed stream, so that the next write starts another."""

    def finish(self, ends_file: bool) -> None:
        """Write all that is held back. With `ends_file`, add what a complete file must end with."""
        self.end_stream()

    def _emit(self, data: Any) -> None:
        if write_in_pieces(self._stream, data):
            self._stream.flush()  # for the reader of a pipe


class _InBlocks(Compressor):
    """A compressor that makes each block of content a stream of its own, on several threads."""

    def __init__(
        self, stream: BinaryIO, kind: str, pool: ThreadPoolExecutor | None, ahead: int
    ) -> None:
        super().__init__(stream)
        self._kind, self._pool, self._ahead = kind, pool, ahead
        self._encode, self._block = _ENCODERS[kind]
        self._held, self._is_empty = bytearray(), True
        self._coming: deque[Future[bytes]] = deque()

    def write(self, data: Any) -> None:
        self._held += memoryview(data)
        if len(self._held) >= self._block:
            self.end_stream()

    def end_stream(self) -> None:
        if not self._held:
            return
        block, self._held, self._is_empty = self._held, bytearray(), False
        if self._pool is None:
            return self._emit(self._encode(block))
        self._coming.append(self._pool.submit(self._encode, block))
        while self._coming and (len(self._coming) > self._ahead or self._coming[0].done()):
            self._emit(self._coming.popleft().result())

    def finish(self, ends_file: bool) -> None:
        self.end_stream()
        while self._coming:
            self._emit(self._coming.popleft().result())
        if ends_file and self._kind == "bgzip":
            self._emit(BGZF_END)
        elif ends_file and self._is_empty:
            self._emit(self._encode(b""))


class _InOneStream(Compressor):
    """A compressor that makes all content one stream, unless `end_stream` is called."""

    def __init__(self, stream: BinaryIO, new_encoder: Callable[[], Any]) -> None:
        super().__init__(stream)
        self._new_encoder, self._is_empty = new_encoder, True
        self._encoder: Any = None

    def write(self, data: Any) -> None:
        if memoryview(data).nbytes:
            self._encoder, self._is_empty = self._encoder or self._new_encoder(), False
            self._emit(self._encoder.compress(data))

    def end_stream(self) -> None:
        if self._encoder:
            self._emit(self._encoder.flush())
            self._encoder = None

    def finish(self, ends_file: bool) -> None:
        if ends_file and self._is_empty:
            self._encoder = self._new_encoder()
        self.end_stream()


class _ZstdFrame:
    """The encoder of one zstd frame.

    If the file can be rewritten, the size of the content is put into the frame's header afterwards.
    Without that size, `zstandard.decompress` refuses the frame.
    """

    def __init__(self, stream: BinaryIO, threads: int) -> None:
        setting = zstd.CompressionParameter
        options: dict[int, int] = {setting.checksum_flag: 1, setting.content_size_flag: 0}
        if threads > 1:
            options[setting.nb_workers] = min(threads, setting.nb_workers.bounds()[1])
        self._encoder, self._stream, self._size = zstd.ZstdCompressor(options=options), stream, 0
        self._start = stream.tell() if _can_rewrite(stream) else None
        self._is_begun = False

    def compress(self, data: Any) -> bytes:
        self._size += memoryview(data).nbytes
        return self._with_room(self._encoder.compress(data))

    def flush(self) -> bytes:
        rest = self._with_room(self._encoder.flush())
        if self._start is None:
            return rest
        self._stream.write(rest)
        end = self._stream.tell()
        self._stream.seek(self._start + _ZSTD_HEADER)
        self._stream.write(self._size.to_bytes(8, "little"))
        self._stream.seek(end)
        return b""

    def _with_room(self, data: bytes) -> bytes:
        """Add to the frame's header eight bytes for the size, and the flags that announce them."""
        if self._is_begun or self._start is None or not data:
            return data
        self._is_begun = True
        flags, window = data[4] | 0xC0, data[5]
        return b"".join((data[:4], bytes([flags, window]), bytes(8), data[_ZSTD_HEADER:]))


def _can_rewrite(stream: BinaryIO) -> bool:
    """Return whether bytes that were written to `stream` can be written over.

    The stream must have a path, since standard output may be a file that is open for appending.
    """
    is_named = isinstance(name := getattr(stream, "name", None), str) and os.path.isfile(name)
    return is_named and "a" not in getattr(stream, "mode", "") and stream.seekable()


@contextmanager
def compressing(
    stream: BinaryIO, kind: str | None, threads: int = 1, ends_file: bool = True
) -> Iterator[Compressor]:
    """Give a `Compressor` that writes one part of a file to `stream`.

    The parts, joined in order, are a valid file even if they have no content. `ends_file` is true
    for the last part.
    """
    pool = ThreadPoolExecutor(threads) if kind in _ENCODERS and threads > 1 else None
    if kind is None:
        compressor = Compressor(stream)
    elif kind in _ENCODERS:
        compressor = _InBlocks(stream, kind, pool, 2 * threads)
    elif kind == "bzip2":
        compressor = _InOneStream(stream, bz2.BZ2Compressor)
    else:
        compressor = _InOneStream(stream, lambda: _ZstdFrame(stream, threads))
    try:
        yield compressor
        compressor.finish(ends_file)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
