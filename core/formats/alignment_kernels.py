"""The kernels that parse SAM and BAM."""

import numpy as np

from sketchbound.files.inputs import MAX_DOCUMENT
from sketchbound.formats.base import RECORD_BREAK
from sketchbound.formats.sequences import is_gap
from sketchbound.kernels.arrays import Bytes, Flags, Hashes, Ints
from sketchbound.kernels.hashing import GOLDEN, mix
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.text_bytes import SPACE, TAB, line_end

FINE, BROKEN, TOO_LONG, AS_REFERENCE = range(4)
FIXED = 36
"""The number of bytes in a BAM record before its name."""
_NOT_PRIMARY, _REVERSED, _MATES = 0x900, 0x10, 0xC0
_EQUALS, _STAR = b"=*"
_BASES = np.frombuffer(b"=ACMGRSVTWYHKDBN", np.uint8)
_COMPLEMENTS = np.frombuffer(bytes.maketrans(b"ACGTUacgtu", b"TGCAAtgcaa"), np.uint8)


@inline
def _is_new(data: Bytes, start: int, end: int, flags: int, state: Ints) -> bool:
    """Tell whether the line whose name is `data[start:end]` is primary and does not repeat a read
    just seen, and record it in `state`.

    `state` holds the last name's hash, which of its mates were seen, and the number of reads
    without qualities.
    """
    if flags & _NOT_PRIMARY:
        return False
    hashed = GOLDEN
    for i in range(start, end):
        hashed = (hashed ^ np.uint64(data[i])) * GOLDEN + (hashed >> np.uint64(32))
    if state[0] != np.int64(hashed):
        state[0], state[1] = np.int64(hashed), 0
    mate = 1 << ((flags & _MATES) >> 6) % 3
    seen, state[1] = state[1] & mate, state[1] | mate
    return not seen or (end == start + 1 and data[start] == 42)  # '*': the name is unknown


@inline
def _has_equals(letters: Bytes, length: int) -> bool:
    """Tell whether any of the first `length` letters is '=', which stands for the reference's
    base."""
    found = False
    for i in range(length):
        found |= letters[i] == _EQUALS
    return found


@inline
def _reverse_complement(out: Bytes, start: int, end: int) -> None:
    """Replace `out[start:end]` by its reverse complement."""
    for i in range((end - start + 1) // 2):
        first, last = out[start + i], out[end - 1 - i]
        out[start + i], out[end - 1 - i] = _COMPLEMENTS[last], _COMPLEMENTS[first]


@inline
def _number_at(data: Bytes, at: int, size: int) -> int:
    """Return the unsigned little-endian number of `size` bytes at offset `at`."""
    value = 0
    for i in range(size):
        value |= int(np.int64(data[at + i])) << 8 * i
    return value


@kernel
def parse_bam(
    data: Bytes, floor: int, every: bool, state: Ints, out: Bytes, headers: Ints
) -> tuple[int, int, int, int]:
    """Parse the whole BAM records at the start of `data`. Return the number of letters written, of
    records, and of bytes used, and a status.

    `out` gets the letters, with RECORD_BREAK before each read, and N for a base whose quality is
    below `floor`. `headers` gets the offset of the byte before each record's name. Unless `every`
    line is wanted, each read is taken once. `state` is described at `_is_new`.
    """
    at = filled = records = 0
    while at + FIXED <= data.size:
        end, length = at + 4 + _number_at(data, at, 4), _number_at(data, at + 20, 4)
        name_end = at + FIXED + _number_at(data, at + 12, 1)
        bases = name_end + 4 * _number_at(data, at + 16, 2)
        scores, flags = bases + (length + 1) // 2, _number_at(data, at + 18, 2)
        if scores + length > end or end - at > MAX_DOCUMENT:
            return filled, records, at, BROKEN if scores + length > end else TOO_LONG
        if end > data.size:
            break
        if data[name_end - 1] or name_end == at + FIXED:
            return filled, records, at, BROKEN
        if every or _is_new(data, at + FIXED, name_end - 1, flags, state):
            out[filled], headers[records] = RECORD_BREAK, at + FIXED - 1
            filled, records = filled + 1, records + 1
            packed, read = data[bases:scores], out[filled:]
            for i in range(packed.size):
                read[2 * i], read[2 * i + 1] = _BASES[packed[i] >> 4], _BASES[packed[i] & 15]
            if _has_equals(read, length):
                return filled, records, at, AS_REFERENCE
            state[2] += floor > 0 and length > 0 and data[scores] == 255
            for i in range(length if floor else 0):
                read[i] = 78 if data[scores + i] < floor else read[i]  # 'N'
            if flags & _REVERSED:
                _reverse_complement(out, filled, filled + length)
            filled += length
        at = end
    return filled, records, at, FINE


@kernel
def parse_sam(
    data: Bytes, floor: int, every: bool, state: Ints, out: Bytes, headers: Ints
) -> tuple[int, int, int, int]:
    """Parse SAM as `parse_bam` parses BAM. `data` is whole lines, with a line feed before them and
    8 bytes of padding after."""
    tabs, size = np.empty(11, np.int64), data.size - 8
    at, filled, records = 1, 0, 0
    while at < size:
        start, end = at, min(line_end(data, at), size)
        at = end + 1
        if end == start or data[start] == 64:  # '@'
            continue
        found = 0
        for i in range(start, end + 1):
            if found < tabs.size and (i == end or data[i] == TAB):
                tabs[found] = i
                found += 1
        if found < tabs.size or end - start < 20:
            return filled, records, start, BROKEN
        flags, bases, scores = 0, tabs[8] + 1, tabs[9] + 1
        length = 0 if data[bases] == 42 and scores == bases + 2 else scores - bases - 1  # '*'
        scored = data[scores] != 42 or tabs[10] > scores + 1
        broken = scored and tabs[10] - scores != length
        for i in range(tabs[0] + 1, tabs[1]):
            flags, broken = 10 * flags + data[i] - 48, broken or not 48 <= data[i] <= 57
        for i in range(bases, bases + length):
            broken |= not (97 <= data[i] | 32 <= 122 or is_gap(data[i]))
        if broken:
            return filled, records, start, BROKEN
        if every or _is_new(data, start, tabs[0], flags, state):
            if _has_equals(data[bases:], length):
                return filled, records, start, AS_REFERENCE
            out[filled], headers[records] = RECORD_BREAK, start - 1
            filled, records = filled + 1, records + 1
            state[2] += floor > 0 and length > 0 and not scored
            for i in range(length):
                low = scored and data[scores + i] < 33 + floor and floor > 0
                out[filled + i] = 78 if low else data[bases + i]
            if flags & _REVERSED:
                _reverse_complement(out, filled, filled + length)
            filled += length
    return filled, records, size, FINE


@kernel
def describe_lines(
    data: Bytes, headers: Ints, is_bam: bool, names: Hashes, mates: Bytes, is_read: Flags
) -> bool:
    """Fill `names`, `mates` and `is_read`, the arrays of `AlignmentLines`, for lines that were
    parsed with `every`. Return False if a name holds a space."""
    state = np.zeros(3, np.int64)
    for line in range(headers.size):
        start = end = headers[line] + 1
        hashed, flags = GOLDEN, 0
        while data[end] > SPACE:
            hashed, end = mix(hashed ^ np.uint64(data[end])), end + 1
        if data[end] != (0 if is_bam else TAB):
            return False
        if is_bam:
            flags = _number_at(data, start - FIXED + 18, 2)
        else:
            at = end + 1
            while data[at] != TAB:
                flags, at = 10 * flags + data[at] - 48, at + 1
        names[line] = np.uint64(0) if end == start + 1 and data[start] == _STAR else hashed
        mates[line] = 1 << ((flags & _MATES) >> 6) % 3
        is_read[line] = _is_new(data, start, end, flags, state)
    return True
