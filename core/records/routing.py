"""Sending each stretch of a file to the matching records, to the others, or to both."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchbound.errors import SketchboundError
from sketchbound.kernels.arrays import Bytes, Flags, Hashes, Ints, Workspace
from sketchbound.kernels.intrinsics import LANES, copy_lanes
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes

MATCHING, OTHERS = 1, 2
BOTH = MATCHING | OTHERS
"""Where a header goes."""


@dataclass(frozen=True)
class Routed:
    """Consecutive bytes of a file, in stretches. Valid until its reader yields the next."""

    data: Bytes
    edges: Ints
    """Where each stretch starts, from 0, and one last end."""
    routes: Bytes

    @classmethod
    def whole(cls, data: Any, route: int) -> "Routed":
        return cls(as_bytes(data), np.array([0, len(data)]), np.array([route], np.uint8))

    @classmethod
    def of(cls, stretches: list[tuple[bytes, int]]) -> "Routed":
        each, routes = zip(*stretches, strict=True)
        edges = np.cumsum([0, *map(len, each)])
        return cls(as_bytes(b"".join(each)), edges, np.array(routes, np.uint8))

    def to(self, route: int, space: Workspace) -> Bytes:
        """The bytes that go there."""
        out = space.get("routed", self.data.size + LANES, np.uint8)
        return out[: _copy(self.data, self.edges, self.routes, route, out)]


class Router:
    """Hands out the verdicts on some records, in order, and holds their reader to that number."""

    def __init__(self, file: str, matches: Flags, names: Hashes | None = None) -> None:
        self._file, self._taken = file, 0
        self._routes = np.where(matches, np.uint8(MATCHING), np.uint8(OTHERS))
        self.names = np.zeros(0, np.uint64) if names is None else names
        """Of the matching reads of an alignment file, sorted."""
        self.last = BOTH
        """The route of the latest record, which whatever follows it shares."""

    @property
    def used(self) -> int:
        """The sides that get a record."""
        return int(np.bitwise_or.reduce(self._routes))

    def take(self, count: int) -> Bytes:
        routes = self._routes[self._taken : self._taken + count]
        self._taken += count
        if routes.size < count:
            raise self._miscounted()
        self.last = int(routes[-1]) if count else self.last
        return routes

    def next(self) -> int:
        return int(self.take(1)[0])

    def routed(self, data: Bytes, starts: Ints) -> Routed:
        """Each record runs from its start to the next one's."""
        routes = np.append(np.uint8(self.last), self.take(starts.size))
        return Routed(data, np.concatenate(([0], starts, [data.size])), routes)

    def finish(self) -> int:
        """Returns how many of the records match."""
        if self._taken != self._routes.size:
            raise self._miscounted()
        return int(np.count_nonzero(self._routes == MATCHING))

    def _miscounted(self) -> SketchboundError:
        return SketchboundError(
            f"{self._file}: {self._routes.size:,} records were judged, and "
            f"{'more' if self._taken > self._routes.size else f'{self._taken:,}'} were found when "
            "it was read again, so nothing was published; if the file was changing, run again"
        )


@kernel
def _copy(data: Bytes, edges: Ints, routes: Bytes, route: int, out: Bytes) -> int:
    """`out` needs LANES to spare."""
    filled = 0
    for i in range(routes.size):
        if routes[i] & route:
            at, end = edges[i], edges[i + 1]
            shift = filled - at
            while at < end and at + LANES <= data.size:
                copy_lanes(out, at + shift, data, at)  # the next stretch overwrites the excess
                at += LANES
            for left in range(at, end):
                out[left + shift] = data[left]
            filled = end + shift
    return filled
