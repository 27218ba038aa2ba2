"""What the formats of one document a row share."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from sketchbound.errors import InputError, suggestion
from sketchbound.files.inputs import MAX_DOCUMENT, InputFile, Malformed, Piece, Tally
from sketchbound.files.streams import CHUNK
from sketchbound.files.text import ROW_TOO_LONG
from sketchbound.kernels.arrays import Strings
from sketchbound.kernels.batch import Batch
from sketchbound.kernels.strings import string_buffers


def join_rows(texts: Strings) -> bytes:
    """The texts, each followed by a NUL. A NUL inside one becomes a space."""
    data, edges = string_buffers(texts)
    data = data[edges[0] : edges[-1]]
    return np.insert(np.where(data == 0, 32, data), edges[1:] - edges[0], 0).tobytes()


def grouped(texts: Iterable[str], size: int = CHUNK) -> Iterator[Strings]:
    """Arrow arrays of about `size` characters."""
    group: list[str] = []
    held = 0
    for text in texts:
        group.append(text)
        held += len(text) + 1
        if held >= size:
            yield pa.array(group, pa.large_string())
            group, held = [], 0
    if group:
        yield pa.array(group, pa.large_string())


def no_such_column(file: InputFile, column: str, names: list[str]) -> InputError:
    hint = suggestion(column, [name[:40] for name in names[:20]])
    return InputError(f"{file.source.name}: has no column '{column}'; {hint}")


def split_documents(
    piece: Piece, rows: Iterator[Strings], tally: Tally, split: Callable[[Strings], Iterator[Batch]]
) -> Iterator[Batch]:
    """The tokens of a piece's rows. An error names its row."""
    row = 0
    for texts in rows:
        edges = string_buffers(texts)[1]
        start = 0
        while start < len(texts):
            fitting = int(np.searchsorted(edges, edges[start] + CHUNK, "right")) - 1
            end = max(start + 1, fitting)
            try:
                if edges[end] - edges[start] > MAX_DOCUMENT:
                    raise Malformed(ROW_TOO_LONG)
                yield from split(texts[start:end])
            except Malformed as error:
                after = f" after byte {piece.start:,}" if piece.start else ""
                place = f"{piece.file.source.name}, row {row + start + 1}{after}"
                raise InputError(f"{place}: {error}") from None
            start = end
        row += len(texts)
        tally.records += len(texts)


def in_chunks(texts: Strings) -> Iterator[Strings]:
    """Runs of about a chunk of bytes, or of one longer text."""
    edges, start = string_buffers(texts)[1] + np.arange(len(texts) + 1), 0
    while start < len(texts):
        end = max(start + 1, int(np.searchsorted(edges, edges[start] + CHUNK, "right")) - 1)
        yield texts[start:end]
        start = end
