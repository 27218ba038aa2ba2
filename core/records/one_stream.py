"""All outputs as one stream: one input after another, and each read followed by its mate."""

import codecs
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Piece, Tally
from sketchbound.files.streams import take
from sketchbound.kernels.arrays import Bytes, Ints, Workspace
from sketchbound.kernels.strings import as_bytes, gathered
from sketchbound.kernels.text_bytes import CR, LF
from sketchbound.records.encodings import unless_like_utf8
from sketchbound.records.mates import Pairing
from sketchbound.records.parts import Part
from sketchbound.records.sequences import stored_sequences

_FOLLOW_EACH_OTHER = ("fasta", "fastq", "jsonl", "text", "wet")


def stream_compression(file: InputFile) -> str | None:
    """None, but for BAM, where it is part of the format."""
    return file.compression if file.format == "bam" else None


def check_one_stream(files: Sequence[InputFile], pairing: Pairing) -> None:
    filled = [file for file in files if file.format != "empty"]
    for file in filled if len(filled) > 1 else ():
        name, kind = file.source.name, file.format.upper()
        if file.format != filled[0].format:
            problem = f"{filled[0].source.name} and {name} have different formats"
        elif pairing is Pairing.PAIRED and file.format not in ("fasta", "fastq"):
            problem = f"only FASTA and FASTQ can be interleaved, and {name} is {kind}"
        elif file.format not in _FOLLOW_EACH_OTHER:
            problem = f"{kind} files such as {name} cannot follow each other"
        elif unless_like_utf8(file).encoding or file.preamble:
            problem = f"{name} " + ("has a title" if file.preamble else "is not UTF-8")
        else:
            continue
        raise InputError(f"-o - writes one stream, but {problem}; name a folder with -o")


def write_stream(
    outputs: Sequence[tuple[InputFile, Sequence[Part]]],
    pairing: Pairing,
    per: str,
    stream: BinaryIO,
) -> None:
    """From each input with its parts."""
    filled = [(file, parts) for file, parts in outputs if file.format != "empty"]
    if pairing is Pairing.PAIRED:
        for first, second in zip(filled[::2], filled[1::2], strict=True):
            _interleave(_whole_records(*first), _whole_records(*second), stream)
        return
    tail = b""
    for file, parts in filled:
        chunks = itertools.chain.from_iterable(part.chunks() for part in parts)
        head = take(chunks, len(codecs.BOM_UTF8))
        if tail and (head := head.removeprefix(codecs.BOM_UTF8) + take(chunks, 1)):
            stream.write(_separator(tail, 2 if (file.format, per) == ("text", "paragraph") else 1))
        for chunk in itertools.chain([head], chunks):
            stream.write(chunk)
            tail = (tail + chunk[-8:])[-8:].removeprefix(codecs.BOM_UTF8)


def _separator(tail: bytes, wanted: int) -> bytes:
    """The line breaks that a file's end lacks, for the next file to start a record."""
    breaks = tail[len(tail.rstrip(b"\r\n")) :].replace(b"\r\n", b"\n")
    return (b"\r" if breaks.endswith(b"\r") else b"\n") * (wanted - len(breaks))


def _whole_records(file: InputFile, parts: Sequence[Part]) -> Iterator[tuple[Bytes, Ints]]:
    """Some at a time, with their edges. What stands before a file's first is left out."""
    held: list[Any] = []
    space = Workspace()
    for part in parts:
        piece = Piece(InputFile(part.source, file.format), 0, part.size)
        for data, starts in stored_sequences(piece, Tally(), space):
            if not starts.size:
                held += [data] * bool(held)
                continue
            before = sum(each.size for each in held)
            edges = np.append(0, starts + before) if held else starts
            yield np.concatenate([*held, data]), edges
            held = [data[starts[-1] :]]
    if held:
        last = np.concatenate(held)
        last = last if last[-1] in (LF, CR) else np.append(last, np.uint8(LF))
        yield last, np.array([0, last.size])


def _interleave(
    firsts: Iterator[tuple[Bytes, Ints]], seconds: Iterator[tuple[Bytes, Ints]], stream: BinaryIO
) -> None:
    """The two have as many records."""
    other, other_edges = as_bytes(b""), np.zeros(1, np.int64)
    for data, edges in firsts:
        while edges.size > 1:
            while other_edges.size == 1:
                other, other_edges = next(seconds)
            count = min(edges.size, other_edges.size)
            one, two = edges[:count], other_edges[:count]
            both = np.concatenate((data[one[0] : one[-1]], other[two[0] : two[-1]]))
            places = np.column_stack((one - one[0], two - two[0] + one[-1] - one[0]))
            stream.write(gathered(as_bytes(both), places[:-1].ravel(), places[1:].ravel())[0].data)
            edges, other_edges = edges[count - 1 :], other_edges[count - 1 :]
