"""Arrow tables in scratch, one after another, each after its length."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sketchbound.files.scratch import Scratch, read_into
from sketchbound.kernels.arrays import Array

_LENGTH = 8


def frame(table: pa.Table) -> bytes:
    """Return a table as a frame: its length in 8 bytes, and then an Arrow stream."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    data = sink.getvalue()
    return b"".join((data.size.to_bytes(_LENGTH, "little"), data))


@dataclass(frozen=True)
class Frames:
    """The frames in bytes `start` to `end` of a scratch file."""

    url: str
    start: int
    end: int

    @classmethod
    def written(cls, scratch: Scratch, label: str, tables: Iterable[pa.Table]) -> "Frames":
        """Write `tables` to a new scratch file, and return its frames."""
        with scratch.create(label) as (url, stream):
            size = sum(stream.write(frame(table)) for table in tables)
        return cls(url, 0, size)

    def tables(self, request: int = 1 << 23) -> Iterator[pa.Table]:
        """Yield the tables in order, reading at least `request` bytes at a time."""
        held, at = np.zeros(0, np.uint8), self.start

        def take(size: int) -> Array:
            nonlocal held, at
            if held.size < size:
                more = min(max(request, size - held.size + _LENGTH), self.end - at)
                held = np.concatenate((held, np.empty(more, np.uint8)))
                read_into(held[held.size - more :], self.url, at)
                at += more
            taken, held = held[:size], held[size:]
            return taken

        while held.size or at < self.end:
            data = take(int.from_bytes(take(_LENGTH).tobytes(), "little"))
            yield pa.ipc.open_stream(pa.py_buffer(data)).read_all()
