"""Copying a parcel's judged records to one output, through the writer of their format."""

import codecs
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Tally
from sketchbound.formats.base import Reading
from sketchbound.formats.encodings import is_like_utf8
from sketchbound.formats.recognition import FORMATS
from sketchbound.formats.stretches import Sink, Stretches, Writer
from sketchbound.kernels.arrays import Bytes, Flags, Ints
from sketchbound.kernels.strings import as_bytes, gathered
from sketchbound.kernels.text_bytes import CR, LF
from sketchbound.records.parcels import Parcel, Portion
from sketchbound.records.verdicts import JudgedRecords


def check_one_output(files: Sequence[InputFile], interleaves: bool, what: str, remedy: str) -> None:
    """Refuse inputs whose records cannot stand in one file or stream. The error starts with `what`
    was asked for, and ends with the `remedy`."""
    filled = [file for file in files if not file.is_empty]
    for file in filled if len(filled) > 1 else ():
        name, kind, form = file.source.name, file.format.upper(), FORMATS[file.format]
        if file.format != filled[0].format:
            problem = f"{filled[0].source.name} and {name} have different formats"
        elif interleaves and not form.interleaves:
            problem = f"only FASTA and FASTQ can be interleaved, and {name} is {kind}"
        elif not form.joins_files:
            problem = f"{kind} files such as {name} cannot follow each other"
        elif not is_like_utf8(file) or file.preamble:
            problem = f"{name} " + ("has a title" if file.preamble else "is not UTF-8")
        else:
            continue
        raise InputError(f"{what}, but {problem}; {remedy}")


class Copier:
    """The writers of one portion. Each batch's chosen records go to the writer of their input."""

    def __init__(self, parcel: Parcel, portion: Portion, writers: dict[int, Writer]) -> None:
        self._parcel, self._portion, self._writers = parcel, portion, writers

    def write(self, batch: JudgedRecords) -> None:
        if (writer := self._writers.get(batch.input)) is None:
            return
        chosen = (batch.verdicts.marks != 0) == self._portion.matching
        if self._portion.mate:
            assert batch.mates is not None
            if (alone := np.flatnonzero(chosen & (batch.mates == 0))).size:
                raise InputError(
                    f"record {batch.before + alone[0] + 1:,} of "
                    f"{self._parcel.pieces[0].file.source.name} has no mate, and would put two "
                    "files of mates out of step; write one interleaved file"
                )
            chosen &= batch.mates == self._portion.mate
        writer.write(batch.records.stored, chosen)


@contextmanager
def copying(
    parcel: Parcel, portion: Portion, sink: Sink, reading: Reading, tally: Tally
) -> Iterator[Copier]:
    """Open a `Copier` that writes a parcel's portion of one output to `sink`."""
    files = {at: parcel.pieces[at].file for at in portion.inputs}
    with ExitStack() as stack:
        if portion.follows_a_file or portion.precedes_a_file:
            if all(file.is_empty for file in files.values()):
                files = {}  # whose comments might not be valid between the others' records
            is_text = any(FORMATS[file.format].is_running_text for file in files.values())
            breaks = 2 if is_text and reading.per == "paragraph" else 1
            sink = stack.enter_context(_between_files(sink, portion, breaks))
        if len(files) == 2:
            writers = dict(enumerate(stack.enter_context(_interleaving(sink))))
        else:
            writers = {
                at: stack.enter_context(FORMATS[file.format].writer(file, sink, tally))
                for at, file in files.items()
            }
        yield Copier(parcel, portion, writers)


class _Watched:
    """A sink that can drop a first byte-order mark, and remembers how its content ends."""

    def __init__(self, sink: Sink, drops_mark: bool) -> None:
        self._sink, self._drops_mark, self.tail = sink, drops_mark, b""

    def write(self, data: Any) -> None:
        view = memoryview(data)
        if self._drops_mark and view.nbytes:
            self._drops_mark = False
            view = view[len(codecs.BOM_UTF8) :] if bytes(view[:3]) == codecs.BOM_UTF8 else view
        self._sink.write(view)
        self.tail = (self.tail + bytes(view[-8:]))[-8:].removeprefix(codecs.BOM_UTF8)

    def end_stream(self) -> None:
        self._sink.end_stream()


@contextmanager
def _between_files(sink: Sink, portion: Portion, wanted: int) -> Iterator[Sink]:
    """Keep files in one output from running into each other: each but the last ends in the
    `wanted` number of line breaks, and only the first has a byte-order mark."""
    yield (watched := _Watched(sink, portion.follows_a_file))
    if portion.precedes_a_file and (tail := watched.tail):
        breaks = tail[len(tail.rstrip(b"\r\n")) :].replace(b"\r\n", b"\n")
        sink.write((b"\r" if breaks.endswith(b"\r") else b"\n") * (wanted - len(breaks)))


class _MateQueue(Writer):
    """The chosen records of one file of mates, waiting for those of the other."""

    def __init__(self, on_arrival: Callable[[], None]) -> None:
        self._on_arrival, self._last_chosen = on_arrival, False
        self.data = as_bytes(b"")
        self.starts = np.zeros(0, np.int64)
        """Where each record starts. The last may yet get blank lines, or the LF after its CR."""

    def write(self, stored: Stretches, chosen: Flags) -> None:
        wanted = np.flatnonzero(np.append(self._last_chosen, chosen))
        data, edges = gathered(stored.data, stored.edges[wanted], stored.edges[wanted + 1])
        starts = edges[int(self._last_chosen) : -1] + self.data.size
        self.data, self.starts = np.concatenate((self.data, data)), np.append(self.starts, starts)
        self._last_chosen = bool(chosen[-1]) if chosen.size else self._last_chosen
        self._on_arrival()

    def end(self) -> None:
        """End the last record, with a line break if it lacks one."""
        if self.starts.size and self.data[-1] not in (LF, CR):
            self.data = np.append(self.data, np.uint8(LF))
        self.starts = np.append(self.starts, self.data.size)

    def take(self, count: int) -> tuple[Bytes, Ints]:
        """Remove the first `count` records, and return their bytes and edges."""
        edges, end = self.starts[: count + 1], self.starts[count]
        data, self.data, self.starts = self.data[:end], self.data[end:], self.starts[count:] - end
        return data, edges


@contextmanager
def _interleaving(sink: Sink) -> Iterator[list[Writer]]:
    """Yield a writer for each of two files of mates. Each read is followed by its mate."""

    def write_pairs() -> None:
        if (count := min(one.starts.size, two.starts.size) - 1) > 0:
            (first, first_edges), (second, second_edges) = one.take(count), two.take(count)
            edges = np.column_stack((first_edges, second_edges + first.size))
            both = as_bytes(np.concatenate((first, second)))
            sink.write(gathered(both, edges[:-1].ravel(), edges[1:].ravel())[0])

    one, two = _MateQueue(write_pairs), _MateQueue(write_pairs)
    yield [one, two]
    one.end()
    two.end()
    write_pairs()
