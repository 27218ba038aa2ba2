"""Records as the bytes that their file holds, and the writer that copies the chosen ones."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from sketchbound.files.inputs import InputFile, Tally
from sketchbound.kernels.arrays import Buffer, Bytes, Flags, Ints, Workspace
from sketchbound.kernels.intrinsics import LANES, copy_lanes
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import as_bytes

_COPIED = Buffer(np.uint8)


class Sink(Protocol):
    """The destination of a writer's bytes: a file or a stream, through any compression."""

    def write(self, data: Any) -> None:
        """Write `data`, which the caller may reuse as soon as this returns."""

    def end_stream(self) -> None:
        """End the current member of a compressed file, so that the next write starts a new one."""


class Writer(ABC):
    """A copier of records from one input to one output. Each format names its own kind.

    It is a context manager, which finishes the output unless it is left by an error.
    """

    @abstractmethod
    def write(self, stored: Any, chosen: Flags) -> None:
        """Copy the chosen records. `stored` is a `Records.stored`, and `chosen` has a flag for each
        of its records."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:  # noqa: B027
        """Finish the output. Most formats have nothing to do."""


@dataclass
class Copied:
    """The state that a writer keeps from one batch of records to the next."""

    last_chosen: bool = True
    """Whether the latest record was copied. It starts true, so that what stands before the first
    record goes to every output."""
    has_item: bool = False
    """Whether an item of the JSON array that is open has been copied."""


@dataclass(frozen=True)
class Stretches:
    """Consecutive bytes of a file, cut so that each stretch is copied whole or not at all.

    The first stretch, which may be empty, goes with the record before. Each later one is a record
    with the blank lines and comments after it. A format with other stretches has a subclass.
    """

    data: Bytes
    edges: Ints
    """The offset at which each stretch starts, from 0, and then the size of `data`."""
    title: bytes = b""
    """The bytes that go before an output's first record, if the output gets any record."""

    @classmethod
    def at(cls, data: Any, starts: Ints) -> "Stretches":
        """Cut `data` into records that each reach from one of `starts` to the next."""
        return cls(as_bytes(data), np.concatenate(([0], starts, [len(data)])))

    @classmethod
    def between_records(cls, data: bytes) -> "Stretches":
        return cls(as_bytes(data), np.array([0, len(data)]))

    def wanted(self, chosen: Flags, copied: Copied) -> Flags:
        """Flag the stretches that go to an output which takes the `chosen` records."""
        return np.append(copied.last_chosen, chosen)


@dataclass(frozen=True)
class MixedStretches(Stretches):
    """Stretches of which only some are records, such as the rows of a table with a header."""

    is_record: Sequence[bool] = ()
    """Whether each stretch but the first is a record."""
    shares_others: bool = False
    """Whether the stretches that are no records go to every output. If not, each goes with the
    record before it."""

    def wanted(self, chosen: Flags, copied: Copied) -> Flags:
        is_record = np.array([False, *self.is_record])
        wanted: Flags = np.append(copied.last_chosen, chosen)[np.cumsum(is_record)]
        return wanted | ~is_record if self.shares_others else wanted


class StretchWriter(Writer):
    """The `Writer` of every format whose records are stretches of bytes."""

    def __init__(self, file: InputFile, sink: Sink, tally: Tally) -> None:
        self.sink, self._copied, self._space, self._title = sink, Copied(), Workspace(), b""

    def write(self, stored: Stretches, chosen: Flags) -> None:
        self._title += stored.title
        if self._title and chosen.any():
            self.sink.write(self._title)
            self._title = b""
        wanted = stored.wanted(chosen, self._copied)
        self._copied.last_chosen = bool(wanted[-1])
        if wanted.all():
            self.sink.write(stored.data)
        else:
            out = self._space.get(_COPIED, stored.data.size + LANES)
            self.sink.write(out[: _copy(stored.data, stored.edges, wanted, out)])


@kernel
def _copy(data: Bytes, edges: Ints, wanted: Flags, out: Bytes) -> int:
    """Copy the wanted stretches to `out`, which needs LANES spare bytes, and return their size."""
    filled = 0
    for i in range(wanted.size):
        if wanted[i]:
            at, end = edges[i], edges[i + 1]
            shift = filled - at
            while at < end and at + LANES <= data.size:
                copy_lanes(out, at + shift, data, at)  # the next stretch overwrites the excess
                at += LANES
            for left in range(at, end):
                out[left + shift] = data[left]
            filled = end + shift
    return filled
