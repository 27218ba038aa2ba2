"""Pass 2: a table of fixed size counts the addresses that it has room for, and the rest spill.

Each slice has buckets of one cache line: 8 addresses and their 8 counts. Frequent tokens come
early, and so find room. When a third of a queue finds none, the slice's table is spilled and starts
again, so that it follows a corpus whose tokens drift. If it spared little, the next queues pass
it by.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sketchbound.files.scratch import Scratch
from sketchbound.files.sections import SectionWriter
from sketchbound.kernels.arrays import Array, Buffer, Ints, Workspace, aligned_zeros
from sketchbound.kernels.hashindex import BLOCK, flagged
from sketchbound.kernels.intrinsics import (
    LANES,
    WORDS,
    count_equal,
    prefetch,
    trailing_zeros,
    words_equal,
)
from sketchbound.kernels.jit import inline, kernel
from sketchbound.sketches.router import Queues, Router
from sketchbound.sketches.sketch import SketchBuilder, is_repeat

_LINE = 2 * WORDS
MOST_SLOTS = 1 << 23
SPILL_WORDS = 1 << 22
_MOST_TOKENS = (1 << 32) - 1
_USED = np.uint64(1 << 31)
"""The bit that marks a slot as used. An address can spare it, since the bucket tells that bit
anyway. An empty slot holds 0."""
_FULL_ENOUGH = 256
_MISSED, _IDLE_QUEUES = 3, 15
_MOST_PIECES = 1 << 18
_SORTED = Buffer(np.uint32)


@dataclass(frozen=True)
class Spill:
    """A stripe's range of one scratch file. Each slice has its lone addresses, and then its pairs
    of a count and an address, all in words of 32 bits."""

    url: str
    edges: Ints
    """The word at which each of those sections starts, and the end of the last."""


@dataclass
class StripeSpills:
    """What some shards spilled for one stripe."""

    shards: frozenset[int] = frozenset()
    spills: list[Spill] = field(default_factory=list)

    def absorb(self, other: "StripeSpills") -> None:
        if not is_repeat(self.shards, other.shards):
            self.shards, self.spills = self.shards | other.shards, self.spills + other.spills


class _Tables(NamedTuple):
    """Each slice's table of addresses and counts."""

    lines: Array
    """The buckets, with a row for each slice."""
    tokens: Ints
    """How many tokens each table has been given, which no count in it can exceed."""
    room: Ints
    """How many of each table's slots are empty."""
    idle: Ints
    """For how many more queues each table is passed by."""


class _Pending(NamedTuple):
    """Words that wait to be spilled to a file."""

    words: Array
    pieces: Ints
    """A row for each piece of `words`: its section, and where it ends. The first row holds the
    number of pieces instead."""


def spill_words(slices: int) -> int:
    """Return how many words a spill holds. With many slices it is larger, since each slice is read
    back from every file."""
    return SPILL_WORDS * min(max(slices // 512, 1), 4)


class SpillFiller(Router):
    """A filler that counts addresses in tables of `slots` in all, and spills what does not fit."""

    def __init__(self, sketch: SketchBuilder, scratch: Scratch, slots: int) -> None:
        super().__init__(sketch, scratch, sketch.queued if slots else sketch.queued // 8)
        slices = sketch.layout.slices
        size = _LINE * max(2, slots // WORDS // slices)
        lines = aligned_zeros(slices * size, np.uint32).reshape(slices, size)
        tokens, idle = np.zeros(slices, np.int64), np.full(slices, 0 if slots else 1 << 62)
        self._tables = _Tables(lines, tokens, np.full(slices, size // 2), idle)
        self._most_words = spill_words(slices)
        words = np.empty(self._most_words + self.length + 2 * size + 2, np.uint32)
        self._pending, self._space = (
            _Pending(words, np.zeros((_MOST_PIECES, 2), np.int64)),
            Workspace(),
        )
        self._spills: list[list[Spill]] = [[] for _ in range(sketch.layout.stripes)]
        self._writer = SectionWriter(scratch, "spills", 2 * slices, self._stored)

    def make_room(self, full: int) -> None:
        """Empty all the queues that are nearly full, since they fill at much the same time."""
        self._drain(self.length - self.length // 8, last=False)

    def parts(self, shards: frozenset[int]) -> Iterator[tuple[int, StripeSpills]]:
        self._drain(0, last=True)
        self._write()
        self._writer.close()
        del self._writer  # which refers back to this, and would keep its tables alive
        return ((index, StripeSpills(shards, spills)) for index, spills in enumerate(self._spills))

    def _drain(self, least: int, last: bool) -> None:
        given = (
            self.queues,
            self.length,
            self._tables,
            self._pending,
            self._most_words,
            _MOST_TOKENS,
        )
        at = 0
        while (at := _drain(*given, at, least, last)) < self.sketch.layout.slices:
            self._write()

    def _write(self) -> None:
        pieces = self._pending.pieces
        if size := pieces[pieces[0, 0], 1]:
            out = self._space.get(_SORTED, size)
            edges = _by_section(self._pending, 2 * self.sketch.layout.slices, out)
            self._writer.spill_in_order(out.view(np.uint8), 4 * edges)

    def _stored(self, url: str, edges: Ints) -> None:
        step = 2 * self.sketch.layout.slices_per_stripe
        for stripe, spills in enumerate(self._spills):
            own = edges[stripe * step : (stripe + 1) * step + 1] // 4
            if own[-1] > own[0]:
                spills.append(Spill(url, own))
        self.bytes_out += int(edges[-1])


@kernel
def _drain(
    queues: Queues, length: int, tables: _Tables, pending: _Pending, most_words: int,
    most_tokens: int, first: int, least: int, last: bool,
) -> int:  # fmt: skip
    """Count each queue from slice `first` on that has `least` addresses, and move what finds no
    room to `pending`. If this is the `last` time, move the tables there too.

    Return the slice at which `pending` must first be written, or else the number of slices.
    """
    for at in range(first, queues.ends.size):
        addresses = queues.addresses[queues.ends[at] - length : queues.nexts[at]]
        if addresses.size < least:
            continue
        if _filled(pending) >= most_words or pending.pieces[0, 0] + 5 >= len(pending.pieces):
            return at
        queues.nexts[at] -= addresses.size
        if tables.idle[at]:
            tables.idle[at] -= 1
            _pass_by(addresses, at, pending)
            continue
        before = _filled(pending)
        if tables.tokens[at] + addresses.size > most_tokens:
            _empty_table(tables, at, pending)
        tables.tokens[at] += addresses.size
        out = pending.words[_filled(pending) :]
        missed, tables.room[at] = _count(tables.lines[at], addresses, tables.room[at], out)
        _add_piece(pending, 2 * at, missed)
        if tables.tokens[at] and (last or _MISSED * missed > addresses.size):
            is_first = tables.tokens[at] == addresses.size
            _empty_table(tables, at, pending)
            if is_first and 8 * (_filled(pending) - before) > 7 * addresses.size:
                tables.idle[at] = _IDLE_QUEUES
    return queues.ends.size


@inline
def _filled(pending: _Pending) -> int:
    """Return how many words are pending."""
    return int(pending.pieces[pending.pieces[0, 0], 1])


@inline
def _add_piece(pending: _Pending, section: int, words: int) -> None:
    """Record that the next `words` of the pending array belong to a section."""
    end = _filled(pending) + words
    pending.pieces[0, 0] += 1
    pending.pieces[pending.pieces[0, 0], 0], pending.pieces[pending.pieces[0, 0], 1] = section, end


@inline
def _pass_by(addresses: Array, at: int, pending: _Pending) -> None:
    """Add the addresses of slice `at` to the pending words, without counting them."""
    out = pending.words[_filled(pending) :]
    for i in range(addresses.size):
        out[i] = addresses[i]
    _add_piece(pending, 2 * at, addresses.size)


@kernel
def _by_section(pending: _Pending, sections: int, out: Array) -> Ints:
    """Move the pending words to `out`, by section. Return where each section starts, and where the
    last ends."""
    pieces, edges = pending.pieces[: pending.pieces[0, 0] + 1], np.zeros(sections + 1, np.int64)
    for i in range(1, len(pieces)):
        edges[pieces[i, 0] + 1] += pieces[i, 1] - pieces[i - 1, 1]
    for section in range(sections):
        edges[section + 1] += edges[section]
    nexts = edges.copy()
    for i in range(1, len(pieces)):
        words, target = pending.words[pieces[i - 1, 1] : pieces[i, 1]], out[nexts[pieces[i, 0]] :]
        for j in range(words.size):
            target[j] = words[j]
        nexts[pieces[i, 0]] += words.size
    pieces[0, 0] = 0
    return edges


@inline
def _line(address: np.uint64, shift: np.uint64) -> np.uint64:
    """Return the offset of an address's bucket in its table."""
    return (np.uint64(address) >> shift) * np.uint64(_LINE)


@inline
def _is_new(table: Array, address: np.uint64, shift: np.uint64) -> bool:
    """Count an address if the table has it. Return True if it does not."""
    return count_equal(table, _line(address, shift), np.uint64(address) | _USED) == 0


@kernel
def _count(table: Array, addresses: Array, room: int, out: Array) -> tuple[int, int]:
    """Count `addresses` in a slice's `table`, and write those that find no room to `out`. Return
    how many those are, and how many slots are still empty.

    Addresses are loaded four at a time, since on some machines a load waits for the addresses of
    earlier stores.
    """
    shift, missed = np.uint64(32 - trailing_zeros(table.size // _LINE)), 0
    flags, rows = np.empty(BLOCK + LANES, np.uint8), np.empty(BLOCK, np.int64)
    for at in range(0, table.size if _LINE * addresses.size > table.size else 0, _LINE):
        prefetch(table, at)
    for start in range(0, addresses.size, BLOCK):
        block = addresses[start : start + BLOCK]
        for at in range(block.size // 4):
            i = 4 * at
            a, b, c, d = block[i], block[i + 1], block[i + 2], block[i + 3]
            flags[i], flags[i + 1] = _is_new(table, a, shift), _is_new(table, b, shift)
            flags[i + 2], flags[i + 3] = _is_new(table, c, shift), _is_new(table, d, shift)
        for i in range(block.size & ~3, block.size):
            flags[i] = _is_new(table, block[i], shift)
        worth_trying = room * _FULL_ENOUGH > table.size
        for i in range(flagged(flags, block.size, 0, rows, 0)):
            address = block[np.uint64(rows[i])]
            if worth_trying:
                line, key = _line(address, shift), np.uint64(address) | _USED
                fitting = words_equal(table, line, key) | words_equal(table, line, 0)
                if fitting:
                    slot = line + np.uint64(trailing_zeros(fitting))
                    room -= table[slot] == 0
                    table[slot] = key
                    table[slot + np.uint64(WORDS)] += 1
                    continue
            out[np.uint64(missed)] = address
            missed += 1
    return missed, room


@inline
def _empty_table(tables: _Tables, at: int, pending: _Pending) -> None:
    """Move all that the table of slice `at` holds to the pending words."""
    table = tables.lines[at]
    _add_piece(pending, 2 * at, _take_out(table, False, pending.words[_filled(pending) :]))
    _add_piece(pending, 2 * at + 1, _take_out(table, True, pending.words[_filled(pending) :]))
    table[:] = 0
    tables.tokens[at], tables.room[at] = 0, table.size // 2


@inline
def _take_out(table: Array, pairs: bool, out: Array) -> int:
    """Write a table's lone addresses, or else its pairs, to `out`. Return the number of words."""
    words = 0
    for line in range(0, table.size, _LINE):
        borrowed = _USED if 2 * line < table.size else np.uint64(0)
        for slot in range(line, line + WORDS):
            count = table[np.uint64(slot + WORDS)]
            out[np.uint64(words)] = count
            out[np.uint64(words + pairs)] = table[np.uint64(slot)] ^ borrowed
            words += 2 * (count > 1) if pairs else count == 1
    return words
