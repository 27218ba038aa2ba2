"""Recognising compression, and undoing it through all of a file's concatenated streams."""

import bz2
import lzma
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from isal import igzip_lib

from sketchbound.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_BGZF_HEADER = rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00"
_BGZF = re.compile(_BGZF_HEADER + rb"(..)", re.DOTALL)
_BGZF_BLOCK = 1 << 16
_BGZF_END = 28
_MAGIC = {
    "bgzip": _BGZF_HEADER,
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_ANY_MAGIC = re.compile(
    b"|".join(b"(?P<%s>%s)" % (name.encode(), magic) for name, magic in _MAGIC.items()), re.DOTALL
)


def _gzip() -> Any:
    return igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)


_DECODERS: dict[str, Callable[[], Any]] = {
    "bgzip": _gzip,
    "gzip": _gzip,
    "bzip2": bz2.BZ2Decompressor,
    "xz": lzma.LZMADecompressor,
    "zstd": lambda: zstd.ZstdDecompressor(options={zstd.DecompressionParameter.window_log_max: 31}),
}
_DAMAGE: tuple[Any, ...] = (
    igzip_lib.IsalError,
    lzma.LZMAError,
    zstd.ZstdError,
    OSError,
    EOFError,
)


def recognise(head: bytes) -> str | None:
    match = _ANY_MAGIC.match(head)
    return match.lastgroup if match else None


def decompress(blocks: Iterator[bytes], kind: str, name: str, size: int) -> Iterator[bytes]:
    """The content of `blocks`, at most `size` bytes at a time."""
    decoder = None
    offset = 0
    for block in blocks:
        offset += len(block)
        while True:
            if decoder is None:
                block = block.lstrip(b"\0")  # padding between streams
                if not block:
                    break
                decoder = _DECODERS[kind]()
            try:
                content = decoder.decompress(block, size)
            except _DAMAGE as error:
                raise InputError(
                    f"{name}: damaged {kind} data near byte {offset:,} ({error}); "
                    "copy or download the file again"
                ) from error
            if content:
                yield content
            block = b""
            if decoder.eof:
                block, decoder = decoder.unused_data, None
            elif decoder.needs_input and len(content) < size:
                break
    if decoder is not None:
        raise truncated(name, kind, offset)


def truncated(name: str, kind: str, offset: int) -> InputError:
    return InputError(
        f"{name}: truncated: the {kind} data stops at byte {offset:,}, before its end; "
        "copy or download the file again"
    )


def _block_end(header: re.Match[bytes]) -> int:
    return header.start() + int.from_bytes(header[1], "little") + 1


def next_bgzip_block(stream: BinaryIO, offset: int) -> int | None:
    """Where the first block at or after `offset` starts, if one that is not the last is near."""
    stream.seek(offset)
    window = b""
    for more in (3 * _BGZF_BLOCK // 4, 9 * _BGZF_BLOCK // 4):
        window += stream.read(more)
        for header in _BGZF.finditer(window):
            if _BGZF.match(window, _block_end(header)):
                return offset + header.start()
    return None


def lacks_bgzip_end(stream: BinaryIO, size: int) -> bool:
    """Whether the file stops after a block with content, where bgzip writes an empty one."""
    stream.seek(max(0, size - _BGZF_END))
    if (last := _BGZF.match(stream.read())) and _block_end(last) == _BGZF_END:
        return False
    stream.seek(max(0, size - _BGZF_BLOCK))
    tail = stream.read()
    return any(
        _block_end(header) == len(tail)
        and len(tail) - header.start() > _BGZF_END
        and tail[-4:] != bytes(4)
        for header in _BGZF.finditer(tail)
    )
