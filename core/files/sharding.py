"""Cutting files into shards, and dealing the shards among workers."""

import heapq
import itertools
from collections.abc import Iterator, Sequence

from sketchbound.files.compression import next_bgzip_block
from sketchbound.files.inputs import InputFile, Piece, Shard
from sketchbound.files.streams import open_source


def _pieces(file: InputFile, shard_size: int) -> Iterator[Piece]:
    size = file.source.size
    count = -(-size // shard_size) if file.splittable else 1
    cuts = {size * i // count for i in range(1, count)}
    if file.compression and cuts:
        with open_source(file.source, 1 << 18) as stream:
            cuts = {block for cut in cuts if (block := next_bgzip_block(stream, cut))}
    for start, end in itertools.pairwise([0, *sorted(cuts), size]):
        yield Piece(file, start, end)


def pack(files: list[InputFile], shard_size: int) -> tuple[Shard, ...]:
    groups: list[list[Piece]] = []
    room = 0
    for piece in itertools.chain.from_iterable(_pieces(file, shard_size) for file in files):
        weight = Shard(0, (piece,)).weight
        if weight > room:
            groups.append([])
            room = shard_size
        groups[-1].append(piece)
        room -= weight
    return tuple(Shard(index, tuple(group)) for index, group in enumerate(groups))


def deal(shards: Sequence[Shard], hands: int) -> list[tuple[Shard, ...]]:
    """At most `hands` groups of about equal work."""
    dealt: list[list[Shard]] = [[] for _ in range(min(hands, len(shards)))]
    loads = [(0, hand) for hand in range(len(dealt))]
    for shard in sorted(shards, key=lambda shard: -shard.weight):
        load, hand = loads[0]
        dealt[hand].append(shard)
        heapq.heapreplace(loads, (load + shard.weight, hand))
    return [tuple(sorted(hand, key=lambda shard: shard.index)) for hand in dealt]
