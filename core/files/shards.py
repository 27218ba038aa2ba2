"""Cutting files into shards, and grouping the shards into tasks."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

from sketchbound.files.compression import next_bgzip_block
from sketchbound.files.inputs import InputFile, Piece, Shard
from sketchbound.files.locations import for_each
from sketchbound.files.streams import open_source
from sketchbound.files.urls import is_local


def _block_near(cut: tuple[InputFile, int]) -> int | None:
    """Return the offset of the first bgzip block at or after a planned cut, if one is near."""
    with open_source(cut[0].source) as stream:
        return next_bgzip_block(stream, cut[1])


def _pieces(files: list[InputFile], shard_size: int) -> Iterator[Piece]:
    """Cut each splittable file into even pieces of about `shard_size` stored bytes or fewer.

    A bgzip file is cut at the starts of blocks. A file that cannot be split is one piece.
    """

    def even_cuts(file: InputFile) -> list[int]:
        count = -(-file.source.size // shard_size) if file.splittable else 1
        return [file.source.size * i // count for i in range(1, count)]

    sought = [(file, cut) for file in files if file.compression for cut in even_cuts(file)]
    local = all(is_local(file.source.url) for file, _ in sought)
    blocks = iter(for_each(_block_near, sought, local))
    for file in files:
        cuts = {(next(blocks) or 0) if file.compression else cut for cut in even_cuts(file)}
        for start, end in itertools.pairwise([*sorted({0, *cuts}), file.source.size]):
            yield Piece(file, start, end)


def pack(files: list[InputFile], shard_size: int) -> tuple[Shard, ...]:
    """Cut the files into pieces, and gather neighbours into shards of about `shard_size`."""
    groups: list[list[Piece]] = []
    room = 0
    for piece in _pieces(files, shard_size):
        weight = piece.weight
        if weight > room or not groups:  # a pipe has no weight
            groups.append([])
            room = shard_size
        groups[-1].append(piece)
        room -= weight
    return tuple(Shard(index, tuple(group)) for index, group in enumerate(groups))


class Weighed(Protocol):
    """Something to deal into groups, such as a shard, with its number and its weight."""

    @property
    def index(self) -> int: ...

    @property
    def weight(self) -> int: ...


Grouped = TypeVar("Grouped", bound=Weighed)


def equal_groups(shards: Sequence[Grouped], count: int) -> list[tuple[Grouped, ...]]:
    """Deal the shards into at most `count` groups of about equal weight, each in corpus order."""
    groups: list[list[Grouped]] = [[] for _ in range(min(count, len(shards)))]
    loads = [(0, at) for at in range(len(groups))]
    for shard in sorted(shards, key=lambda shard: -shard.weight):
        load, at = loads[0]
        groups[at].append(shard)
        heapq.heapreplace(loads, (load + shard.weight, at))
    return [tuple(sorted(group, key=lambda shard: shard.index)) for group in groups]
