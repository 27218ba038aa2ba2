"""SAM and BAM as they are stored. All alignments of one name go together, wherever they stand."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sketchbound.errors import InputError
from sketchbound.files.as_text import ROW_TOO_LONG, after_last_line
from sketchbound.files.cutting import open_span, whole_units
from sketchbound.files.inputs import MAX_DOCUMENT, Piece, Tally
from sketchbound.files.streams import content, joined, take
from sketchbound.formats.alignments import FIXED, after_header, is_new, number_at
from sketchbound.kernels.arrays import Array, Bytes, Flags, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.hashing import GOLDEN, mix
from sketchbound.kernels.jit import inline, kernel
from sketchbound.kernels.strings import as_bytes, string_buffers
from sketchbound.kernels.text_bytes import CR, LF, TAB, line_end
from sketchbound.records.routing import BOTH, MATCHING, OTHERS, Routed, Router

ALIGNMENTS = ("sam", "bam")
_HEADER, _READ, _FURTHER = range(3)
"""A further alignment is of a read that is counted elsewhere."""
_SPACED = -1
_NAMELESS = np.uint64(0)


def by_name(matches: Flags, names: Strings) -> tuple[Flags, Hashes]:
    """The verdicts once reads of one name share theirs, and the names that match, sorted."""
    hashes = _hash_names(*string_buffers(names))
    matching = np.unique(hashes[matches & (hashes != _NAMELESS)])
    return matches | _among(hashes, matching), matching


def _among(hashes: Hashes, known: Hashes) -> Flags:
    if not known.size:
        return np.zeros(hashes.size, np.bool_)
    found: Flags = known.take(known.searchsorted(hashes), mode="clip") == hashes
    return found


def route_sam(piece: Piece, tally: Tally, space: Workspace, router: Router) -> Iterator[Routed]:
    state = np.zeros(3, np.int64)
    with open_span(piece, lambda *_: 0, tally) as span:
        for data in whole_units(span, span.own, after_last_line, MAX_DOCUMENT, ROW_TOO_LONG):
            yield _routed(_sam_lines, as_bytes(data), state, piece, space, router)


def route_bam(piece: Piece, tally: Tally, space: Workspace, router: Router) -> Iterator[Routed]:
    chunks, opening = content(piece.file, tally=tally), list[bytes]()

    def watched() -> Iterator[bytes]:
        while chunk := take(chunks, 1):
            opening.append(chunk)
            yield chunk

    carried, state, more = after_header(watched()), np.zeros(3, np.int64), b"."
    yield Routed.whole(b"".join(opening)[: -len(carried) or None], BOTH)
    while more:
        more = take(chunks, max(1, len(carried)))
        raw = joined(carried, more)
        yield (routed := _routed(_bam_records, as_bytes(raw), state, piece, space, router))
        carried = raw[routed.data.size :]


def _routed(
    find: Any, data: Bytes, state: Ints, piece: Piece, space: Workspace, router: Router
) -> Routed:
    edges = space.get("edges", data.size + 1, np.int64)
    kinds = space.get("kinds", data.size, np.uint8)
    names = space.get("names", data.size, np.uint64)
    count = find(data, state, edges, kinds, names)
    if count == _SPACED:
        raise InputError(
            f"{piece.file.source.name}: a read's name holds a space, which SAM does not allow, so "
            "its alignments cannot be told from others'; remove the spaces"
        )
    kinds, routes = kinds[:count], np.full(count, BOTH, np.uint8)
    routes[kinds == _READ] = router.take(int(np.count_nonzero(kinds == _READ)))
    further = np.flatnonzero(kinds == _FURTHER)
    routes[further] = np.where(_among(names[further], router.names), MATCHING, OTHERS)
    return Routed(data[: edges[count]], edges[: count + 1], routes)


@inline
def _hash_name(data: Bytes, start: int, end: int) -> np.uint64:
    if end == start + 1 and data[start] == 42:  # '*'
        return _NAMELESS
    hashed = GOLDEN
    for i in range(start, end):
        hashed = mix(hashed ^ np.uint64(data[i]))
    return hashed


@kernel
def _hash_names(data: Bytes, edges: Ints) -> Hashes:
    hashes = np.empty(edges.size - 1, np.uint64)
    for i in range(hashes.size):
        hashes[i] = _hash_name(data, edges[i], edges[i + 1])
    return hashes


@inline
def _has_space(data: Bytes, start: int, end: int) -> bool:
    found = False
    for i in range(start, end):
        found |= data[i] <= 32
    return found


@kernel
def _sam_lines(data: Bytes, state: Ints, edges: Ints, kinds: Array, names: Hashes) -> int:
    """Of whole lines, which were checked when they were judged. Returns their number."""
    edges[0] = at = count = 0
    while at < data.size:
        end, kinds[count] = line_end(data, at), _HEADER
        if end > at and data[at] != 64:  # '@'
            name_end, flags = at, 0
            while name_end < end and data[name_end] != TAB:
                name_end += 1
            for i in range(name_end + 1, end):
                if data[i] == TAB:
                    break
                flags = 10 * flags + data[i] - 48
            if _has_space(data, at, name_end):
                return _SPACED
            kinds[count] = _READ if is_new(data, at, name_end, flags, state) else _FURTHER
            names[count] = _hash_name(data, at, name_end)
        while end < data.size and (data[end] == LF or data[end] == CR):
            end += 1
        count += 1
        edges[count] = at = end
    return count


@kernel
def _bam_records(data: Bytes, state: Ints, edges: Ints, kinds: Array, names: Hashes) -> int:
    """The same of the records that are whole."""
    edges[0] = at = count = 0
    while at + FIXED <= data.size:
        end, name_end = at + 4 + number_at(data, at, 4), at + FIXED + data[at + 12] - 1
        if end > data.size or name_end > end:
            break
        if _has_space(data, at + FIXED, name_end):
            return _SPACED
        flags = number_at(data, at + 18, 2)
        kinds[count] = _READ if is_new(data, at + FIXED, name_end, flags, state) else _FURTHER
        names[count] = _hash_name(data, at + FIXED, name_end)
        count += 1
        edges[count] = at = end
    return count
