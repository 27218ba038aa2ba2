"""FASTA and FASTQ records as they are stored. Comments and blank lines go with the one before."""

from collections.abc import Iterator

from sketchbound.files.inputs import Piece, Tally
from sketchbound.files.streams import CHUNK, content, take
from sketchbound.formats import fasta, fastq
from sketchbound.kernels.arrays import Bytes, Ints, Workspace
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes
from sketchbound.kernels.text_bytes import CR, LF
from sketchbound.records.routing import Routed, Router


def route_sequences(
    piece: Piece, tally: Tally, space: Workspace, router: Router
) -> Iterator[Routed]:
    if title := piece.file.preamble:  # which alone would not be FASTA
        yield Routed.whole(take(content(piece.file), title)[:title], router.used)
    for data, starts in stored_sequences(piece, tally, space):
        yield router.routed(data, starts)


def stored_sequences(piece: Piece, tally: Tally, space: Workspace) -> Iterator[tuple[Bytes, Ints]]:
    """The bytes of the piece's records, with where in them a record starts."""
    read = _fasta if piece.file.format == fasta.FASTA.name else _fastq
    return read(piece, tally, space)


def _fastq(piece: Piece, tally: Tally, space: Workspace) -> Iterator[tuple[Bytes, Ints]]:
    for part, used in fastq.parts(piece, 0, tally, space, CHUNK):
        data = as_bytes(part.raw)[:used]
        yield data, _line_starts(data, part.headers)


def _fasta(piece: Piece, tally: Tally, space: Workspace) -> Iterator[tuple[Bytes, Ints]]:
    """Those whose headers are in the piece, however far the last goes on."""
    begun = piece.start == 0
    for is_own, part in fasta.parts(piece, tally, space):
        data = as_bytes(part.raw)
        starts = _line_starts(data, part.headers)
        if is_own and (begun or starts.size):
            skipped, begun = 0 if begun else starts[0], True
            yield data[skipped:], starts - skipped
        elif not is_own:
            if begun:
                yield data[: starts[0] if starts.size else None], starts[:0]
            if starts.size or not begun:
                return


@kernel
def _line_starts(data: Bytes, headers: Ints) -> Ints:
    """Spaces, or a byte-order mark, may stand before a header."""
    starts = headers.copy()
    for i in range(starts.size):
        while starts[i] and data[starts[i] - 1] != LF and data[starts[i] - 1] != CR:
            starts[i] -= 1
    return starts
