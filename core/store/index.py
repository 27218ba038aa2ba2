"""The index: a file that holds a result's table as pockets, ready to be mapped into memory.

It has each layer's arrays, then a description of them in JSON, and last a trailer. The description
comes after the arrays so that a file which was cut short has none. docs/index.md has the layout.
"""

import contextlib
import mmap
import os
import struct
from dataclasses import dataclass

import msgspec
import numpy as np
from isal import isal_zlib

from sketchbound.kernels.arrays import Array
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.packed.pockets import Pockets, PocketShape
from sketchbound.store.manifest import Manifest

INDEX = "table.index"
_MAGIC = b"sketchbound index 1\n"
_TRAILER = struct.Struct(f"<QQI{len(_MAGIC)}s")
"""The file's last bytes: the description's offset, size and CRC-32, and then the magic."""
_TYPES = (np.uint8, np.uint64, np.uint64, np.int64, np.int64)
"""The types of a layer's arrays, in the order of `IndexedLayer.arrays`."""
_PIECE = 1 << 21


class UnusableIndex(Exception):
    """An index cannot be used. The text is written to follow the file's name: "is incomplete"."""


@dataclass(frozen=True)
class Extent:
    """Where one array lies in the file, and its checksum."""

    start: int
    bytes: int
    crc32: int


@dataclass(frozen=True)
class IndexedLayer:
    """One table of the result. A merged result may have several."""

    layout: Layout
    shape: PocketShape
    arrays: tuple[Extent, ...]
    """The extents of the arrays of `Pockets`: pockets, lows, counts, exceptions and groups."""


@dataclass(frozen=True)
class Description:
    """What an index holds."""

    result: str
    """The `identity` of the manifest that the index was made for."""
    layers: tuple[IndexedLayer, ...]

    def ending(self, start: int) -> bytes:
        """Return the description and the trailer, which are to be written at byte `start`."""
        text = msgspec.json.encode(self)
        return text + _TRAILER.pack(start, len(text), isal_zlib.crc32(text), _MAGIC)


def map_index(path: str, manifest: Manifest, check_up_to: float) -> list[Pockets]:
    """Map an index into memory, and return each layer's pockets.

    The arrays' checksums are checked only if the file has at most `check_up_to` bytes. Raise
    `FileNotFoundError` if there is no index, and `UnusableIndex` if it is damaged or another
    result's.
    """
    try:
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            description = _read_description(stream.fileno(), size, manifest)
            for layer in description.layers if size <= check_up_to else ():
                _check_arrays(stream.fileno(), layer)
            mapped = mmap.mmap(stream.fileno(), size, access=mmap.ACCESS_READ)
    except FileNotFoundError:
        raise
    except OSError as error:
        raise UnusableIndex(f"cannot be read ({error.strerror})") from None
    with contextlib.suppress(AttributeError, OSError):  # only Linux has it
        mapped.madvise(mmap.MADV_HUGEPAGE)
    return [
        Pockets(layer.shape, layer.layout.edges, *_views(mapped, layer))
        for layer in description.layers
    ]


def _read_description(file: int, size: int, manifest: Manifest) -> Description:
    trailer = os.pread(file, _TRAILER.size, max(0, size - _TRAILER.size))
    start, length, crc32, magic = _TRAILER.unpack(trailer.ljust(_TRAILER.size, b"\0"))
    if magic != _MAGIC or start + length + _TRAILER.size != size:
        raise UnusableIndex("is incomplete, or is no index that this version reads")
    text = os.pread(file, length, start)
    if isal_zlib.crc32(text) != crc32:
        raise UnusableIndex("does not match its checksum")
    description = msgspec.json.decode(text, type=Description)
    layouts = tuple(layer.layout for layer in description.layers)
    if (description.result, layouts) != (manifest.identity, manifest.layers or (manifest.layout,)):
        raise UnusableIndex("was made for another table")
    return description


def _check_arrays(file: int, layer: IndexedLayer) -> None:
    for extent in layer.arrays:
        crc32, end = 0, extent.start + extent.bytes
        for at in range(extent.start, end, _PIECE):
            crc32 = isal_zlib.crc32(os.pread(file, min(_PIECE, end - at), at), crc32)
        if crc32 != extent.crc32:
            raise UnusableIndex("does not match its checksum")


def _views(mapped: mmap.mmap, layer: IndexedLayer) -> list[Array]:
    whole = np.frombuffer(mapped, np.uint8)
    return [
        whole[extent.start : extent.start + extent.bytes].view(kind)
        for extent, kind in zip(layer.arrays, _TYPES, strict=True)
    ]
