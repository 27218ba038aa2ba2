"""Writing compressed data as independent streams, which threads can share and files can join."""

import bz2
import lzma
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


def _zstd(data: Any) -> bytes:
    return zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1})


_ENCODERS: dict[str, tuple[Callable[[Any], bytes], int]] = {
    "gzip": (_gzip, 1 << 20),
    "bgzip": (_bgzip, 1 << 20),
    "bzip2": (bz2.compress, 1 << 22),
    "xz": (lambda data: lzma.compress(data, preset=3), 1 << 23),
    "zstd": (_zstd, 1 << 22),
}
"""With the content of one stream: enough that starting afresh costs little."""


class Compressor:
    """What it is given may be reused as soon as `write` returns."""

    def __init__(
        self, stream: BinaryIO, kind: str | None, pool: ThreadPoolExecutor | None, ahead: int
    ) -> None:
        self._stream, self._pool, self._ahead = stream, pool, ahead
        self._encode = _ENCODERS[kind][0] if kind else None
        self._block = _ENCODERS[kind][1] if kind else 0
        self._held = bytearray()
        self._coming: deque[Future[bytes]] = deque()

    def write(self, data: Any) -> None:
        if self._encode is None:
            write_in_pieces(self._stream, data)
            return
        self._held += memoryview(data)
        if len(self._held) >= self._block:
            self.end_stream()

    def end_stream(self) -> None:
        """What is written next starts another."""
        if not (self._encode and self._held):
            return
        block, self._held = self._held, bytearray()
        if self._pool is None:
            write_in_pieces(self._stream, self._encode(block))
            return
        self._coming.append(self._pool.submit(self._encode, block))
        self._wait(self._ahead)

    def finish(self) -> None:
        self.end_stream()
        self._wait(0)

    def _wait(self, left: int) -> None:
        while len(self._coming) > left:
            write_in_pieces(self._stream, self._coming.popleft().result())


@contextmanager
def compressing(
    stream: BinaryIO, kind: str | None, threads: int = 1, ends_file: bool = True
) -> Iterator[Compressor]:
    """Writes one part of a file. The parts in order are a valid file, even with no content."""
    pool = ThreadPoolExecutor(threads) if kind and threads > 1 else None
    try:
        start, compressor = stream.tell(), Compressor(stream, kind, pool, 2 * threads)
        yield compressor
        compressor.finish()
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    if ends_file and kind == "bgzip":
        stream.write(BGZF_END)
    elif ends_file and kind and stream.tell() == start:
        stream.write(_ENCODERS[kind][0](b""))
