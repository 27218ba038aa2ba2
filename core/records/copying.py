"""Reading some pieces of a file again, and writing each record to the side that it belongs to."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sketchbound.files.compressing import compressing
from sketchbound.files.inputs import InputFile, Piece, Shard, Tally
from sketchbound.kernels.arrays import Workspace
from sketchbound.records.alignments import route_bam, route_sam
from sketchbound.records.columnar import Streams, copy_arrow, copy_parquet
from sketchbound.records.encodings import as_stored, byte_order_mark, decompressed, unless_like_utf8
from sketchbound.records.json_documents import route_json, route_json_lines
from sketchbound.records.routing import BOTH, Routed, Router
from sketchbound.records.sequences import route_sequences
from sketchbound.records.text_rows import route_csv, route_passages, route_wet

_ROUTERS: dict[str, Callable[[Piece, Tally, Workspace, Router], Iterator[Routed]]] = {
    "fasta": route_sequences,
    "fastq": route_sequences,
    "sam": route_sam,
    "bam": route_bam,
    "jsonl": route_json_lines,
    "json": route_json,
    "csv": route_csv,
    "wet": route_wet,
}
_TABLES = {"parquet": copy_parquet, "arrow": copy_arrow}
"""Their parts could not be joined, so each file is written in one go."""


@dataclass(frozen=True)
class Portion(Shard):
    """Consecutive pieces of the input with that `index`: one part of each of its outputs."""

    file: InputFile
    """As it was named. The pieces may be of an unpacked copy."""


def deal_portions(
    files: Sequence[InputFile], shards: Sequence[Shard], count: int
) -> list[list[Portion]]:
    """At most `count` tasks of about equal weight. Each is one run of the input, so that an
    output has few parts to join."""
    pieces = defaultdict(list)
    for piece in (piece for shard in shards for piece in shard.pieces):
        pieces[piece.file.source.name].append(piece)
    tasks: defaultdict[int, dict[int, list[Piece]]] = defaultdict(dict)
    total, before = sum(shard.weight for shard in shards), 0
    for number, file in enumerate(files):
        own = pieces[file.source.name] or [Piece(file, 0, file.source.size)]
        for together in [own] if file.format in _TABLES else [[piece] for piece in own]:
            weight = sum(piece.weight for piece in together) * (file.format != "empty")
            task = min(count - 1, (before + weight // 2) * count // max(1, total))
            tasks[task].setdefault(number, []).extend(together)
            before += weight
    return [
        [Portion(number, tuple(own), files[number]) for number, own in task.items()]
        for task in tasks.values()
    ]


class Copier:
    """For one task."""

    def __init__(self, router_for: Callable[[Sequence[Piece]], Router], per: str, threads: int):
        """`per` says what a record of running text is, and `threads` may compress at once."""
        self._router_for, self._per, self._threads = router_for, per, threads
        self._space = Workspace()

    def copy(
        self,
        portion: Portion,
        streams: Streams,
        compressions: Mapping[int, str | None],
        report: Callable[[int], None],
    ) -> int:
        """Returns how many records match, and reports the stored bytes that are done."""
        file, last = portion.file, portion.pieces[-1]
        if file.format in _TABLES:
            router = self._router_for(portion.pieces)
            _TABLES[file.format](file, router, streams, report)
            return router.finish()
        tally, matching, ends_file = Tally(), 0, last.end == last.file.source.size
        with contextlib.ExitStack() as stack:
            sides = {
                route: stack.enter_context(
                    compressing(stream, compressions[route], self._threads, ends_file)
                )
                for route, stream in streams.items()
            }
            for piece in portion.pieces:
                router = self._router_for([piece])
                for routed in self._routed(file, piece, router, tally):
                    for route, side in sides.items():
                        side.write(routed.to(route, self._space))
                        if file.format == "wet":  # its readers expect a stream for each record
                            side.end_stream()
                    report(tally.bytes_read)
                matching += router.finish()
        return matching

    def _routed(
        self, file: InputFile, piece: Piece, router: Router, tally: Tally
    ) -> Iterator[Routed]:
        if file.format == "empty" or (file.format == "text" and self._per == "file"):
            route = BOTH if file.format == "empty" else router.next()
            yield from (Routed.whole(chunk, route) for chunk in decompressed(file, tally))
            return
        if piece.start == 0:
            yield Routed.whole(byte_order_mark(file), BOTH)
        piece = replace(piece, file=unless_like_utf8(piece.file))
        if file.format == "text":
            routed = route_passages(piece, tally, self._per, router)
        else:
            routed = _ROUTERS[file.format](piece, tally, self._space, router)
        yield from as_stored(piece.file, routed) if piece.file.encoding else routed
