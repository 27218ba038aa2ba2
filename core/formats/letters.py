"""Bare letters with a NUL before each record: sequences as they wait in scratch."""

from collections.abc import Iterator

import numpy as np

from sketchbound.files.inputs import Piece, Tally
from sketchbound.files.streams import CHUNK, PEEK, open_source, shrank, stored_bytes
from sketchbound.formats.base import Format, Letters
from sketchbound.kernels.arrays import Buffer, Workspace
from sketchbound.kernels.strings import as_bytes
from sketchbound.settings.options import TokenOptions

_LETTERS = Buffer(np.uint8)


def _read(piece: Piece, options: TokenOptions, tally: Tally, space: Workspace) -> Iterator[Letters]:
    """Yield the piece's letters, then k - 1 more to finish the windows that start in it."""
    file, no_headers = piece.file, np.zeros(0, np.int64)
    with open_source(file.source) as stream:
        stream.seek(piece.start)
        for start in range(piece.start, piece.end, CHUNK):
            letters = space.get(_LETTERS, min(CHUNK, piece.end - start))
            if stream.readinto(letters.data) != letters.size:  # type: ignore[attr-defined]
                raise shrank(file.source)
            tally.bytes_read += letters.size
            tally.records += letters.size - int(np.count_nonzero(letters))
            yield Letters(letters, b"", no_headers)
    end = min(piece.end + (options.k or 1) - 1, file.source.size)
    for chunk in stored_bytes(file.source, piece.end, end, PEEK, Tally()):
        yield Letters(as_bytes(chunk), b"", no_headers)


LETTERS = Format("letters", lambda *_: None, letters=_read, tokens_per_byte=0.5)
