"""From the UTF-8 in which records are found back to the bytes that the file holds."""

import codecs
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.compression import decompress
from sketchbound.files.decoding import WESTERN
from sketchbound.files.inputs import InputFile, Tally
from sketchbound.files.streams import CHUNK, PEEK, drop, stored_bytes, take
from sketchbound.kernels.strings import as_bytes
from sketchbound.records.routing import BOTH, Routed

_LIKE_UTF8 = (None, WESTERN, "utf-8", "utf-8-sig")
"""Records start at the same bytes whether or not such a file is converted."""
_LONGEST_MARK = 4


def decompressed(file: InputFile, tally: Tally, size: int = CHUNK) -> Iterator[bytes]:
    """All that the file holds, in its own encoding and with its byte-order mark."""
    source = file.source
    chunks = stored_bytes(source, 0, source.size, size, tally)
    if file.compression:
        return decompress(chunks, file.compression, source.name, size, tally)
    return chunks


def unless_like_utf8(file: InputFile) -> InputFile:
    """The file, to be converted only if its records cannot be found otherwise."""
    is_read_raw = file.encoding in _LIKE_UTF8 or file.format == "wet"
    return replace(file, encoding=None) if is_read_raw else file


def byte_order_mark(file: InputFile) -> bytes:
    """The one that the file starts with, which no reader passes on."""
    head = take(decompressed(file, Tally(), PEEK), _LONGEST_MARK)
    mark = "\ufeff".encode(_codec(file, head), "ignore")
    return mark if head.startswith(mark) else b""


def _codec(file: InputFile, head: bytes) -> str:
    """One that neither expects nor writes a mark."""
    encoding = unless_like_utf8(file).encoding or "utf-8"
    if encoding in ("utf-16", "utf-32"):
        return encoding + ("-le" if head.startswith(codecs.BOM_UTF16_LE) else "-be")
    return encoding


def as_stored(file: InputFile, converted: Iterator[Routed]) -> Iterator[Routed]:
    """The same stretches of a whole file, cut from its own bytes. Encoding one again only tells
    its length, since a code page may spell a character in two ways."""
    mark = byte_order_mark(file)
    codec, chunks = _codec(file, mark), drop(decompressed(file, Tally()), len(mark))
    from_utf8 = codecs.getincrementaldecoder("utf-8")().decode
    encode = codecs.getincrementalencoder(codec)("replace").encode
    decode = codecs.getincrementaldecoder(codec)("replace").decode
    held, last = b"", BOTH
    for routed in converted:
        data = routed.data.tobytes()
        texts = [from_utf8(data[a:b]) for a, b in itertools.pairwise(routed.edges.tolist())]
        edges = np.cumsum([0, *(len(encode(text)) for text in texts)])
        held += take(chunks, edges[-1] - len(held))
        if [decode(held[a:b]) for a, b in itertools.pairwise(edges.tolist())] != texts:
            raise InputError(
                f"{file.source.name}: its records cannot be cut out of this {file.encoding} text "
                "unchanged; convert it to UTF-8 first"
            )
        yield Routed(as_bytes(held[: edges[-1]]), edges, routed.routes)
        held, last = held[edges[-1] :], int(routed.routes[-1])
    yield Routed.whole(held + b"".join(chunks), last)  # such as a last shift back to ASCII
