"""A file with no records: nothing at all, or only blank lines and comments."""

from collections.abc import Iterator

from sketchbound.files.inputs import EMPTY, Piece, Tally
from sketchbound.formats.base import Block, Format, Reading, Records
from sketchbound.formats.encodings import decompressed


def _records(piece: Piece, reading: Reading, tally: Tally) -> Iterator[Block]:
    return map(Records.none, decompressed(piece.file, tally) if reading.copies else ())


NO_RECORDS = Format(
    EMPTY, lambda *_: None, endings=("",), may_be_notes=True, records=_records, joins_files=True
)
