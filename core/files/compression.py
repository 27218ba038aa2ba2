"""Recognising compression, and undoing it through all of a file's concatenated streams."""

import bz2
import contextlib
import lzma
import operator
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from isal import igzip_lib

from sketchbound.errors import InputError
from sketchbound.files.inputs import Tally

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_BGZF_HEADER = rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00"
_BGZF = re.compile(_BGZF_HEADER + rb"(..)", re.DOTALL)
_BGZF_BLOCK = 1 << 16
_BGZF_END = 28
_LONGEST_MAGIC, _LONGEST_HEADER, _LEAST_FEED, _MOST_TRAILING = 18, 1 << 20, 1 << 10, 1 << 16
_SMALL_MEMBER = 1 << 13
_MOST_FEED, _MOST_CONTENT = 1 << 18, 1 << 21
"""The most bytes that one call gives a decoder, and takes from it. A decoder copies the input that
it does not use, and holds the GIL meanwhile."""
_NOT_PADDING = re.compile(rb"[^\0]")
_STARTS = (b"\x1f\x8b\x08", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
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
    """Return the name of the compression whose magic `head` starts with, or None."""
    match = _ANY_MAGIC.match(head)
    return match.lastgroup if match else None


class _Input:
    """A cursor over a file's stored bytes, which moves without copying the rest of a block.

    `data[at:]` is held and not yet used, and `read` counts all the bytes that were fetched.
    """

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self.data, self.at, self.read = blocks, b"", 0, 0

    def more(self) -> bool:
        """Fetch another block, and return whether there was one."""
        block = next(self._blocks, b"")
        self.data, self.at = b"".join((self.data[self.at :], block)), 0
        self.read += len(block)
        return bool(block)

    def next_stream(self) -> bool:
        """Skip any padding, and hold enough of what follows to recognise it. Return False at the
        end of the file."""
        while True:
            if self.data[self.at : self.at + 1] == b"\0":
                found = _NOT_PADDING.search(self.data, self.at)
                self.at = found.start() if found else len(self.data)
            if len(self.data) - self.at >= _LONGEST_MAGIC or not self.more():
                return self.at < len(self.data)

    def gzip_header(self) -> int:
        """Fetch all of the gzip header at the cursor, and return how many bytes to feed at once.

        ISA-L reports damage if it is fed a header in two parts.
        """
        while (size := _gzip_header_size(self.data, self.at)) is None:
            if len(self.data) - self.at > _LONGEST_HEADER or not self.more():
                return _LONGEST_HEADER
        return size


def _gzip_header_size(data: bytes, at: int) -> int | None:
    """Return the size of the gzip header at `at` plus one byte, or None if `data` ends sooner."""
    flags, end = data[at + 3] if at + 3 < len(data) else 0, at + 10
    if flags & 4:
        end += 2 + int.from_bytes(data[end : end + 2], "little")
    for text in (8, 16):  # a name and a comment
        if flags & text:
            end = data.find(0, end) + 1 or len(data)
    end += flags & 2
    return end - at + 1 if end < len(data) else None


def _check_trailing(stored: _Input, kind: str, name: str, tally: Tally) -> None:
    """Allow a few bytes after the last stream, with a warning, unless they look like a stream."""
    start = stored.read - len(stored.data) + stored.at
    while len(stored.data) - stored.at <= _MOST_TRAILING and stored.more():
        pass
    rest = stored.data[stored.at :]
    if any(magic.startswith(rest[: len(magic)]) for magic in _STARTS):
        raise truncated(name, kind, stored.read)
    damaged = any(sum(map(operator.eq, magic, rest)) >= len(magic) - 1 for magic in _STARTS)
    if len(rest) > _MOST_TRAILING or damaged or any(magic in rest for magic in _STARTS):
        raise InputError(
            f"{name}: trailing bytes follow the end of the {kind} data at byte {start:,}, and may "
            "be more data, damaged or in another form; copy the file again, or cut them off"
        )
    tally.note(name, f"{{count}} trailing byte(s) after the {kind} data were ignored", len(rest))


def _small_members(stored: _Input, feed: int, room: int, held: list[bytes]) -> int:
    """Decompress consecutive small gzip members into `held`, with as little Python each as can be.

    Stop before the first member that is longer than `feed` bytes, is in any way unusual, or would
    use up `room`, the bytes that `held` may still take. Return the room that is left.
    """
    data, at, last = memoryview(stored.data), stored.at, len(stored.data) - feed
    new, flag = igzip_lib.IgzipDecompressor, igzip_lib.DECOMP_GZIP
    with contextlib.suppress(*_DAMAGE):
        while at <= last and room > 1:
            decoder = new(flag)
            content = decoder.decompress(data[at : at + feed], min(room - 1, _MOST_CONTENT))
            if not decoder.eof:
                break
            held.append(content)
            at, room = at + feed - len(decoder.unused_data), room - len(content)
    stored.at = at
    return room


def decompress(
    blocks: Iterator[bytes], kind: str, name: str, size: int, tally: Tally, enough: int = 0
) -> Iterator[bytes]:
    """Yield the content of the compressed `blocks`, in chunks of at most `size` bytes.

    However small the file's streams are, each chunk but the last has at least `enough` bytes, which
    by default is three quarters of `size`.
    """
    stored, is_gzip = _Input(blocks), kind.endswith("gzip")
    magic = re.compile(_MAGIC["gzip" if is_gzip else kind], re.DOTALL)
    held: list[bytes] = []
    room, feed = size, _LEAST_FEED
    while stored.next_stream():
        if not magic.match(stored.data, stored.at):
            _check_trailing(stored, kind, name, tally)
            break
        feed = max(feed, stored.gzip_header()) if is_gzip else feed
        decoder, used, hungry = _DECODERS[kind](), 0, True
        while not decoder.eof:
            given = memoryview(b"")
            if hungry:
                if stored.at == len(stored.data) and not stored.more():
                    raise truncated(name, kind, stored.read)
                wanted = max(feed, min(4 * used, _MOST_FEED))
                given = memoryview(stored.data)[stored.at : stored.at + wanted]
                stored.at, used = stored.at + len(given), used + len(given)
            try:
                content = decoder.decompress(given, most := min(room, _MOST_CONTENT))
            except _DAMAGE as error:
                if "llocation" in str(error):
                    raise MemoryError from error
                raise InputError(
                    f"{name}: damaged {kind} data near byte {stored.read:,} ({error}); "
                    "copy or download the file again"
                ) from error
            hungry = decoder.needs_input and len(content) < most
            held.append(content)
            room -= len(content)
            if size - room >= (enough or size - size // 4):
                yield b"".join(held)
                held, room = [], size
        unused = decoder.unused_data
        if len(unused) <= stored.at:
            stored.at -= len(unused)
        else:
            stored.data, stored.at = unused + stored.data[stored.at :], 0
        feed = min(max(_LEAST_FEED, (used - len(unused)) * 3 // 2), _MOST_FEED)
        if is_gzip and feed <= _SMALL_MEMBER:
            room = _small_members(stored, feed, room, held)
    if any(held):
        yield b"".join(held)


def truncated(name: str, kind: str, offset: int) -> InputError:
    return InputError(
        f"{name}: truncated: the {kind} data stops at byte {offset:,}, before its end; "
        "copy or download the file again"
    )


def _block_end(header: re.Match[bytes]) -> int:
    return header.start() + int.from_bytes(header[1], "little") + 1


def next_bgzip_block(stream: BinaryIO, offset: int) -> int | None:
    """Return the offset of the first bgzip block that starts at or after `offset`.

    A header is believed only if another follows its block. So the answer is None for the file's
    last block, and where no block is near.
    """
    stream.seek(offset)
    window = b""
    for more in (3 * _BGZF_BLOCK // 4, 9 * _BGZF_BLOCK // 4):
        window += stream.read(more)
        for header in _BGZF.finditer(window):
            if _BGZF.match(window, _block_end(header)):
                return offset + header.start()
    return None


def lacks_bgzip_end(stream: BinaryIO, size: int) -> bool:
    """Return whether the file stops after a block with content, where bgzip writes an empty one."""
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
