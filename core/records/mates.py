"""Which records are mates, and whether their names agree."""

import enum
from collections.abc import Sequence

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile
from sketchbound.kernels.arrays import Bytes, Flags, Hashes, Ints, Strings
from sketchbound.kernels.hashing import GOLDEN, mix
from sketchbound.kernels.jit import kernel
from sketchbound.kernels.strings import string_buffers
from sketchbound.records.alignments import ALIGNMENTS

_SLASH, _DOT, _UNDERSCORE, _ONE, _TWO = b"/._12"


class Pairing(enum.Enum):
    SINGLE = "single"
    PAIRED = "paired"
    """Inputs come in twos, and mates have the same place in each."""
    INTERLEAVED = "interleaved"
    """Mates follow each other."""


def check_pairing(pairing: Pairing, files: Sequence[InputFile]) -> None:
    if pairing is Pairing.SINGLE:
        return
    for file in files:
        if file.format in ALIGNMENTS:
            raise InputError(
                f"{file.source.name}: is {file.format.upper()}, whose mates stay together by "
                f"their name; leave out --{pairing.value}"
            )
    if pairing is Pairing.PAIRED and len(files) % 2:
        raise InputError(
            f"--paired takes different files in twos, and {files[-1].source.name} is left over; "
            "for mates in one file, give --interleaved"
        )


def has_mate_names(file: InputFile) -> bool:
    return file.format in ("fasta", "fastq") or file.id_column is not None


def mate_keys(names: Strings) -> Hashes:
    """A hash of each name without a last /1 or /2. One that ends in .1, _1, .2 or _2 has that
    digit in its two lowest bits instead."""
    return _keys(*string_buffers(names))


def are_mates(first: Hashes, second: Hashes) -> Flags:
    agree: Flags = (first == second) | ((first & np.uint64(3) == 1) & (second - first == 1))
    return agree


@kernel
def _keys(data: Bytes, edges: Ints) -> Hashes:
    keys = np.empty(edges.size - 1, np.uint64)
    for row in range(keys.size):
        start, end, digit = edges[row], edges[row + 1], 0
        if end - start >= 2 and (data[end - 1] == _ONE or data[end - 1] == _TWO):
            if data[end - 2] == _SLASH:
                end -= 2
            elif data[end - 2] == _DOT or data[end - 2] == _UNDERSCORE:
                end, digit = end - 1, 1 if data[end - 1] == _ONE else 2
        hashed = GOLDEN
        for i in range(start, end):
            hashed = (hashed ^ np.uint64(data[i])) * GOLDEN + (hashed >> np.uint64(32))
        keys[row] = mix(hashed) << np.uint64(2) | np.uint64(digit)
    return keys
