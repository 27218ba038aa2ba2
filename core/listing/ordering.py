"""Adding up a partition's candidates, and merging the partitions into one ordered list."""

import bisect
import functools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.files.frames import Frames
from sketchbound.kernels.strings import take_strings

SCHEMA = pa.schema({"token": pa.string(), "count": pa.int64()})
_ORDER = [("count", "descending"), ("token", "ascending")]
ROWS_HELD = 1 << 20
"""About so many wait to be added, and so many of all partitions to be merged."""


def _added(tables: list[pa.Table]) -> pa.Table:
    table = pa.concat_tables(tables)
    hashes = table["hash"].to_numpy()
    order = np.argsort(hashes)
    firsts = np.flatnonzero(np.append(True, hashes[order][1:] != hashes[order][:-1]))
    counts = np.add.reduceat(table["count"].to_numpy()[order], firsts)
    tokens = take_strings(table["token"].combine_chunks(), order[firsts])
    return pa.table({"hash": hashes[order[firsts]], "token": tokens, "count": counts})


def ordered(
    runs: Iterable[Frames], least: int, most: int | None, partitions: int
) -> Iterator[pa.Table]:
    """The first `most` of one partition's tokens that reach `least`, in blocks."""
    held: list[pa.Table] = []
    for run in runs:
        for table in run.tables():
            held.append(table)
            if sum(map(len, held[1:])) > max(ROWS_HELD, len(held[0])):
                held = [_added(held)]
    if held:
        table = _added(held).drop_columns("hash")
        table = table.filter(pc.greater_equal(table["count"], least)).sort_by(_ORDER)[:most]
        block = max(1, ROWS_HELD // 2 // partitions)
        yield from (table[at : at + block] for at in range(0, len(table), block))


def _key(table: pa.Table, row: int) -> tuple[int, str]:
    return -table["count"][row].as_py(), table["token"][row].as_py()


def merged(partitions: Sequence[Frames], most: int | None) -> Iterator[pa.Table]:
    """In each round, all rows up to the earliest last row of the blocks at hand are final."""
    sources = [each.tables(request=0) for each in partitions]
    held, left = [SCHEMA.empty_table()] * len(sources), math.inf if most is None else most
    enough, ended = max(1, ROWS_HELD // 4 // max(1, len(sources))), set()
    while left > 0:
        for at, source in enumerate(sources):
            if len(held[at]) < enough and at not in ended:
                if (block := next(source, None)) is None:
                    ended.add(at)
                else:
                    held[at] = pa.concat_tables([held[at], block.cast(SCHEMA)]).combine_chunks()
        if not any(map(len, held)):
            return
        lasts = [_key(table, -1) for at, table in enumerate(held) if at not in ended]
        ready = []
        for at, table in enumerate(held):
            rows, key = range(len(table)), functools.partial(_key, table)
            cut = bisect.bisect_right(rows, min(lasts), key=key) if lasts else len(table)
            ready.append(table[:cut])
            held[at] = table[cut:]
        table = pa.concat_tables(ready)
        table = table.combine_chunks().sort_by(_ORDER) if len(ready) > 1 else table
        yield table[: int(min(left, len(table)))]
        left -= len(table)
