"""Pass 2: a table of fixed size counts the addresses that it has room for, and the rest spill.

Each slice has buckets of one cache line: 8 addresses and their 8 counts. Frequent tokens come
early, and so find room. When most of a queue finds none, the slice's table is spilled and starts
again, so that it follows a corpus whose tokens drift.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sketchbound.files.scratch import Scratch
from sketchbound.files.sections import SectionWriter
from sketchbound.kernels.arrays import Array, Ints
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
from sketchbound.sketches.base import Sketch, is_repeat
from sketchbound.sketches.router import Router

_LINE = 2 * WORDS
MOST_SLOTS = 1 << 23
SPILL_WORDS = 1 << 22
_MOST_TOKENS = (1 << 32) - 1
_USED = np.uint64(1 << 31)
"""Set in every slot's address, whose bucket tells that bit anyway. An empty slot holds 0."""
_FULL_ENOUGH = 256


@dataclass(frozen=True)
class Run:
    """A stripe's range of one scratch file. Each slice has its lone addresses, then its pairs of
    a count and an address, all in words of 32 bits."""

    url: str
    edges: Ints
    """The word at which each of those starts, and one last end."""


@dataclass
class Runs:
    """One stripe, from some shards."""

    shards: frozenset[int] = frozenset()
    runs: list[Run] = field(default_factory=list)

    def absorb(self, other: "Runs") -> None:
        if not is_repeat(self.shards, other.shards):
            self.shards, self.runs = self.shards | other.shards, self.runs + other.runs


class RunFiller(Router):
    def __init__(self, sketch: Sketch, scratch: Scratch, slots: int) -> None:
        super().__init__(sketch, scratch)
        slices = sketch.layout.slices
        size = _LINE * max(2, slots // WORDS // slices)
        memory = np.zeros(slices * size + _LINE, np.uint32)
        aligned = -memory.ctypes.data // memory.itemsize % _LINE
        self._tables = memory[aligned:][: slices * size].reshape(slices, size)
        self._tokens = [0] * slices  # no count in a slice's table is larger
        self._room = [size // 2] * slices
        self._waiting: defaultdict[int, list[Array]] = defaultdict(list)
        self._words = 0
        self._runs: list[list[Run]] = [[] for _ in range(sketch.layout.stripes)]
        self._writer = SectionWriter(scratch, "runs", 2 * slices, self._stored)

    def deliver(self, slice_index: int, addresses: Array) -> None:
        if self._tokens[slice_index] + addresses.size > _MOST_TOKENS:
            self._empty_table(slice_index)
        self._tokens[slice_index] += addresses.size
        table, room = self._tables[slice_index], self._room[slice_index]
        missed, self._room[slice_index] = _count(table, addresses, room)
        self._hold(2 * slice_index, addresses[:missed])
        if 2 * missed > addresses.size:
            self._empty_table(slice_index)

    def parts(self, shards: frozenset[int]) -> Iterator[tuple[int, Runs]]:
        self.flush()
        for slice_index in np.flatnonzero(self._tokens).tolist():
            self._empty_table(slice_index)
        self._spill()
        self._writer.close()
        del self._writer  # which refers back to this, and would keep its tables alive
        return ((index, Runs(shards, runs)) for index, runs in enumerate(self._runs))

    def _empty_table(self, slice_index: int) -> None:
        table = self._tables[slice_index]
        lone, pairs = np.empty(table.size // 2, np.uint32), np.empty(table.size, np.uint32)
        sizes = _take_out(table, lone, pairs)
        self._tokens[slice_index], self._room[slice_index] = 0, table.size // 2
        self._hold(2 * slice_index, lone[: sizes[0]])
        self._hold(2 * slice_index + 1, pairs[: sizes[1]])

    def _hold(self, section: int, words: Array) -> None:
        if words.size:
            self._waiting[section].append(words.copy())
            self._words += words.size
        if self._words >= SPILL_WORDS:
            self._spill()

    def _spill(self) -> None:
        if not self._words:
            return
        self._writer.spill(
            (section, np.concatenate(self._waiting.pop(section)).view(np.uint8).data)
            for section in sorted(self._waiting)
        )
        self._words = 0

    def _stored(self, url: str, edges: Ints) -> None:
        step = 2 * self.sketch.layout.slices_per_stripe
        for stripe, runs in enumerate(self._runs):
            own = edges[stripe * step : (stripe + 1) * step + 1] // 4
            if own[-1] > own[0]:
                runs.append(Run(url, own))
        self.bytes_out += int(edges[-1])


@inline
def _line(address: np.uint64, shift: np.uint64) -> np.uint64:
    return (np.uint64(address) >> shift) * np.uint64(_LINE)


@inline
def _is_new(table: Array, address: np.uint64, shift: np.uint64) -> bool:
    """Count the address, if the table has it."""
    return count_equal(table, _line(address, shift), np.uint64(address) | _USED) == 0


@kernel
def _count(table: Array, addresses: Array, room: int) -> tuple[int, int]:
    """Move those that find no room to the front of `addresses`. Returns how many they are, and
    how many slots are still empty.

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
            addresses[np.uint64(missed)] = address
            missed += 1
    return missed, room


@kernel
def _take_out(table: Array, lone: Array, pairs: Array) -> tuple[int, int]:
    """Empty the table. Returns the words written to each of the others."""
    singles = doubles = 0
    for line in range(0, table.size, _LINE):
        borrowed = _USED if 2 * line < table.size else np.uint64(0)
        for slot in range(line, line + WORDS):
            address, count = table[np.uint64(slot)] ^ borrowed, table[np.uint64(slot + WORDS)]
            lone[np.uint64(singles)] = pairs[np.uint64(doubles + 1)] = address
            pairs[np.uint64(doubles)] = count
            singles += count == 1
            doubles += 2 * (count > 1)
    table[:] = 0
    return singles, doubles
