"""Lines, paragraphs, rows of CSV and pages of WET, as they are stored."""

from collections.abc import Iterator

from sketchbound.files.inputs import Piece, Tally
from sketchbound.files.streams import CHUNK
from sketchbound.formats import delimited, wet
from sketchbound.formats.passage_bounds import passage_bounds, whole_passages
from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.strings import as_bytes
from sketchbound.records.routing import BOTH, Routed, Router


def route_passages(piece: Piece, tally: Tally, per: str, router: Router) -> Iterator[Routed]:
    """A paragraph takes the blank lines after it along."""
    with whole_passages(piece, tally, per) as texts:
        for text in map(as_bytes, texts):
            yield router.routed(text, passage_bounds(text, per)[0])


def route_csv(piece: Piece, tally: Tally, space: Workspace, router: Router) -> Iterator[Routed]:
    """The header, and any title above it, go to both sides."""
    row: list[bytes] = []

    def lines() -> Iterator[str]:
        with whole_passages(piece, tally, "line") as texts:
            for text in texts:
                for line in bytes(text).splitlines(keepends=True):
                    row.append(line)
                    # Of the bytes that are not UTF-8, only this one is read as white space.
                    yield line.decode(errors="surrogateescape").replace("\udca0", "\xa0")

    stretches, held = list[tuple[bytes, int]](), 0
    for is_record in delimited.tell_records(piece.file, lines()):
        stretches.append((b"".join(row), router.next() if is_record else router.last))
        row.clear()
        if (held := held + len(stretches[-1][0])) >= CHUNK:
            yield Routed.of(stretches)
            stretches, held = [], 0
    if stretches:
        yield Routed.of(stretches)


def route_wet(piece: Piece, tally: Tally, space: Workspace, router: Router) -> Iterator[Routed]:
    """One record at a time. The archive's own description goes to both sides."""
    for record in wet.records(piece, tally):
        yield Routed.whole(record.stored, BOTH if record.text is None else router.next())
