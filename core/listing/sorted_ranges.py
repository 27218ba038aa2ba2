"""Adding up a partition's candidates, and sorting all partitions into ranges of one list."""

import bisect
import functools
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.files.frames import Frames, frame
from sketchbound.files.scratch import Scratch
from sketchbound.kernels.strings import take_strings

SCHEMA = pa.schema({"token": pa.string(), "count": pa.int64()})
_WIDE = SCHEMA.set(0, pa.field("token", pa.large_string()))
_BLOCK = 1 << 17
"""The most rows in a block of the finished list."""
Key = tuple[int, str]
"""What the list is sorted by: a token's count, negated, and then the token."""
_ORDER = [("count", "descending"), ("token", "ascending")]
ROWS_HELD = 1 << 20
"""About this many spilled rows are gathered before their counts are added up."""


def _added(tables: list[pa.Table]) -> pa.Table:
    """Join some tables into one that has each token once, with the sum of its counts."""
    table = pa.concat_tables(tables)
    hashes = table["hash"].to_numpy()
    order = np.argsort(hashes)
    firsts = np.flatnonzero(np.append(True, hashes[order][1:] != hashes[order][:-1]))
    counts = np.add.reduceat(table["count"].to_numpy()[order], firsts)
    tokens = take_strings(table["token"].combine_chunks(), order[firsts])
    return pa.table({"hash": hashes[order[firsts]], "token": tokens, "count": counts})


def ordered(spills: Iterable[Frames], least: int, most: int | None) -> pa.Table:
    """Add up one partition's spills. Return its tokens with a count of `least` or more, in the
    list's order, and no more than `most` of them."""
    held: list[pa.Table] = []
    for spill in spills:
        for table in spill.tables():
            held.append(table)
            if sum(map(len, held[1:])) > max(ROWS_HELD, len(held[0])):
                held = [_added(held)]
    table = _added(held).drop_columns("hash") if held else _WIDE.empty_table()
    return table.filter(pc.greater_equal(table["count"], least)).sort_by(_ORDER)[:most]


def _key(table: pa.Table, row: int) -> Key:
    return -table["count"][row].as_py(), table["token"][row].as_py()


def range_starts(table: pa.Table, ranges: int) -> list[Key]:
    """Return the key at which each range but the first starts, so that the ranges cut this ordered
    partition evenly. A partition is a random share of all tokens, so its keys suit every other."""
    rows = (at * len(table) // ranges for at in range(1, ranges))
    return [_key(table, row) if len(table) else (0, "") for row in rows]


def in_ranges(
    table: pa.Table, starts: Sequence[Key], scratch: Scratch
) -> tuple[list[Frames], list[int]]:
    """Cut an ordered partition at `starts`, and write it to scratch. Return where its share of each
    range lies, and how many rows each share has."""
    rows, key = range(len(table)), functools.partial(_key, table)
    cuts = [0, *(bisect.bisect_left(rows, start, key=key) for start in starts), len(table)]
    with scratch.create("ranges") as (url, stream):
        sizes = [stream.write(frame(table[a:b])) if a < b else 0 for a, b in pairwise(cuts)]
    shares = [Frames(url, *ends) for ends in pairwise(accumulate(sizes, initial=0))]
    return shares, np.diff(cuts).tolist()


def joined(shares: Iterable[Frames]) -> pa.Table:
    """Return one range of the list in order, given every partition's share of it."""
    tables = [table for share in shares for table in share.tables()]
    table = pa.concat_tables(tables or [_WIDE.empty_table()])
    return table.combine_chunks().sort_by(_ORDER) if len(tables) > 1 else table


def in_blocks(table: pa.Table) -> Iterator[pa.Table]:
    """Yield a table in blocks that are small enough for `SCHEMA`. An empty table gives one
    block."""
    for start in range(0, max(1, len(table)), _BLOCK):
        yield table[start : start + _BLOCK].combine_chunks().cast(SCHEMA)
