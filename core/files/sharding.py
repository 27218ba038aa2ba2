"""Cutting files into shards, and dealing the shards among workers."""

import heapq
import itertools
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

from sketchbound.files.compression import next_bgzip_block
from sketchbound.files.inputs import InputFile, Piece, Shard
from sketchbound.files.locations import for_each
from sketchbound.files.streams import open_source
from sketchbound.files.urls import is_local


def _block_near(cut: tuple[InputFile, int]) -> int | None:
    with open_source(cut[0].source) as stream:
        return next_bgzip_block(stream, cut[1])


def _pieces(files: list[InputFile], shard_size: int) -> Iterator[Piece]:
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
    groups: list[list[Piece]] = []
    room = 0
    for piece in _pieces(files, shard_size):
        weight = piece.weight
        if weight > room:
            groups.append([])
            room = shard_size
        groups[-1].append(piece)
        room -= weight
    return tuple(Shard(index, tuple(group)) for index, group in enumerate(groups))


class Weighed(Protocol):
    @property
    def index(self) -> int: ...

    @property
    def weight(self) -> int: ...


Dealt = TypeVar("Dealt", bound=Weighed)


def deal(shards: Sequence[Dealt], hands: int) -> list[tuple[Dealt, ...]]:
    """At most `hands` groups of about equal work."""
    dealt: list[list[Dealt]] = [[] for _ in range(min(hands, len(shards)))]
    loads = [(0, hand) for hand in range(len(dealt))]
    for shard in sorted(shards, key=lambda shard: -shard.weight):
        load, hand = loads[0]
        dealt[hand].append(shard)
        heapq.heapreplace(loads, (load + shard.weight, hand))
    return [tuple(sorted(hand, key=lambda shard: shard.index)) for hand in dealt]


class SharedShards:
    """In each pass, each of these goes to the thread that asks first. It cannot be pickled."""

    def __init__(self, shards: Sequence[Shard]) -> None:
        self.shards, self._lock = tuple(shards), threading.Lock()
        self._passes_of, self._taken_in = Counter[int](), Counter[int]()

    def take_part(self, reader: int) -> Iterator[Shard]:
        """In the next pass that this reader has not been in."""
        with self._lock:
            self._passes_of[reader] += 1
            own = self._passes_of[reader]
        return iter(lambda: self._take(own), None)

    def _take(self, in_pass: int) -> Shard | None:
        with self._lock:
            at = self._taken_in[in_pass]
            self._taken_in[in_pass] += 1
        return self.shards[at] if at < len(self.shards) else None
